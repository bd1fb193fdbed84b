"""From one controller's manifest entry and its reading to changes and steps."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import networkx as nx

from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark, Step
from lonform.linet.addresses import Addresses
from lonform.linet.changes import Layout, group_changes, node_warnings, nodes_text, type_change
from lonform.linet.groups import GROUP_IDS, TYPES, GroupType, value_text
from lonform.linet.model import ControllerModel, GroupModel
from lonform.linet.netfile import Line, NetFile, meaning
from lonform.linet.observed import Reading
from lonform.linet.translate import declared_lines, master_graph, slaves_of, sort_lines

LOAD = "load"
SET_VALUE = "set-value"


class Planner:
    """Good for one call of `towards_manifest` or `towards_backup`."""

    def __init__(self, model: ControllerModel, reading: Reading, addresses: Addresses) -> None:
        self._model = model
        self._reading = reading
        self._addresses = addresses
        self._plan = Plan()
        self._declared = declared_lines(model)

    def towards_manifest(self) -> Plan:
        model, reading, addresses = self._model, self._reading, self._addresses
        if addresses.wants_controller:
            self._plan.resources.append(addresses.controller)
        wanted = filter(addresses.wants_group, sorted(addresses.group_names))
        self._plan.resources += map(addresses.group, wanted)
        if reading.failure:
            self._unknown(reading.failure)
        if model.groups is None:
            self._note("its groups are left as they are, because it has no 'groups' key")
        if (live := reading.configuration) is not None:
            self._remark_on(live)
            target = self._selected(live)
            if target and self._compare(live, target):
                self._hold_values(live.types, target.types, target.lines, live.digest())
        elif reading.udp_types is not None:
            self._audit_types(reading.udp_types)
        return self._plan

    def towards_backup(self, backup: Reading) -> Plan:
        self._plan.resources.append(self._addresses.controller)
        live, target = self._reading.configuration, backup.configuration
        if target is None:
            self._note("it is left as it is, because the backup holds no net file of it")
        elif live is None:
            self._unknown(self._reading.failure or "restoring needs the serial line")
        else:
            self._compare(live, target)
        return self._plan

    def _note(self, text: str) -> None:
        self._plan.notes.append(Remark(self._addresses.controller, text))

    def _unknown(self, text: str) -> None:
        self._plan.unknown.append(Remark(self._addresses.controller, text))

    def _remark_on(self, live: NetFile) -> None:
        if self._reading.udp_problem:
            self._note(self._reading.udp_problem)
        for message in self._reading.messages:
            self._note(f"the controller said '{message}'")
        if live.foreign:
            self._note(f"not compared, as their meaning is unknown: {_quoted(live.foreign)}")
        if live.repeats:
            self._note(f"repeated in its net file: {_quoted(live.repeats)}")
        for line, rule in sort_lines(live.lines).irregular.items():
            if line not in self._declared:
                self._note(f"it reports the unusual line '{line}': {rule}")

    def _selected(self, live: NetFile) -> NetFile | None:
        """The manifest's lines for the selected groups, and the controller's for the others."""
        model, addresses = self._model, self._addresses
        frame_length = live.frame_length
        if model.frame_length is not None and addresses.wants_controller:
            frame_length = model.frame_length
        if model.groups is None:
            return NetFile(frame_length, (*meaning(live.lines), *live.repeats))
        lines = [line for line in self._declared if addresses.wants_group(line.group)]
        lines += [line for line in meaning(live.lines) if not addresses.wants_group(line.group)]
        if not addresses.selection.is_everything:
            accepted = {*sort_lines(live.lines).irregular, *sort_lines(self._declared).irregular}
            for line, rule in sort_lines(lines).irregular.items():
                if line not in accepted:
                    self._unknown(
                        f"with only the selected groups changed, {rule}. Select those groups "
                        f"together, or all of {addresses.controller}"
                    )
                    return None
        return NetFile(frame_length, (*lines, *(line for line in live.repeats if line in lines)))

    def _compare(self, live: NetFile, target: NetFile) -> bool:
        """Plan the load, if one is needed. False if it is needed and cannot be made."""
        old, new = Layout(live.lines), Layout(target.lines)
        changes = list(group_changes(old, new, self._addresses).values())
        if live.frame_length != target.frame_length:
            changes.insert(0, self._frame_change(live.frame_length, target.frame_length))
        if not changes:
            return True
        self._plan.changes += changes
        self._list_as_resources(changes)
        if self._reading.load_warning:
            self._note(self._reading.load_warning)
        if foreign := live.foreign or target.foreign:
            self._unknown(
                f"it is not loaded, because that would lose lines of unknown meaning, perhaps an "
                f"add-on's: {_quoted(foreign)}. Make the change from the controller's menu"
            )
            return False
        self._note("a load replaces the whole configuration, and outputs may switch during it")
        for warning in node_warnings(old, new):
            self._note(warning)
        if beyond := sorted(node for node in new.homes if node > target.frame_length):
            self._note(f"beyond the frame length of {target.frame_length}: {nodes_text(beyond)}")
        lines = target.to_lines()
        data = {"expects": live.digest(), "net_file": lines}
        summary = f"back up, load {len(lines)} lines, read back"
        self._add_step(LOAD, LOAD, summary, data, [change.address for change in changes])
        self._plan.basis[self._addresses.controller] = live.digest()
        return True

    def _frame_change(self, old: int, new: int) -> Change:
        before, after = {"frame_length": old}, {"frame_length": new}
        summary, detail = f"frame length {old} → {new}", "disruptive: every node is affected"
        return Change(self._addresses.controller, Action.UPDATE, before, after, summary, detail)

    def _audit_types(self, found: Mapping[int, int]) -> None:
        self._note("UDP shows no nodes, masters, delays, set-values or frame length: not compared")
        if self._model.groups is None:
            return
        declared = NetFile(0, tuple(self._declared)).types
        differing = []
        for group in GROUP_IDS:
            old, new = found.get(group, 0), declared.get(group, 0)
            if old not in TYPES and not new:
                self._note(f"group {group} has the unknown type {old}, and is not compared")
            elif old != new:
                differing.append(group)
                if self._addresses.wants_group(group):
                    self._plan.changes.append(
                        type_change(self._addresses.group(group), group, old, new)
                    )
        self._list_as_resources(self._plan.changes)
        if self._reading.failure:
            return
        if not differing:
            basis = hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()
            self._hold_values(found, found, self._declared, basis)
        elif self._valued_groups():
            self._unknown("values are not compared while group types differ from the manifest's")

    def _valued_groups(self) -> dict[int, GroupModel]:
        return {
            group.id: group
            for group in (self._model.groups or {}).values()
            if group.value is not None and self._addresses.wants_group(group.id)
        }

    def _hold_values(
        self, old: Mapping[int, int], new: Mapping[int, int], lines: Sequence[Line], basis: str
    ) -> None:
        """Masters go first. What a load or a master may have switched is checked again."""
        groups = self._valued_groups()
        causes = {number: [change.address for change in self._plan.changes] for number in groups}
        for number in _masters_first(list(groups), lines):
            group, address = groups[number], self._addresses.group(number)
            assert group.value is not None
            found = self._reading.values.get(number) if old.get(number) == group.type.code else None
            if found is None and old.get(number) == group.type.code:
                self._plan.unknown.append(Remark(address, "its value could not be read"))
                continue
            if found != group.value:
                slaves = slaves_of(number, lines)
                self._value_change(group, found, slaves)
                causes[number] = [address]
                for slave in groups.keys() & slaves:
                    causes[slave].append(address)
            if causes[number]:
                data = {"group": number, "value": group.value, "types": _as_json(new)}
                label = self._addresses.label(number)
                summary = f"set {label} to {value_text(group.type, group.value)}, unless it is"
                self._add_step(f"value-{number}", SET_VALUE, summary, data, causes[number])
                self._plan.basis[self._addresses.controller] = basis

    def _value_change(self, group: GroupModel, found: int | None, slaves: list[int]) -> None:
        assert group.value is not None
        address = self._addresses.group(group.id)
        was = "" if found is None else f"{value_text(group.type, found)} → "
        summary = f"value {was}{value_text(group.type, group.value)}"
        effects = [f"may switch {', '.join(map(self._addresses.label, slaves))}"] if slaves else []
        if group.type is GroupType.DIMMER and not group.value:
            effects.append("its brightness is lost: on does not restore it")
        changes = self._plan.changes
        if not any(change.address == address for change in changes):
            changes.append(Change(address, Action.UPDATE, {}, {}, ""))
        index, change = next(item for item in enumerate(changes) if item[1].address == address)
        changes[index] = replace(
            change,
            before=None if change.before is None else change.before | {"value": found},
            after=(change.after or {}) | {"value": group.value},
            summary=", ".join(filter(None, [change.summary, summary])),
            detail=", ".join(filter(None, [change.detail, *effects])),
        )

    def _add_step(
        self, name: str, action: str, summary: str, data: JsonObject, changes: list[str]
    ) -> None:
        device, served = self._addresses.controller, tuple(dict.fromkeys(changes))
        step = Step(f"{device}/{name}", device, action, summary, data, visit=device, changes=served)
        self._plan.steps.append(step)

    def _list_as_resources(self, changes: list[Change]) -> None:
        listed = set(self._plan.resources)
        self._plan.resources += [each.address for each in changes if each.address not in listed]


def _masters_first(groups: list[int], lines: Sequence[Line]) -> list[int]:
    graph = master_graph(lines)
    depths = {group: len(nx.ancestors(graph, group)) if group in graph else 0 for group in groups}
    return sorted(groups, key=lambda group: (depths[group], group))


def _as_json(types: Mapping[int, int]) -> list[list[int]]:
    return [[group, code] for group, code in sorted(types.items())]


def _quoted(lines: Sequence[object]) -> str:
    more = f" and {len(lines) - 5} more" if len(lines) > 5 else ""
    return ", ".join(f"'{line}'" for line in lines[:5]) + more
