"""An apply that writes, locks or unlocks by ECS is killed. LONFORM_FAULTS=all tries every cut."""

import pytest

import lonform
from lonform.lon.wire.structures import PRIORITY_SLOT_OFFSET
from tests.faults.killable import KillableSite, declare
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


class Trial(KillableSite):
    """The gateway selects both rooms by source, and has a binding that the manifest only keeps."""

    allow_destroy = True

    def __init__(self, folder, lon, monkeypatch):
        super().__init__(folder, lon, monkeypatch)
        nodes = {name.partition(".")[0]: n for name, n in sorted(self.network.nodes.items())}
        for room, target in (("a", NVI_A), ("b", NVI_B)):
            other_tool.bind_by_source(nodes[room], NVO_A, nodes["gw"], target, SHARED_SELECTOR)
        give_priority_slot(self.network.nodes["gw"], 0)  # a replacement has the same channel
        give_priority_slot(nodes["gw"], 2)
        self.ever = self.connections()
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


def test_an_erased_node_gets_back_a_connection_that_only_it_keeps(tmp_path, monkeypatch):
    assert lonform.apply(declare(tmp_path, site(KEPT)), simulate=True).ok
    lon = site({}, command_set="classic", keep=["nvoC"])
    rehearsal, erased = KillableSite(tmp_path, lon, monkeypatch), []
    gateway = rehearsal.network.nodes["gw"]
    other_tool.lock(gateway)
    rehearsal.network.on_write.append(lambda *_: gateway.locked or erased.append(rehearsal.sent))
    rehearsal.allow_destroy = True
    assert rehearsal.apply().ok
    trial = KillableSite(tmp_path, lon, monkeypatch)
    other_tool.lock(trial.network.nodes["gw"])
    trial.allow_destroy = True
    trial.kill_after(erased[0] + 1)
    assert not trial.network.connections(even_offline=True)
    assert trial.apply().ok
    assert trial.network.connections() == rehearsal.network.connections() != set()
