"""An apply that rebinds message tags is killed. LONFORM_FAULTS=all tries every message."""

import shutil
from asyncio import CancelledError, all_tasks
from contextlib import suppress

import lonform
from lonform.api import connection
from lonform.api.simulator import Simulator
from lonform.errors import LonformError, Unreachable
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from tests.faults.scenario import chosen
from tests.lon.plan.tagged import declared_messages, reach, tagged

MUTUAL = {"x": "a.alarm > b.msg_in", "y": "b.alarm > a.msg_in"}
BEFORE = tagged(MUTUAL | {"z": "c.log > a.log"}, "a b c")
AFTER = tagged(
    MUTUAL | {"z": "c.log > a.log b.msg_in", "new": "c.alarm > a.msg_in b.log"},
    "a b c",
    moved={"a": "1/9", "b": "1/3", "c": "1/2"},
)
_SEND = ChannelLink.send


def declare(folder, lon):
    (folder / "site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))
    return lonform.load(folder / "site.yaml")


class Trial:
    def __init__(self, folder, monkeypatch):
        shutil.rmtree(folder / ".lonform/site/simulated/backups", ignore_errors=True)
        self.site = declare(folder, AFTER)
        simulator = Simulator(self.site)
        simulator.save = lambda: None
        monkeypatch.setattr(connection, "Simulator", lambda *_: simulator)
        monkeypatch.setattr(ChannelLink, "send", lambda *arguments: self._send(*arguments))
        self.network = simulator.simulations["lon"].network
        self.sent, self.last, self.reached = 0, None, set()
        self.network.on_write.append(lambda *_: self.reached.update(reach(self.network)))

    def _send(self, *arguments):
        if self.sent == self.last:
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        self.sent += 1
        _SEND(*arguments)

    def kill_after(self, messages):
        self.last = messages
        with suppress(CancelledError, LonformError):
            lonform.apply(self.site, simulate=True)
        assert self.sent == messages
        self.last = None
        self.network.clock.advance(30)

    def converge(self):
        """Nothing is removed, so neither apply may ask for consent."""
        assert lonform.apply(self.site, simulate=True).ok
        assert reach(self.network) == self.reached == declared_messages(AFTER)
        assert all(node.online for node in self.network.nodes.values())


def test_after_a_kill_at_any_message_the_next_apply_converges(tmp_path, monkeypatch):
    assert lonform.apply(declare(tmp_path, BEFORE), simulate=True).ok
    whole = Trial(tmp_path, monkeypatch)
    whole.converge()
    cuts = chosen(range(whole.sent), 1)
    for message in cuts:
        trial = Trial(tmp_path, monkeypatch)
        trial.kill_after(message)
        trial.converge()
    print(f"\n{len(cuts)} kills")
