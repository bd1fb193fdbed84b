"""An apply of dynamic NVs is killed at each message. LONFORM_FAULTS=all tries every one."""

import shutil
from asyncio import CancelledError, all_tasks
from contextlib import suppress

import pytest

import lonform
from lonform.errors import LonformError, Unreachable
from lonform.lon.wire.dynamic_nvs import DefineNv
from lonform.lon.wire.management import UpdateDomain
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.safety.gateways import SPARE_ID, TEMPERATURE, gateway, gateway_of, nv

NODES = "switch1 lamp1 display"
OLD = "switch1.nvoSwitch > gw.nviA", "gw.nvoB > lamp1.nviLamp"
NEW = "switch1.nvoSwitch > gw.nviC", "gw.nvoB > display.nviTemp", "gw.nvoD > lamp1.nviLamp"
# nviA gives its slot to nvoD, nvoB is retyped in its own, and nviC is new.
BEFORE = gateway("nviA nvoB", *OLD, room=3, nodes=NODES)
DEFINED = [nv("nvoB", TEMPERATURE), nv("nviC", documentation="@1#2;in two messages"), nv("nvoD")]
AFTER = gateway(DEFINED, *NEW, room=3, nodes=NODES)
SEND = ChannelLink.send


class Run:
    """The last of the manifests is the one whose apply is killed."""

    def __init__(self, manifests, folder, monkeypatch, behind_the_scenes):
        self._path, self._state = folder / "site.yaml", folder / ".lonform"
        for manifest in manifests:
            self._path.write_text(to_yaml({"lonform": 1} | manifest))
            assert manifest is manifests[-1] or self.apply().ok
        shutil.copytree(self._state, folder / "before")
        monkeypatch.setattr(ChannelLink, "send", lambda *both: self._send(*both))
        behind_the_scenes(self._watch)

    def each_kill(self, only_after):
        """Gives each cut point once a second apply has succeeded."""
        self._start_again()
        assert self.apply().ok
        messages = range(self.writes[0][0] - 1, self.sent)
        if not IS_EXHAUSTIVE:
            messages = [sent for sent, message in self.writes if type(message) is only_after][-1:]
        for message in messages:
            self._start_again(message)
            with suppress(CancelledError, LonformError):
                self.apply()
            self.last_message = None
            outcome = self.apply()
            assert outcome.ok, (message, outcome.failures, outcome.plan.unknown, outcome.remaining)
            yield message
        print(f"\n{len(messages)} kills")

    def _start_again(self, last_message=None):
        shutil.rmtree(self._state)
        shutil.copytree(self._path.with_name("before"), self._state)
        self.sent, self.last_message, self.seen, self.definitions = 0, last_message, set(), 0
        self.writes = []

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
        self.writes.append((self.sent, message))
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
def run_of(tmp_path, monkeypatch, behind_the_scenes):
    return lambda *manifests: Run(manifests, tmp_path, monkeypatch, behind_the_scenes)


def test_after_a_kill_the_next_apply_converges_and_defines_nothing_twice(run_of):
    run = run_of(BEFORE, AFTER)
    allowed = {(OLD[0], 0), (OLD[1], 95), (NEW[0], 0), (NEW[1], 105), (NEW[2], 0)}
    for message in run.each_kill(only_after=DefineNv):
        assert run.deliveries() == set(NEW), message
        assert run.seen <= allowed, message
        assert run.definitions == 2, message
        assert gateway_of(run.network).interface.nvs[2].name == "nvoB"


@pytest.mark.parametrize("is_second_hand", [False, True] if IS_EXHAUSTIVE else [True])
def test_after_a_kill_a_replacement_still_gets_the_kept_ones(run_of, is_second_hand):
    wired = *OLD, "lamp1.nvoFb > gw.nviStatic"
    first = gateway("nviA nvoB", *wired)
    if is_second_hand:
        spare = {"neuron_id": SPARE_ID, "address": "1/51", "dynamic_nvs": [nv("nvoOwn")]}
        first["lon"]["nodes"]["spare"] = {"type": "gateway"} | spare
    last = gateway("nvoB", OLD[1], keep="nvi*", neuron_id=SPARE_ID)
    last["lon"]["nodes"]["switch1"]["keep"] = "nvoSwitch"
    last["lon"]["nodes"]["lamp1"]["keep"] = "nvoFb"
    run = run_of(first, last)
    for message in run.each_kill(only_after=UpdateDomain):
        heir = gateway_of(run.network, SPARE_ID)
        assert run.deliveries() == {text.replace("gw", heir.name) for text in wired}, message
        assert [each.name for each in heir.interface.nvs[1:]] == ["nviA", "nvoB", "", ""], message
