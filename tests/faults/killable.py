"""A simulated site whose apply can be killed after any message."""

import shutil
from asyncio import CancelledError, all_tasks
from contextlib import suppress

import lonform
from lonform.api import connection
from lonform.api.simulator import Simulator
from lonform.errors import LonformError, Unreachable
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink

_SEND = ChannelLink.send


def declare(folder, lon):
    (folder / "site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))
    return lonform.load(folder / "site.yaml")


class KillableSite:
    """Its devices start as the folder has stored them, and are never stored again."""

    allow_destroy = False

    def __init__(self, folder, lon, monkeypatch):
        shutil.rmtree(folder / ".lonform/site/simulated/backups", ignore_errors=True)
        self.site = declare(folder, lon)
        simulator = Simulator(self.site)
        simulator.save = lambda: None
        monkeypatch.setattr(connection, "Simulator", lambda *_: simulator)
        monkeypatch.setattr(ChannelLink, "send", lambda *arguments: self._send(*arguments))
        self.network = simulator.simulations["lon"].network
        self.sent, self._last = 0, None

    def apply(self):
        return lonform.apply(self.site, simulate=True, allow_destroy=self.allow_destroy)

    def kill_after(self, messages):
        self._last = messages
        with suppress(CancelledError, LonformError):
            self.apply()
        assert self.sent == messages
        self._last = None
        self.network.clock.advance(30)

    def _send(self, *arguments):
        if self.sent == self._last:
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        self.sent += 1
        _SEND(*arguments)
