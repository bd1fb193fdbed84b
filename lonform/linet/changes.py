"""The differences between two sets of net file lines, told by group and node."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from lonform.engine.plan import Action, Change, JsonObject
from lonform.linet.addresses import Addresses
from lonform.linet.groups import ANALOG, PARAMETERS, TYPES, type_name
from lonform.linet.netfile import Code, Line, meaning
from lonform.linet.translate import MASTER_KEYS

_ANALOG_CODES = {kind.code for kind in ANALOG}
_PARAMETER_KEYS = {kind.code: key for kind, (key, _limit) in PARAMETERS.items()}


class Layout:
    """Lines by group. Any field may hold several values, since a controller may report that."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self.groups: dict[int, dict[Code, list[int]]] = {}
        self.homes: dict[int, list[int]] = defaultdict(list)
        for line in sorted(meaning(lines)):
            item = line.subject if line.code is Code.NODE else line.value
            self.groups.setdefault(line.group, {}).setdefault(line.code, []).append(item)
            if line.code is Code.NODE:
                self.homes[line.subject].append(line.group)

    def items(self, group: int, code: Code) -> list[int]:
        return self.groups.get(group, {}).get(code, [])

    def analog_types(self, node: int) -> set[int]:
        homes = self.homes.get(node, [])
        return {code for home in homes for code in self.items(home, Code.GROUP)} & _ANALOG_CODES

    def fields(self, group: int, addresses: Addresses) -> JsonObject:
        types = self.items(group, Code.GROUP)
        fields: JsonObject = {
            "id": group,
            "type": _single([type_name(code) for code in types]) or "none",
            "nodes": self.items(group, Code.NODE),
        }
        for code, key in MASTER_KEYS.items():
            fields[key] = _single([addresses.label(master) for master in self.items(group, code)])
        key = next((_PARAMETER_KEYS[code] for code in types if code in _PARAMETER_KEYS), "")
        if key or self.items(group, Code.PARAMETER):
            fields[key or "delay"] = _single(self.items(group, Code.PARAMETER)) or 0
        return fields


def group_changes(old: Layout, new: Layout, addresses: Addresses) -> dict[int, Change]:
    return {
        group: _change(group, old, new, addresses)
        for group in sorted(old.groups.keys() | new.groups.keys())
        if old.groups.get(group) != new.groups.get(group)
    }


def node_warnings(old: Layout, new: Layout) -> Iterator[str]:
    """Nodes hold settings of their own, and a load is not known to program them."""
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


def type_change(address: str, group: int, old: int, new: int) -> Change:
    """A difference seen over UDP, which shows nothing of a group but its type."""
    before, after = (
        {"id": group, "type": type_name(code)} if code else None for code in (old, new)
    )
    action = Action.UPDATE if old and new else Action.CREATE if new else Action.DELETE
    summary = f"type {type_name(old)} → {TYPES[new]}"
    return Change(address, action, before, after, summary, "loading needs the serial line")


def _change(group: int, old: Layout, new: Layout, addresses: Addresses) -> Change:
    address = addresses.group(group)
    before, after = old.fields(group, addresses), new.fields(group, addresses)
    moves = ", ".join(_moves(group, old, new, addresses))
    if group not in old.groups:
        settings = [f"{key} {value}" for key, value in list(after.items())[3:] if value]
        detail = ", ".join(filter(None, [*settings, moves]))
        return Change(address, Action.CREATE, None, after, _outline(after), detail)
    if group not in new.groups:
        summary = f"remove {_outline(before)}"
        return Change(address, Action.DELETE, before, None, summary, moves, destructive=True)
    keys = [key for key in before | after if before.get(key) != after.get(key)]
    parts = [text for key in keys for text in _differences(key, before.get(key), after.get(key))]
    is_destructive = (
        "type" in keys
        or any(node not in new.homes for node in before["nodes"])
        or any(len(new.items(group, code)) < len(old.items(group, code)) for code in MASTER_KEYS)
    )
    before, after = ({key: side.get(key) for key in keys} for side in (before, after))
    return Change(address, Action.UPDATE, before, after, ", ".join(parts), moves, is_destructive)


def _outline(fields: JsonObject) -> str:
    nodes = f" with {nodes_text(fields['nodes'])}" if fields["nodes"] else ""
    return f"{fields['type']} group {fields['id']}{nodes}"


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    if key != "nodes":
        yield f"{key} {'none' if old is None else old} → {'none' if new is None else new}"
        return
    for sign, nodes in (("+", set(new) - set(old)), ("-", set(old) - set(new))):
        if nodes:
            yield f"{sign} {nodes_text(sorted(nodes))}"


def _moves(group: int, old: Layout, new: Layout, addresses: Addresses) -> Iterator[str]:
    for word, here, there in (("from", new, old), ("to", old, new)):
        moved = defaultdict(list)
        for node in here.items(group, Code.NODE):
            if group not in (homes := there.homes.get(node, [])):
                for home in set(homes) - set(here.homes[node]):
                    moved[home].append(node)
        for home, nodes in sorted(moved.items()):
            yield f"{nodes_text(nodes)} {word} {addresses.label(home)}"


def _single(values: list[Any]) -> Any:
    return values if len(values) > 1 else next(iter(values), None)
