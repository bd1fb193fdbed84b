"""An apply that writes, locks or unlocks by ECS is killed. LONFORM_FAULTS=all tries every cut."""

import shutil
from asyncio import CancelledError, all_tasks
from contextlib import suppress

import pytest

import lonform
from lonform.api import connection
from lonform.api.simulator import Simulator
from lonform.errors import LonformError, Unreachable
from lonform.lon.wire.structures import PRIORITY_SLOT_OFFSET
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from tests.faults.scenario import chosen
from tests.lon.building import declared
from tests.lon.ecs.gateways import (
    NEW_ID,
    NVI_A,
    NVI_B,
    NVO_A,
    SHARED_SELECTOR,
    give_priority_slot,
    in_the_soak,
    site,
)
from tests.sim.lon import other_tool

KEPT = {"kept": "gw.nvoC > b.nviC"}
REBOUND = {"first": "a.nvoA > gw.nviA", "second": "b.nvoB > gw.nviB", "out": "gw.nvoA > a.nviA"}
_SEND = ChannelLink.send


def rebinding(keyed):
    return site(REBOUND, keyed=keyed, address="1/9"), True


def unlocking(keyed):
    return site(keyed=keyed, command_set="classic"), False


def unlocking_into_another_domain(keyed):
    lon, ends_locked = unlocking(keyed)
    lon["domains"]["main"]["id"] = "2B"
    return lon, ends_locked


def replacing(keyed):
    lon = site({}, keyed=keyed, neuron_id=NEW_ID)
    lon["nodes"]["gw"]["keep"] = ["nviA", "nviB"]
    lon["nodes"]["a"]["keep"], lon["nodes"]["b"]["keep"] = ["nvoA"], ["nvoA"]
    return lon, True


def declare(folder, lon):
    (folder / "site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))
    return lonform.load(folder / "site.yaml")


class Trial:
    """The gateway selects both rooms by source, and has a binding that the manifest only keeps."""

    def __init__(self, folder, lon, monkeypatch):
        shutil.rmtree(folder / ".lonform/site/simulated/backups", ignore_errors=True)
        self.site = declare(folder, lon)
        simulator = Simulator(self.site)
        simulator.save = lambda: None
        monkeypatch.setattr(connection, "Simulator", lambda *_: simulator)
        monkeypatch.setattr(ChannelLink, "send", lambda *arguments: self._send(*arguments))
        self.network = simulator.simulations["lon"].network
        nodes = {name.partition(".")[0]: n for name, n in sorted(self.network.nodes.items())}
        for room, target in (("a", NVI_A), ("b", NVI_B)):
            other_tool.bind_by_source(nodes[room], NVO_A, nodes["gw"], target, SHARED_SELECTOR)
        give_priority_slot(self.network.nodes["gw"], 0)  # a replacement has the same channel
        give_priority_slot(nodes["gw"], 2)
        self.sent, self.last, self.ever = 0, None, self.connections()
        self.at_first = self.connections()
        self.writes = []  # the number of messages that had been sent by each
        self.network.on_write.append(lambda *_: self.ever.update(self.connections()))
        self.network.on_write.append(lambda *_: self.writes.append(self.sent))

    def connections(self):
        nodes = self.network.nodes
        return {
            tuple(
                f"{name.partition('.')[0]}.{nodes[name].interface.label(nv)}" for name, nv in pair
            )
            for pair in self.network.connections(even_offline=True)
        }

    def apply(self):
        return lonform.apply(self.site, simulate=True, allow_destroy=True)

    def kill_after(self, messages):
        self.last = messages
        with suppress(CancelledError, LonformError):
            self.apply()
        assert self.sent == messages
        self.last = None
        self.network.clock.advance(30)

    def _send(self, *arguments):
        if self.sent == self.last:
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        self.sent += 1
        _SEND(*arguments)


@pytest.mark.parametrize(
    "change",
    [
        unlocking,
        *(
            pytest.param(each, marks=in_the_soak)
            for each in (rebinding, unlocking_into_another_domain, replacing)
        ),
    ],
)
def test_after_a_kill_at_any_message_the_next_apply_converges(change, tmp_path, monkeypatch):
    def converge(trial):
        outcome = trial.apply()
        assert outcome.ok, (outcome.failures, outcome.plan.unknown, outcome.remaining)
        wanted = declared(lon) | {("gw.nvoC", "b.nviC")} if lon["bindings"] else trial.at_first
        assert trial.connections() == wanted and trial.ever <= wanted | trial.at_first
        gateway = trial.network.nodes["gw"]
        assert (gateway.locked, gateway.online, gateway.image.authenticates_management) == (
            ends_locked,
            True,
            True,
        )
        assert gateway.image.configuration[PRIORITY_SLOT_OFFSET] == 2

    first = site(KEPT, keyed=monkeypatch)
    assert lonform.apply(declare(tmp_path, first), simulate=True).ok
    lon, ends_locked = change(monkeypatch)
    for name, nv in (("gw", "nvoC"), ("b", "nviC")):
        lon["nodes"][name].setdefault("keep", []).append(nv)
    whole = Trial(tmp_path, lon, monkeypatch)
    converge(whole)
    cuts = chosen(range(whole.writes[0] - 1, whole.sent), 1)  # until then it has only read
    for message in cuts:
        trial = Trial(tmp_path, lon, monkeypatch)
        trial.kill_after(message)
        converge(trial)
    print(f"\n{len(cuts)} kills")
