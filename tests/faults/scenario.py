"""One apply with every kind of work in it, on devices that outlive each run of lonform."""

import itertools
import os
from asyncio import CancelledError, all_tasks
from contextlib import suppress
from random import Random

import lonform
from lonform.api import connection
from lonform.api.simulator import Simulator
from lonform.errors import LonformError, Unreachable
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from lonform.sim.virtual_time import VirtualLoop
from tests.lon.building import NVS, binding, declared
from tests.lon.features.images import intel, records_for
from tests.lon.features.programmable import PROGRAM_ID, program, xif

IS_EXHAUSTIVE = os.environ.get("LONFORM_FAULTS") == "all"
OLD_KEY, NEW_KEY = "1F2E3D4C5B6A", "A1B2C3D4E5F6"
_BOX = {"address_entries": 3, "aliases": 1, "nvs": [NVS[0], NVS[1], NVS[3], NVS[4]]}


def chosen(cases, count):
    """All of them with LONFORM_FAULTS=all, and otherwise a seeded sample."""
    cases = list(cases)
    return cases if IS_EXHAUSTIVE else sorted(Random(0).sample(cases, count), key=cases.index)


def manifest(is_after):
    """Afterwards there is a node more, and new bindings, key, program, lights and M2M links."""
    nodes = {"a": "chip", "b": "host", "plc": "controller"} | ({"c": "chip"} if is_after else {})
    keys = {"key": {"file": "old.key"}}
    bindings = {"x": "a.nvoA > b.nviA", "y": "a.nvoB > b.nviB"}
    groups = {"all": {"id": 1, "type": "toggle", "nodes": [1]}}
    if is_after:
        keys = {"key": {"file": "new.key"}, "previous_key": {"file": "old.key"}}
        bindings = {"x": "a.nvoA > b.nviB c.nviA", "y": "a.nvoB > b.nviA"}
        groups["lobby"] = {"id": 2, "type": "dimmer", "nodes": [2], "master_on": "all"}
    revision = "2.0" if is_after else "1.0"
    lon = {
        "domains": {"main": {"id": "2A"} | keys},
        "types": {
            "chip": _BOX | {"program_id": "9FFFFF0000040401", "image": "chip.nxe"},
            "host": _BOX | {"program_id": "9FFFFF0000040402", "host_based": True},
            "controller": {"xif": "controller.xif", "image": "controller.nxe"},
        },
        "nodes": {
            name: {"type": kind, "neuron_id": f"05AA0000000{n}", "address": f"1/{n}"}
            | {"authenticate": name != "plc"}
            for n, (name, kind) in enumerate(nodes.items(), 1)
        },
        "bindings": {name: binding(text) for name, text in bindings.items()},
        "programs": {"logic": {"node": "plc", "file": f"{revision}.prg", "revision": revision}},
    }
    masters = {f"m{n}": {"system": n, "address": f"192.0.2.{n}"} for n in (1, 2, 3)}
    return {
        "lonform": 1,
        "lon": lon,
        "linet": {"controllers": {"hall": {"serial": {"port": "COM1"}, "groups": groups}}},
        "netlinx": {"masters": masters, "topology": {"shape": "cascade" if is_after else "chain"}},
    }


def prepare(folder):
    """Writes the site, applies its first manifest, and leaves the second in its place."""
    files = {"old.key": OLD_KEY, "new.key": NEW_KEY, "controller.xif": xif(slots=1)}
    for name, program_id in (("chip", "9FFFFF0000040401"), ("controller", PROGRAM_ID)):
        files[f"{name}.nxe"] = intel(records_for(bytes.fromhex(program_id.replace(":", ""))))
    files |= {f"{revision}.prg": program(revision).decode() for revision in ("1.0", "2.0")}
    for name, text in (files | {"site.yaml": to_yaml(manifest(False))}).items():
        (folder / name).write_text(text)
    assert lonform.apply(lonform.load(folder / "site.yaml"), simulate=True).ok
    (folder / "site.yaml").write_text(to_yaml(manifest(True)))
    return lonform.load(folder / "site.yaml")


class Trial:
    """The devices as `prepare` left them, whose caches and open transfers outlast a run."""

    def __init__(self, site, monkeypatch):
        self.site, simulator = site, Simulator(site)
        simulator.save = lambda: None
        monkeypatch.setattr(connection, "Simulator", lambda *_: simulator)
        monkeypatch.setattr(connection, "VirtualLoop", self._later_loop)
        monkeypatch.setattr(ChannelLink, "send", self._counted(_SEND, Unreachable("killed")))
        self.lon = simulator.simulations["lon"].network
        self.linet = simulator.simulations["linet"].controllers["hall"]
        self.netlinx = simulator.simulations["netlinx"].network
        self.linet.on_line = self.netlinx.on_line = self._counted(lambda *_: None, CancelledError)
        self.sent, self.last_message, self.strays = 0, None, set()
        self._allowed = self._connections() | declared(manifest(True)["lon"])
        self._hours = itertools.count()
        self.lon.on_write.append(lambda *_: self.strays.update(self._connections() - self._allowed))

    def apply(self):
        return lonform.apply(self.site, simulate=True, allow_destroy=True)

    def kill_after(self, messages):
        """Whatever then tries to clean up finds its messages unsent too."""
        self.last_message = self.sent + messages
        with suppress(CancelledError, LonformError):
            self.apply()
        assert self.sent == self.last_message
        self.last_message = None

    def assert_converged(self):
        self.lon.clock.advance(5)
        plan = lonform.plan(self.site, simulate=True)
        assert (plan.changes, plan.steps, plan.unknown) == ([], [], [])
        assert self._connections() == declared(manifest(True)["lon"])
        assert all(node.online for node in self.lon.nodes.values())
        assert {n.image.rows["domains"][0][-6:].hex().upper() for n in self.lon.nodes.values()} == {
            NEW_KEY
        }
        [block] = self.lon.nodes["plc"].application.programs.blocks.values()
        assert (block.program.revision, block.violations) == ("2.0", [])
        assert (self.strays, self.netlinx.harm) == (set(), [])

    def _connections(self):
        return {
            tuple(f"{node}.{self.lon.nodes[node].interface.label(nv)}" for node, nv in pair)
            for pair in self.lon.connections(even_offline=True)
        }

    def _counted(self, send, failure):
        def counted(*arguments):
            if self.sent == self.last_message:
                for task in all_tasks():
                    task.cancel()
                raise failure
            self.sent += 1
            send(*arguments)

        return counted

    def _later_loop(self):
        loop = VirtualLoop()
        loop.select(3600 * next(self._hours))  # so that a master that was rebooting is back
        return loop


_SEND = ChannelLink.send
