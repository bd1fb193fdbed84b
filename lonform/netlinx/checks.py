"""Everything that is wrong with a `netlinx` section and shows without a network."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from itertools import combinations

from lonform.errors import Diagnostic, did_you_mean
from lonform.manifest.limits import cut_short
from lonform.manifest.source import Keys, Source
from lonform.netlinx.design import Design, Link, shape_members
from lonform.netlinx.model import (
    FREE_PROGRAM_SOCKETS,
    MAX_URL_ENTRIES,
    MasterModel,
    NetlinxSection,
    RouteMode,
    SerialModel,
    Shape,
)
from lonform.netlinx.routing import MAX_HOPS, Topology, format_loop


def check(section: NetlinxSection, design: Design, source: Source) -> list[Diagnostic]:
    checker = _Checker(section, design, source)
    found = [*checker.names(), *checker.duplicates(), *checker.links(), *checker.budgets()]
    found += checker.routes()
    if checker.is_complete:  # otherwise links are missing, and the answers would mislead
        found += [*cut_short(checker.must_reach()), *checker.weak_points()]
    return found


def _master_keys(name: str, *rest: str | int) -> Keys:
    return ("netlinx", "masters", name, *rest)


def _link_keys(link: Link) -> Keys:
    if link.position is None:
        return ("netlinx", "topology")
    return _master_keys(link.owner, "urls", link.position)


def _console_of(master: MasterModel) -> str:
    connection = master.connection
    return connection.port if isinstance(connection, SerialModel) else str(connection)


class _Checker:
    def __init__(self, section: NetlinxSection, design: Design, source: Source) -> None:
        self.section = section
        self.design = design
        self.source = source
        self.topology = design.topology()
        self.is_complete = True

    def names(self) -> Iterator[Diagnostic]:
        for keys, name in self._references():
            if name not in self.section.masters:
                self.is_complete = False
                if not self.source.was_dropped(_master_keys(name)):
                    remedy = did_you_mean(name, self.section.masters)
                    if not remedy and "urls" in keys:
                        remedy = "Write {host: HOST} for a peer that the manifest does not declare."
                    yield self.source.error(keys, f"there is no master named '{name}'", remedy)
        yield from self._shape()

    def _references(self) -> Iterator[tuple[Keys, str]]:
        for owner, master in self.section.masters.items():
            for position, url in enumerate(master.urls):
                if url.master is not None:
                    yield _master_keys(owner, "urls", position), url.master
        for row, group in enumerate(self.section.must_reach):
            for position, name in enumerate(group):
                yield ("netlinx", "must_reach", row, position), name
        if shape := self.section.topology:
            if shape.hub:
                yield ("netlinx", "topology", "hub"), shape.hub
            for key, names in (("masters", shape.masters), ("hubs", shape.hubs)):
                for position, name in enumerate(names or []):
                    yield ("netlinx", "topology", key, position), name

    def _shape(self) -> Iterator[Diagnostic]:
        shape = self.section.topology
        if shape is None:
            return
        members = shape_members(self.section)
        for key, names in (("masters", shape.masters or []), ("hubs", shape.hubs or [])):
            for position, name in enumerate(names):
                if name in names[:position]:
                    keys = ("netlinx", "topology", key, position)
                    yield self.source.error(keys, f"'{name}' is listed twice")
        for hub in [shape.hub] if shape.hub else shape.hubs or []:
            if hub in self.section.masters and hub not in members:
                yield self.source.error(
                    ("netlinx", "topology", "masters"), f"the hub '{hub}' is not among the masters"
                )
        for name in members if shape.shape is Shape.CASCADE else []:
            if self.section.masters[name].route_mode is RouteMode.NORMAL:
                yield self.source.error(
                    _master_keys(name, "route_mode"),
                    f"'{name}' is in a cascade, which needs direct mode",
                    "Remove its route_mode.",
                )

    def duplicates(self) -> Iterator[Diagnostic]:
        values: list[tuple[str, str, Callable[[MasterModel], Hashable]]] = [
            ("system", "system number", lambda master: master.system),
            ("address", "address", lambda master: master.address),
            ("console", "console", _console_of),
        ]
        reported: list[list[str]] = []
        for key, what, value_of in values:
            holders = defaultdict(list)
            for name in self.design.masters:
                holders[value_of(self.section.masters[name])].append(name)
            for value, names in holders.items():
                if value is None or len(names) < 2 or (key == "console" and names in reported):
                    continue
                if key == "address":
                    reported.append(names)
                yield self.source.error(
                    _master_keys(names[-1], key),
                    f"{' and '.join(names)} have the same {what}, {value}",
                    "Each master needs its own.",
                )

    def links(self) -> Iterator[Diagnostic]:
        first: dict[frozenset[str], Link] = {}
        for peer, link in {link.peer: link for link in self.design.links if not link.host}.items():
            yield self.source.error(
                _master_keys(peer),
                f"{link.owner} dials {peer}, which has no address",
                "Add 'address'.",
            )
        for link in self.design.links:
            earlier = first.setdefault(link.ends, link)
            keys = _link_keys(link)
            if link.owner == link.peer:
                yield self.source.error(keys, f"{link.owner} lists itself", "Remove the entry.")
            elif earlier is not link and earlier.owner == link.owner:
                yield self.source.error(keys, f"{link.owner} lists {link.peer} twice")
            elif earlier is not link:
                yield self.source.error(
                    keys,
                    f"{link.peer} and {link.owner} list each other, which is a routing loop",
                    "A link works both ways: keep one of the two entries.",
                )

    def budgets(self) -> Iterator[Diagnostic]:
        for name, master in self.section.masters.items():
            entries = len(self.design.links_of(name))
            links = len(self.topology.graph[name])
            used = master.connections_used(links)
            if entries > MAX_URL_ENTRIES:
                yield self.source.error(
                    _master_keys(name),
                    f"{name} needs {entries} URL entries, and a list holds {MAX_URL_ENTRIES}",
                    "Spread the links over several hubs.",
                )
            elif used > master.connection_limit:
                yield self.source.error(
                    _master_keys(name),
                    f"{name} needs {used} ICSP connections, and has {master.connection_limit} "
                    f"(links: {links}, devices: {master.devices}, program sockets beyond "
                    f"{FREE_PROGRAM_SOCKETS}: {used - links - master.devices})",
                    "Move links or devices to another master, or give this one's true "
                    "'connection_limit'.",
                )

    def routes(self) -> Iterator[Diagnostic]:
        loops = self.topology.rings()
        for ring in loops:
            yield self.source.error(
                self._closing_keys(ring),
                f"routing loop among masters in normal mode: {format_loop(ring)}",
                "Remove one of these links, or use 'route_mode: direct'.",
            )
        for path in [] if loops else self.topology.longest_paths():
            if len(path) - 1 > MAX_HOPS:
                yield self.source.error(
                    self._closing_keys(path),
                    f"{path[0]} and {path[-1]} are {len(path) - 1} hops apart, and a route has at "
                    f"most {MAX_HOPS}: {' - '.join(path)}",
                    "Shorten the path with a star or a cluster.",
                )
        yield from [] if loops else self._loops_through_outsiders()

    def _loops_through_outsiders(self) -> Iterator[Diagnostic]:
        outsiders = self.topology.graph.nodes - self.design.masters.keys()
        worst = Topology(self.topology.relays | outsiders, self.topology.graph.edges, [])
        for ring in worst.rings():
            yield self.source.warning(
                self._closing_keys(ring),
                f"{format_loop(ring)} is a routing loop if the undeclared peer in it is "
                "a master in normal mode",
                "Declare it, or remove one of these links.",
            )

    def _closing_keys(self, names: list[str]) -> Keys:
        return _link_keys([link for link in self.design.links if link.ends <= set(names)][-1])

    def must_reach(self) -> Iterator[Diagnostic]:
        routes = cache(self.topology.routes)
        for row, group in enumerate(self.section.must_reach):
            for one, other in combinations(dict.fromkeys(group), 2):
                if other not in routes(one) or one not in routes(other):
                    cause, remedy = self._why_apart(one, other)
                    yield self.source.error(
                        ("netlinx", "must_reach", row),
                        f"{one} cannot reach {other}: {cause}",
                        remedy,
                    )

    def _why_apart(self, one: str, other: str) -> tuple[str, str]:
        path = self.topology.path(one, other)
        if not path:
            return "no chain of links joins them", "Add a link."
        if direct := [
            n for n in path if n in self.design.masters and n not in self.topology.relays
        ]:
            return (
                f"on the path {' - '.join(path)}, direct mode on {', '.join(direct)} allows only "
                "one hop",
                "Link the two directly, or use normal mode along the path.",
            )
        if len(path) - 1 > MAX_HOPS:
            return f"they are {len(path) - 1} hops apart", "Shorten the path."
        return f"the path {' - '.join(path)} leads through an undeclared peer", "Declare it."

    def weak_points(self) -> Iterator[Diagnostic]:
        if points := self.topology.single_points_of_failure():
            subject = f"{points[0]} is" if len(points) == 1 else f"each of {', '.join(points)} is"
            yield self.source.warning(
                _master_keys(points[0]),
                f"{subject} a single point of failure: while it is down, other masters lose "
                "each other",
                "A cascade has none.",
            )
