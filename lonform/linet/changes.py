"""Differences between the wiring graphs of a controller, told by group and node."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from lonform.engine.plan import Action, Change, JsonObject
from lonform.engine.wiring import Altered, Difference, difference
from lonform.linet.addresses import Addresses
from lonform.linet.groups import ANALOG, PARAMETERS, TYPES, GroupType, type_name, value_text
from lonform.linet.translate import MASTER_KEYS
from lonform.linet.wiring import CONTROLLER, Vertex, Wiring, group_vertex, homes_in, slaves_in

BRIGHTNESS_LOST = "its brightness is lost: on does not restore it"

_ANALOG_CODES = {kind.code for kind in ANALOG}
_PARAMETER_KEYS = {kind.code: key for kind, (key, _limit) in PARAMETERS.items()}


class Layout:
    """A wiring by group. Any field may hold several values, since a controller may report that."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.homes = homes_in(wiring)
        # A group that is only named as a master has no line of its own.
        self.groups = {
            vertex.number
            for vertex, facts in wiring.nodes(data=True)
            if vertex.kind == "group" and (facts or wiring.pred[vertex])
        }

    def facts(self, group: int) -> JsonObject:
        return self.wiring.nodes[group_vertex(group)] if group in self.groups else {}

    def analog_types(self, node: int) -> set[int]:
        homes = self.homes.get(node, [])
        return {
            code for home in homes for code in self.facts(home).get("types", ())
        } & _ANALOG_CODES

    def fields(self, group: int, addresses: Addresses) -> JsonObject:
        facts = self.facts(group)
        types, parameters = facts.get("types", ()), list(facts.get("parameters", ()))
        sources = self.wiring.pred[group_vertex(group)] if group in self.groups else {}
        fields: JsonObject = {
            "id": group,
            "type": _single([type_name(code) for code in types]) or "none",
            "nodes": sorted(each.number for each in sources if each.kind == "node"),
        }
        for key in MASTER_KEYS.values():
            masters = sorted(each.number for each in sources if key in sources[each])
            fields[key] = _single(list(map(addresses.label, masters)))
        key = next((_PARAMETER_KEYS[code] for code in types if code in _PARAMETER_KEYS), "")
        if key or parameters:
            fields[key or "delay"] = _single(parameters) or 0
        return fields


@dataclass
class _GroupDifference:
    """One group's share of a difference: its attributes, and the edges that lead to it."""

    settings: Altered = field(default_factory=lambda: Altered({}, {}))
    joined: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    masters_gained: set[str] = field(default_factory=set)
    masters_lost: set[str] = field(default_factory=set)


def changes_between(before: Wiring, after: Wiring, addresses: Addresses) -> list[Change]:
    found, old, new = difference(before, after), Layout(before), Layout(after)
    changes = []
    if frame := found.altered_vertices.get(CONTROLLER):
        summary = f"frame length {frame.before['frame_length']} → {frame.after['frame_length']}"
        detail = "disruptive: every node is affected"
        changes.append(Change(addresses.controller, Action.UPDATE, *frame, summary, detail))
    for group, part in sorted(_by_group(found, before, after).items()):
        change = _change(group, part, old, new, addresses)
        changes.append(_with_value(change, group, part.settings, new, addresses))
    return changes


def type_changes(before: Wiring, after: Wiring, addresses: Addresses) -> dict[int, Change]:
    """Differences seen over UDP, which shows nothing of a group but its type."""
    changes = {}
    for group, part in sorted(_by_group(difference(before, after), before, after).items()):
        old, new = ((side.get("types") or (0,))[0] for side in part.settings)
        was, to = ({"id": group, "type": type_name(code)} if code else None for code in (old, new))
        action = Action.UPDATE if old and new else Action.CREATE if new else Action.DELETE
        summary, detail = f"type {type_name(old)} → {TYPES[new]}", "loading needs the serial line"
        changes[group] = Change(addresses.group(group), action, was, to, summary, detail)
    return changes


def node_warnings(before: Wiring, after: Wiring) -> Iterator[str]:
    """Nodes hold settings of their own, and a load is not known to program them."""
    old, new = Layout(before), Layout(after)
    if added := sorted(new.homes.keys() - old.homes.keys()):
        yield f"new here: {nodes_text(added)}. A load does not commission nodes"
    staying = sorted(new.homes.keys() & old.homes.keys())
    if moved := [node for node in staying if old.analog_types(node) != new.analog_types(node)]:
        yield (
            f"moving to or from an ad-state or control group: {nodes_text(moved)}. A load may not "
            "switch a node's A/D converter: configure it from the controller's menu"
        )


def nodes_text(nodes: list[int]) -> str:
    """Such as "nodes 1-4, 7"."""
    runs: list[list[int]] = []
    for node in nodes:
        if runs and runs[-1][-1] == node - 1:
            runs[-1].append(node)
        else:
            runs.append([node])
    parts = (f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"{'node' if len(nodes) == 1 else 'nodes'} {', '.join(parts)}"


def _by_group(found: Difference[Vertex], old: Wiring, new: Wiring) -> dict[int, _GroupDifference]:
    parts: dict[int, _GroupDifference] = defaultdict(_GroupDifference)
    settings = {vertex: Altered({}, new.nodes[vertex]) for vertex in found.added_vertices}
    settings |= {vertex: Altered(old.nodes[vertex], {}) for vertex in found.removed_vertices}
    for vertex, altered in (settings | found.altered_vertices).items():
        if vertex.kind == "group" and any(altered):
            parts[vertex.number].settings = altered
    for source, group in found.added_edges:
        parts[group.number].joined += [source.number] * (source.kind == "node")
        parts[group.number].masters_gained.update(new.edges[source, group])
    for source, group in found.removed_edges:
        parts[group.number].left += [source.number] * (source.kind == "node")
        parts[group.number].masters_lost.update(old.edges[source, group])
    for (_, group), (was, now) in found.altered_edges.items():
        parts[group.number].masters_gained.update(filter(now.get, now))
        parts[group.number].masters_lost.update(filter(was.get, was))
    return parts


def _change(
    group: int, part: _GroupDifference, old: Layout, new: Layout, addresses: Addresses
) -> Change:
    address = addresses.group(group)
    before, after = old.fields(group, addresses), new.fields(group, addresses)
    moves = ", ".join(_moves(part, old, new, addresses))
    if group not in old.groups:
        settings = [f"{key} {value}" for key, value in list(after.items())[3:] if value]
        detail = ", ".join(filter(None, [*settings, moves]))
        return Change(address, Action.CREATE, None, after, _outline(after), detail)
    if group not in new.groups:
        summary = f"remove {_outline(before)}"
        return Change(address, Action.DELETE, before, None, summary, moves, destructive=True)
    altered = part.settings.after.keys()
    keys = ["type"] * ("types" in altered) + ["nodes"] * bool(part.joined or part.left)
    keys += [key for key in MASTER_KEYS.values() if key in part.masters_gained | part.masters_lost]
    if altered & {"types", "parameters"}:  # the type decides what the parameter is called
        keys += [key for key in _PARAMETER_KEYS.values() if before.get(key) != after.get(key)]
    words = [text for key in keys for text in _words(key, before.get(key), after.get(key), part)]
    is_destructive = bool("type" in keys or part.left or part.masters_lost)
    before, after = ({key: side.get(key) for key in keys} for side in (before, after))
    return Change(address, Action.UPDATE, before, after, ", ".join(words), moves, is_destructive)


def _with_value(
    change: Change, group: int, settings: Altered, new: Layout, addresses: Addresses
) -> Change:
    found, value = settings.before.get("value"), settings.after.get("value")
    if value is None and (found is None or "types" in settings.before):
        return change
    kind = TYPES.get(new.facts(group)["types"][-1])
    was = "" if found is None else f"{value_text(kind, found)} → "
    summary = f"value {was}{'unknown' if value is None else value_text(kind, value)}"
    slaves = ", ".join(map(addresses.label, slaves_in(new.wiring, group)))
    effects = [f"may switch {slaves}"] if slaves else []
    if kind is GroupType.DIMMER and not value:
        effects.append(BRIGHTNESS_LOST)
    return replace(
        change,
        before=None if change.before is None else change.before | {"value": found},
        after=(change.after or {}) | {"value": value},
        summary=", ".join(filter(None, [change.summary, summary])),
        detail=", ".join(filter(None, [change.detail, *effects])),
    )


def _outline(fields: JsonObject) -> str:
    nodes = f" with {nodes_text(fields['nodes'])}" if fields["nodes"] else ""
    return f"{fields['type']} group {fields['id']}{nodes}"


def _words(key: str, old: Any, new: Any, part: _GroupDifference) -> Iterator[str]:
    if key != "nodes":
        yield f"{key} {'none' if old is None else old} → {'none' if new is None else new}"
        return
    for sign, nodes in (("+", part.joined), ("-", part.left)):
        if nodes:
            yield f"{sign} {nodes_text(sorted(nodes))}"


def _moves(part: _GroupDifference, old: Layout, new: Layout, addresses: Addresses) -> Iterator[str]:
    for word, nodes, here, there in (("from", part.joined, new, old), ("to", part.left, old, new)):
        moved = defaultdict(list)
        for node in sorted(nodes):
            for home in set(there.homes.get(node, [])) - set(here.homes[node]):
                moved[home].append(node)
        for home, movers in sorted(moved.items()):
            yield f"{nodes_text(movers)} {word} {addresses.label(home)}"


def _single(values: list[Any]) -> Any:
    return values if len(values) > 1 else next(iter(values), None)
