"""Every problem in the `linet` section that shows without a controller."""

from collections.abc import Iterator, Mapping

import networkx as nx

from lonform.errors import Diagnostic, did_you_mean
from lonform.linet.groups import MAX_NODES, PARAMETERS, VALUE_LIMITS, GroupType
from lonform.linet.model import ControllerModel, GroupModel, LinetSection
from lonform.linet.translate import MASTER_KEYS
from lonform.manifest.source import Keys, Source

_CONTROLLERS = ("linet", "controllers")


def check_section(section: LinetSection, source: Source) -> list[Diagnostic]:
    found = list(_shared_links(section, source))
    for name, controller in section.controllers.items():
        found += _ControllerCheck(controller, (*_CONTROLLERS, name), source).run()
    return found


def _shared_links(section: LinetSection, source: Source) -> Iterator[Diagnostic]:
    """Two entries for one controller would overwrite each other on every apply."""
    users: dict[tuple[str, str], str] = {}
    for name, controller in section.controllers.items():
        links = {"serial": controller.serial and controller.serial.port, "udp": controller.udp}
        for key, link in links.items():
            if link and (first := users.setdefault((key, str(link).lower()), name)) != name:
                message = f"controllers '{first}' and '{name}' are both at {link}"
                yield source.error((*_CONTROLLERS, name, key), message)


class _ControllerCheck:
    def __init__(self, controller: ControllerModel, keys: Keys, source: Source) -> None:
        self._controller = controller
        self._groups: Mapping[str, GroupModel] = controller.groups or {}
        self._keys = keys
        self._source = source

    def run(self) -> Iterator[Diagnostic]:
        yield from self._settings()
        yield from self._identities()
        yield from self._nodes()
        for name, group in self._groups.items():
            yield from self._masters(name, group)
            yield from self._parameters(name, group)
            yield from self._value(name, group)
        yield from self._cycles()

    def _error(self, keys: Keys, message: str, remedy: str = "") -> Diagnostic:
        return self._source.error((*self._keys, "groups", *keys), message, remedy)

    def _warning(self, keys: Keys, message: str, remedy: str = "") -> Diagnostic:
        return self._source.warning((*self._keys, "groups", *keys), message, remedy)

    def _settings(self) -> Iterator[Diagnostic]:
        controller, source = self._controller, self._source
        if not controller.serial and not controller.udp:
            message = f"controller '{self._keys[-1]}' cannot be reached"
            yield source.warning(self._keys, message, "Give it 'serial', 'udp' or both.")
        if controller.udp_local_port and not controller.udp:
            yield source.error((*self._keys, "udp_local_port"), "'udp_local_port' needs 'udp'")
        if controller.keep and controller.groups is None:
            remedy = "Without 'groups', every line is kept."
            yield source.error((*self._keys, "keep"), "'keep' needs 'groups'", remedy)

    def _identities(self) -> Iterator[Diagnostic]:
        names: dict[int, str] = {}
        for name, group in self._groups.items():
            if (first := names.setdefault(group.id, name)) != name:
                message = f"groups '{first}' and '{name}' both have ID {group.id}"
                yield self._error((name, "id"), message)
            if name.startswith("#"):
                yield self._error(
                    (name,), "a group's name cannot start with '#', which marks an ID"
                )
            if group.type is GroupType.NONE and (
                group.nodes or group.master_on or group.master_off
            ):
                message = f"group '{name}' has type none, so it can have no nodes or masters"
                yield self._error((name, "type"), message)

    def _nodes(self) -> Iterator[Diagnostic]:
        homes: dict[int, str] = {}
        frame_length = self._controller.frame_length
        for name, group in self._groups.items():
            for index, node in enumerate(group.nodes):
                keys = (name, "nodes", index)
                if homes.get(node) == name:
                    yield self._error(keys, f"node {node} is listed twice in group '{name}'")
                elif node in homes:
                    message = f"node {node} is in two groups, '{homes[node]}' and '{name}'"
                    yield self._error(keys, message, "A node belongs to one group.")
                elif not 1 <= node <= MAX_NODES:
                    yield self._warning(keys, f"node {node} is outside the usual 1 to {MAX_NODES}")
                elif frame_length is not None and node > frame_length:
                    message = f"node {node} may have no place in a frame of length {frame_length}"
                    yield self._warning(keys, message)
                homes.setdefault(node, name)
        if len(homes) > MAX_NODES:
            yield self._error((), f"{len(homes)} nodes are declared, and a network has {MAX_NODES}")

    def _masters(self, name: str, group: GroupModel) -> Iterator[Diagnostic]:
        for key in MASTER_KEYS.values():
            master = getattr(group, key)
            if master is None or self._source.was_dropped((*self._keys, "groups", master)):
                continue
            if master not in self._groups:
                by_id = [other for other, entry in self._groups.items() if str(entry.id) == master]
                remedy = did_you_mean(by_id[0] if by_id else master, self._groups.keys() - {name})
                message = f"the master '{master}' is not a group of this controller"
                yield self._error((name, key), message, remedy)
            elif self._groups[master].type is GroupType.NONE:
                yield self._error((name, key), f"the master '{master}' has type none")
        if group.master_off and not group.master_on:
            message = f"group '{name}' has master_off alone, which the specification does not cover"
            yield self._warning((name, "master_off"), message, "A sole master goes in master_on.")

    def _parameters(self, name: str, group: GroupModel) -> Iterator[Diagnostic]:
        for kind, (key, limit) in PARAMETERS.items():
            if (number := getattr(group, key)) is None:
                continue
            if group.type is not kind:
                message = f"'{key}' is only for {kind} groups, and '{name}' is {group.type}"
                yield self._error((name, key), message)
            elif not 0 <= number <= limit:
                yield self._error((name, key), f"a {key} is from 0 to {limit}, not {number}")

    def _value(self, name: str, group: GroupModel) -> Iterator[Diagnostic]:
        if group.value is None:
            return
        if (limit := VALUE_LIMITS.get(group.type)) is None:
            message = f"the value of {group.type} groups cannot be written and read back"
            remedy = f"'value' is for {', '.join(VALUE_LIMITS)}."
            yield self._error((name, "value"), message, remedy)
        elif not 0 <= group.value <= limit:
            allowed = "on or off" if limit == 1 else f"from 0 to {limit}"
            message = f"the value of {group.type} groups is {allowed}, not {group.value}"
            yield self._error((name, "value"), message)

    def _cycles(self) -> Iterator[Diagnostic]:
        graph: nx.DiGraph[str] = nx.DiGraph()
        for name, group in sorted(self._groups.items()):
            for key in MASTER_KEYS.values():
                if (master := getattr(group, key)) in self._groups:
                    graph.add_edge(name, master, key=key)
        for members in sorted(map(sorted, nx.strongly_connected_components(graph))):
            if (part := graph.subgraph(members)).number_of_edges():
                cycle = nx.find_cycle(part, members[0])
                names = [edge[0] for edge in cycle]
                message = f"the masters form a cycle: {' → '.join([*names, names[0]])}"
                if len(names) == 1:
                    message = f"group '{names[0]}' is its own master"
                yield self._error((names[0], graph.edges[cycle[0][:2]]["key"]), message)
