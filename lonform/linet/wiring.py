"""The wiring graph of one controller: membership and masters.

An edge leads from a node to its group, and from a master to its slave, where it says whether
that is as `master_on`, `master_off` or both. A group has `types`, `parameters` and a live `value`,
where there are any, and the controller has a `frame_length`. A controller may report several
types or parameters for a group, so those are tuples.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from lonform.engine.graphs import nx
from lonform.linet.model import ControllerModel, GroupModel
from lonform.linet.netfile import Code, Line, NetFile, meaning
from lonform.linet.observed import Reading
from lonform.linet.translate import MASTER_KEYS, declared_lines

_SETTINGS = {Code.GROUP: "types", Code.PARAMETER: "parameters"}


class Vertex(NamedTuple):
    kind: Literal["controller", "group", "node"]
    number: int


Wiring: TypeAlias = "nx.DiGraph[Vertex]"
CONTROLLER = Vertex("controller", 0)


def group_vertex(number: int) -> Vertex:
    return Vertex("group", number)


def wiring_of(lines: Iterable[Line], frame_length: int | None = None) -> Wiring:
    wiring: Wiring = nx.DiGraph()
    wiring.add_node(CONTROLLER, frame_length=frame_length)
    for line in sorted(meaning(lines)):
        wiring.add_node(group := group_vertex(line.group))
        if line.code is Code.NODE:
            wiring.add_edge(Vertex("node", line.subject), group)
        elif line.code in MASTER_KEYS:
            wiring.add_edge(group_vertex(line.value), group, **{MASTER_KEYS[line.code]: True})
        else:
            facts, key = wiring.nodes[group], _SETTINGS[line.code]
            facts[key] = (*facts.get(key, ()), line.value)
    return wiring


def observed_wiring(model: ControllerModel, reading: Reading) -> Wiring:
    """With the values of the groups that declare one. Over UDP, masters are as declared."""
    if (live := reading.configuration) is not None:
        wiring = wiring_of(live.lines, live.frame_length)
    else:
        wiring = wiring_by_types(model, reading.types)
    values = {
        number: reading.values[number]
        for number, group in valued_groups(model).items()
        if number in reading.values and reading.types.get(number) == group.type.code
    }
    return with_values(wiring, values)


def wiring_by_types(model: ControllerModel, types: Mapping[int, int]) -> Wiring:
    masters = [line for line in declared_lines(model) if line.code in MASTER_KEYS]
    return wiring_of([*(Line(Code.GROUP, *each) for each in types.items()), *masters])


def valued_groups(model: ControllerModel) -> dict[int, GroupModel]:
    return {group.id: group for group in (model.groups or {}).values() if group.value is not None}


def with_values(wiring: Wiring, values: Mapping[int, int]) -> Wiring:
    wiring = wiring.copy()
    wiring.add_nodes_from(
        (group_vertex(group), {"value": value}) for group, value in values.items()
    )
    return wiring


def values_of(wiring: Wiring) -> dict[int, int]:
    return {v.number: facts["value"] for v, facts in wiring.nodes(data=True) if "value" in facts}


def slaves_in(wiring: Wiring, group: int) -> list[int]:
    """Directly, or through other slaves."""
    vertex = group_vertex(group)
    return sorted(v.number for v in nx.descendants(wiring, vertex)) if vertex in wiring else []


def homes_in(wiring: Wiring) -> dict[int, list[int]]:
    """The groups of each node."""
    return {v.number: sorted(g.number for g in wiring[v]) for v in wiring if v.kind == "node"}


def has_cycle(wiring: Wiring) -> bool:
    return not nx.is_directed_acyclic_graph(wiring)


def after_load(net_file: NetFile) -> Wiring:
    """A load may switch any output, so no value is known afterwards."""
    return wiring_of(net_file.lines, net_file.frame_length)


def after_setting(wiring: Wiring, group: int, value: int) -> Wiring:
    """A master that is switched may take its slaves along."""
    if values_of(wiring).get(group) == value:
        return wiring
    wiring = with_values(wiring, {group: value})
    for slave in slaves_in(wiring, group):
        facts = wiring.nodes[group_vertex(slave)]
        if facts.get("value", value) != value:
            del facts["value"]
    return wiring
