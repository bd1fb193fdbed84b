"""Changes to a site with routers, on devices that outlive each run of lonform."""

import itertools
import shutil
from asyncio import CancelledError, all_tasks
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import lonform
from lonform.api import connection
from lonform.api.applying import Terms, restore_backup
from lonform.api.connection import Access
from lonform.api.simulator import Simulator
from lonform.api.snapshots import BACKUP_NAME, load_snapshot
from lonform.engine.guards import Guards
from lonform.errors import LonformError, Unreachable
from lonform.lon.wire.frames import Frame, Group, Kind, Unicast
from lonform.lon.wire.router import SEGMENTS, Segment, decode_segment
from lonform.lon.wire.structures import LOCATION_OFFSET, TIMER_AND_AUTHENTICATION_OFFSET
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.channel import ChannelLink
from lonform.sim.lon.router_side import RouterSide
from lonform.sim.virtual_time import VirtualLoop
from tests.lon.building import NVS, declared, join_channels, section

OLD_KEY, NEW_KEY = "1F2E3D4C5B6A", "A1B2C3D4E5F6"
LONG_KEY = "0718293A4B5C6D7E8F90A2B4"
RESERVED, FOREIGN, LEFTOVER = 77, 99, 200  # numbers that no declared device uses
_OTHERS = (RESERVED, FOREIGN, LEFTOVER)
_SEND = ChannelLink.send
_PROBES = [Group(n) for n in _OTHERS]
_PROBES += [Unicast(n, 1) for n in (1, 2, 11, 12, 21, FOREIGN, LEFTOVER)]


def site(channels=("main", "east"), **router):
    """A node on the first channel and one on the last, bound by a group and by a unicast."""
    bindings = {"x": {"from": "a.nvoA", "to": "b.nviA", "addressing": "group"}}
    bindings["y"] = "b.nvoA > a.nviA"
    lon = section("a b", bindings, nvs=[NVS[0], NVS[3]], address_entries=2, aliases=0)
    join_channels(lon, list(itertools.pairwise(channels)), **router)
    lon["domains"]["main"]["reserved"] = {"groups": [RESERVED]}
    lon["nodes"]["a"]["channel"] = channels[0]
    lon["nodes"]["b"] |= {"channel": channels[-1], "address": f"{10 * len(channels) - 9}/1"}
    return lon


def keyed(**router):
    lon = site(**router)
    lon["domains"]["main"]["key"] = {"file": "old.key"}
    for node in lon["nodes"].values():
        node["authenticate"] = True
    return lon


def new_domain(lon):
    lon["domains"]["main"]["id"] = "2B"


def new_key(lon):
    lon["domains"]["main"] |= {"key": {"file": "new.key"}, "previous_key": {"file": "old.key"}}


def long_key_for_the_router(lon):
    new_key(lon)
    lon["domains"]["main"]["key"] = {"file": "long.key"}


def new_domain_and_key(lon):
    new_domain(lon)
    new_key(lon)


def without_the_group(lon):
    del lon["bindings"]["x"]


def new_addresses(lon):
    for at, side in enumerate(lon["routers"]["east"]["sides"]):
        side["address"] = f"{2 + 10 * at}/9"


def second_domain(lon):
    lon["domains"]["other"] = {"id": "3C", "key": {"file": "new.key"}}
    for each in (*lon["nodes"].values(), lon["routers"]["east"]):
        each["domain"] = "main"
    for side in lon["routers"]["east"]["sides"]:
        side["second_domain"] = {"domain": "other", "address": side["address"]}


def learning(lon):
    lon["routers"]["east"]["algorithm"] = "learning"


class Change(NamedTuple):
    first: Callable[[], dict]
    edit: Callable[[dict], None] | None  # None commissions the first manifest
    is_undone: bool = False  # what is tried is the restore that takes the edit back


CHANGES = {
    "commissioning": Change(site, None),
    "domain": Change(site, new_domain),
    "domain of two routers": Change(lambda: site(("main", "east", "far")), new_domain),
    "domain and key": Change(keyed, new_domain_and_key),
    "domain beside a kept one": Change(lambda: keyed(keep_surplus=True), new_domain),
    "key": Change(keyed, new_key),
    "narrowing": Change(site, without_the_group),
    "address": Change(site, new_addresses),
    "second domain": Change(keyed, second_domain),
    "algorithm": Change(lambda: site(algorithm="repeater"), learning),
    "restore": Change(site, new_domain, is_undone=True),
}


class Stage:
    """A folder whose simulated devices stand just before a change."""

    def __init__(self, folder, change, *, host_based, from_the_far_end):
        self.folder, self.backup = folder, None
        self._host_based, self._from_the_far_end = host_based, from_the_far_end
        (folder / "old.key").write_text(OLD_KEY)
        (folder / "new.key").write_text(NEW_KEY)
        (folder / "long.key").write_text(LONG_KEY)
        self._declare(change.first())
        self._as_another_tool(_leave_leftovers)
        if change.edit:
            self._apply()
            self._as_another_tool(_forward_foreign_numbers)
            if "key" in self.lon["domains"]["main"]:
                self._as_another_tool(_demand_the_key)
            change.edit(edited := change.first())
            self._declare(edited)
        if change.is_undone:
            self.backup = load_snapshot(self._apply().backup, self.site)
            self._declare(change.first())
        shutil.copytree(folder / ".lonform", folder / "before")

    def _declare(self, lon):
        self.lon, self.site = lon, self.write(lon)

    def write(self, lon):
        for router in lon["routers"].values():
            router["host_based"] = self._host_based
        if self._from_the_far_end:
            b = lon["nodes"]["b"]
            lon["interface"]["channel"] = b["channel"]
            subnet = b["address"].split("/")[0]
        for domain in lon["domains"].values():
            domain["manager"] = f"{subnet if self._from_the_far_end else 1}/127"
        (self.folder / "site.yaml").write_text(to_yaml({"lonform": 1, "lon": lon}))
        return lonform.load(self.folder / "site.yaml")

    def _apply(self):
        outcome = lonform.apply(self.site, simulate=True, allow_destroy=True)
        assert outcome.ok, (outcome.failures, outcome.plan.unknown)
        return outcome

    def _as_another_tool(self, alter):
        simulator = Simulator(self.site)
        for side in _sides(simulator.simulations["lon"].network):
            alter(side)
        simulator.save()


def _leave_leftovers(side):
    side.image.configuration[LOCATION_OFFSET] = ord("R")
    for domain, groups in itertools.product((0, 1), (False, True)):
        side.forward(LEFTOVER, groups=groups, domain=domain)


def _forward_foreign_numbers(side):
    side.forward(FOREIGN, groups=True)
    side.forward(FOREIGN, groups=False)
    side.forward(RESERVED, groups=True, on=False)


def _demand_the_key(side):
    side.image.set_domain(0, side.image.domain(0), bytes.fromhex(OLD_KEY))
    side.image.configuration[TIMER_AND_AUTHENTICATION_OFFSET] |= 0x08


def _restore(site, backup):
    return restore_backup(site, Access(simulate=True), Terms(Guards(allow_destroy=True)), backup)


def _sides(network):
    return [node for node in network.nodes.values() if isinstance(node, RouterSide)]


class Trial:
    """One go at the change. `forwarded` is all that a router would have passed at any message."""

    def __init__(self, stage, monkeypatch):
        shutil.rmtree(stage.folder / ".lonform")
        shutil.copytree(stage.folder / "before", stage.folder / ".lonform")
        self.stage = stage
        self._open(stage.site)
        monkeypatch.setattr(connection, "Simulator", lambda *_: self._simulator)
        monkeypatch.setattr(connection, "VirtualLoop", self._later_loop)
        monkeypatch.setattr(ChannelLink, "send", lambda *arguments: self._send(*arguments))
        self.sent, self.writes_at, self._last_message = 0, [], None
        self.at_first, self.forwarded, self._seen = self.forwarding(), set(), None
        self._earlier_backups = self._backups()
        self._hours = itertools.count()
        self.network.on_write.append(lambda *_: self.writes_at.append(self.sent))

    def run(self):
        if self.stage.backup:
            return _restore(self.stage.site, self.stage.backup)
        return lonform.apply(self.stage.site, simulate=True, allow_destroy=True)

    def take_back(self, earlier_manifest):
        """Restores the backup that the only run so far has taken."""
        earlier = self.stage.write(earlier_manifest)
        [backup] = self._backups() - self._earlier_backups
        Simulator.save(self._simulator)
        self._open(earlier)
        return _restore(earlier, load_snapshot(backup, earlier))

    def kill_after(self, messages):
        """Whatever then tries to clean up finds its messages unsent too."""
        self._last_message = self.sent + messages
        with suppress(CancelledError, LonformError):
            self.run()
        assert self.sent == self._last_message
        self._last_message = None

    def forwarding(self):
        return {
            (side.name, domain, to)
            for side in self.sides
            for domain, to in itertools.product((b"\x2a", b"\x2b", b"\x3c"), _PROBES)
            if side.route(Frame(Kind.UNACKNOWLEDGED, domain, Unicast(250, 1), to, b""))
        }

    def settings(self):
        """What the router sides hold, but for the tables of entries that are not in use."""
        return {
            side.name: (
                side.online,
                bytes(side.image.configuration),
                [
                    (entry, side.image.key(at), _stored_tables(side, at))
                    for at, entry in enumerate(side.image.domain_entries)
                    if entry
                ],
            )
            for side in self.sides
        }

    def delivers_the_manifest(self):
        nodes = self.network.nodes
        return declared(self.stage.lon) == {
            tuple(f"{name}.{nodes[name].interface.label(nv)}" for name, nv in pair)
            for pair in self.network.connections()
        }

    def _open(self, site):
        self._simulator = Simulator(site)
        self._simulator.save = lambda: None
        self.network = self._simulator.simulations["lon"].network
        self.sides = _sides(self.network)

    def _backups(self):
        return set((self.stage.folder / ".lonform").rglob(BACKUP_NAME))

    def _send(self, link, frame):
        now = [(s.online, s.algorithm, bytes(s.active), s.image.domain_entries) for s in self.sides]
        if now != self._seen:
            self._seen = now
            self.forwarded |= self.forwarding()
        if self.sent == self._last_message:
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        self.sent += 1
        _SEND(link, frame)

    def _later_loop(self):
        loop = VirtualLoop()
        loop.select(3600 * next(self._hours))
        return loop


def _stored_tables(side, domain):
    """Without the groups of bindings, whose numbers depend on where a run was stopped."""

    def numbers(groups):
        segments = (Segment(groups, domain, number, stored=True) for number in range(SEGMENTS))
        return {n for s in segments for n in decode_segment(s.number, side.read_segment(s.byte))}

    return numbers(groups=False), numbers(groups=True).intersection(_OTHERS)
