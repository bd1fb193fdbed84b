"""From a controller's manifest entry to net file lines, and back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import networkx as nx

from lonform.engine.plan import JsonObject
from lonform.linet.groups import GROUP_IDS, MAX_NODES, PARAMETERS, TYPES, GroupType
from lonform.linet.model import ControllerModel, GroupModel
from lonform.linet.netfile import Code, Line, meaning

MASTER_KEYS = {Code.MASTER_ON: "master_on", Code.MASTER_OFF: "master_off"}
_KEY_ORDER = list(GroupModel.model_fields)


def declared_lines(controller: ControllerModel) -> list[Line]:
    groups = controller.groups or {}
    ordered = sorted(groups.values(), key=lambda group: group.id)
    lines = [line for group in ordered for line in _lines_of(group, groups)]
    for text in controller.keep:
        code, subject, value = text.split()
        lines.append(Line(Code(code), int(subject), int(value)))
    return list(dict.fromkeys(lines))


def group_names(controller: ControllerModel) -> dict[int, str]:
    return {group.id: name for name, group in (controller.groups or {}).items()}


@dataclass
class Sorted:
    """Lines sorted into the groups that a manifest can declare, and the rest."""

    groups: dict[int, JsonObject] = field(default_factory=dict)  # masters are still IDs here
    irregular: dict[Line, str] = field(default_factory=dict)  # each with the rule that it breaks

    def names(self, known: Mapping[int, str]) -> dict[int, str]:
        """The known name of each group, or a new one such as dimmer-2."""
        names = {number: known[number] for number in self.groups if number in known}
        for number in sorted(self.groups.keys() - known.keys()):
            name = f"{self.groups[number]['type']}-{number}"
            while name in names.values():
                name += "-new"
            names[number] = name
        return names

    def to_manifest(self, known: Mapping[int, str]) -> JsonObject:
        """A controller's `groups`, and its `keep` if it needs one."""
        names = self.names(known)
        groups = {}
        for number, found in sorted(self.groups.items()):
            group = found | {key: names[found[key]] for key in MASTER_KEYS.values() if key in found}
            if "nodes" in group:
                group["nodes"] = sorted(group["nodes"])
            groups[names[number]] = {key: group[key] for key in _KEY_ORDER if key in group}
        keep = {"keep": list(map(str, self.irregular))} if self.irregular else {}
        return {"groups": groups, **keep}


def sort_lines(lines: Iterable[Line]) -> Sorted:
    sorter = _Sorter()
    for line in sorted(meaning(lines), key=lambda line: line.code is not Code.GROUP):
        if broken_rule := sorter.place(line):
            sorter.result.irregular[line] = broken_rule
    return sorter.result


class _Sorter:
    """Each method places one line, or returns the rule that it breaks."""

    def __init__(self) -> None:
        self.result = Sorted()
        self._homes: dict[int, int] = {}
        self._masters: nx.DiGraph[int] = nx.DiGraph()

    def place(self, line: Line) -> str | None:
        if line.code is Code.GROUP:
            return self._place_group(line)
        if (group := self.result.groups.get(line.group)) is None:
            return f"group {line.group} has no known type"
        if line.code is Code.NODE:
            return self._place_node(line, group)
        if line.code is Code.PARAMETER:
            return self._place_parameter(line, group)
        return self._place_master(line, group)

    def _place_group(self, line: Line) -> str | None:
        if line.group not in GROUP_IDS:
            return f"group IDs are from 1 to {GROUP_IDS[-1]}"
        if line.group in self.result.groups:
            return f"group {line.group} has two types"
        self.result.groups[line.group] = {"id": line.group, "type": TYPES[line.value].value}
        self._masters.add_node(line.group)
        return None

    def _place_node(self, line: Line, group: JsonObject) -> str | None:
        node = line.subject
        if node in self._homes:
            return f"node {node} is in groups {self._homes[node]} and {line.group}"
        if node < 0:
            return "the node number is negative"
        if len(self._homes) == MAX_NODES:
            return f"there are more than {MAX_NODES} nodes"
        self._homes[node] = line.group
        group.setdefault("nodes", []).append(node)
        return None

    def _place_parameter(self, line: Line, group: JsonObject) -> str | None:
        if (kind := GroupType(group["type"])) not in PARAMETERS:
            return f"group {line.group} is {kind}, which has no delay or set-value"
        key, limit = PARAMETERS[kind]
        if key in group:
            return f"group {line.group} has a second {key}"
        if not 0 <= line.value <= limit:
            return f"a {key} is from 0 to {limit}"
        group[key] = line.value
        return None

    def _place_master(self, line: Line, group: JsonObject) -> str | None:
        key = MASTER_KEYS[line.code]
        if key in group:
            return f"group {line.group} has a second {key}"
        if line.value not in self.result.groups:
            return f"group {line.value}, the master of group {line.group}, has no known type"
        if nx.has_path(self._masters, line.group, line.value):
            return f"group {line.group} is its own master, directly or through others"
        self._masters.add_edge(line.value, line.group)
        group[key] = line.value
        return None


def _lines_of(group: GroupModel, groups: Mapping[str, GroupModel]) -> Iterator[Line]:
    yield Line(Code.GROUP, group.id, group.type.code)
    for code, key in MASTER_KEYS.items():
        if (master := getattr(group, key)) is not None:
            yield Line(code, group.id, groups[master].id)
    yield from (Line(Code.NODE, node, group.id) for node in group.nodes)
    for parameter in (group.delay, group.setpoint):
        if parameter is not None:
            yield Line(Code.PARAMETER, group.id, parameter)
