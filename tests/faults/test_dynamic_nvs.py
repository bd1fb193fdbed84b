"""An apply of dynamic NVs is killed at each message. LONFORM_FAULTS=all tries every one."""

import shutil
from asyncio import CancelledError, all_tasks
from contextlib import suppress

import pytest

import lonform
from lonform.errors import LonformError, Unreachable
from lonform.lon.wire.dynamic_nvs import DefineNv
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from tests.faults.scenario import chosen
from tests.safety.gateways import TEMPERATURE, gateway, gateway_of, nv

NODES = "switch1 lamp1 display"
OLD = "switch1.nvoSwitch > gw.nviA", "gw.nvoB > lamp1.nviLamp"
NEW = "switch1.nvoSwitch > gw.nviC", "gw.nvoB > display.nviTemp", "gw.nvoD > lamp1.nviLamp"
# nviA gives its slot to nvoD, nvoB is retyped in its own, and nviC is new.
BEFORE = gateway("nviA nvoB", *OLD, room=3, nodes=NODES)
DEFINED = [nv("nvoB", TEMPERATURE), nv("nviC", documentation="@1#2;in two messages"), nv("nvoD")]
AFTER = gateway(DEFINED, *NEW, room=3, nodes=NODES)
SEND = ChannelLink.send


class Run:
    def __init__(self, folder, monkeypatch, behind_the_scenes):
        self._path, self._state = folder / "site.yaml", folder / ".lonform"
        self._path.write_text(to_yaml({"lonform": 1} | BEFORE))
        assert self.apply().ok
        shutil.copytree(self._state, folder / "before")
        self._path.write_text(to_yaml({"lonform": 1} | AFTER))
        monkeypatch.setattr(ChannelLink, "send", lambda *both: self._send(*both))
        behind_the_scenes(self._watch)

    def start_again(self, last_message=None):
        shutil.rmtree(self._state)
        shutil.copytree(self._path.with_name("before"), self._state)
        self.sent, self.last_message, self.seen, self.definitions = 0, last_message, set(), 0

    def apply(self):
        return lonform.apply(lonform.load(self._path), simulate=True, allow_destroy=True)

    def deliveries(self):
        def label(name, index):
            return f"{name}.{self.network.nodes[name].interface.label(index)}"

        pairs = self.network.connections(even_offline=True)
        return {f"{label(*output)} > {label(*target)}" for output, target in pairs}

    def _watch(self, network):
        self.network = network
        network.on_write.append(self._note)

    def _note(self, _node, message):
        snvt = gateway_of(self.network).interface.nvs[2].snvt_index
        self.seen.update((text, snvt if "nvoB" in text else 0) for text in self.deliveries())
        self.definitions += isinstance(message, DefineNv)

    def _send(self, link, frame):
        if self.sent == self.last_message:
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        self.sent += 1
        SEND(link, frame)


@pytest.fixture
def run(tmp_path, monkeypatch, behind_the_scenes):
    return Run(tmp_path, monkeypatch, behind_the_scenes)


def test_after_a_kill_the_next_apply_converges_and_defines_nothing_twice(run):
    run.start_again()
    assert run.apply().ok
    messages = chosen(range(run.sent // 2, run.sent), 3)  # the first half only reads
    allowed = {(OLD[0], 0), (OLD[1], 95), (NEW[0], 0), (NEW[1], 105), (NEW[2], 0)}
    for message in messages:
        run.start_again(message)
        with suppress(CancelledError, LonformError):
            run.apply()
        run.last_message = None
        outcome = run.apply()
        assert outcome.ok, (message, outcome.failures, outcome.plan.unknown, outcome.remaining)
        assert run.deliveries() == set(NEW), message
        assert run.seen <= allowed, message
        assert run.definitions == 2, message
        assert gateway_of(run.network).interface.nvs[2].name == "nvoB"
    print(f"\n{len(messages)} kills")
