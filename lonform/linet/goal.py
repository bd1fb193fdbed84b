"""What a controller should hold: by the manifest or by a backup, and within a selection."""

from dataclasses import dataclass

from lonform.engine.wiring import difference
from lonform.linet.addresses import Addresses
from lonform.linet.groups import can_hold
from lonform.linet.model import ControllerModel
from lonform.linet.netfile import Line, NetFile, meaning
from lonform.linet.observed import Reading
from lonform.linet.translate import declared_lines, sort_lines
from lonform.linet.wiring import has_cycle, homes_in, valued_groups, wiring_of


@dataclass(frozen=True)
class Goal:
    """None leaves that part as it is."""

    lines: tuple[Line, ...] | None
    frame_length: int | None
    values: dict[int, int]
    foreign: tuple[str, ...] = ()

    def whole(self, live: NetFile) -> NetFile:
        lines = (*meaning(live.lines), *live.repeats) if self.lines is None else self.lines
        frame_length = live.frame_length if self.frame_length is None else self.frame_length
        return NetFile(frame_length, lines, self.foreign)

    def selected(self, live: NetFile, addresses: Addresses) -> NetFile:
        """The goal's lines for the selected groups, and the controller's for the others."""
        whole = self.whole(live)
        lines = [line for line in whole.lines if addresses.wants_group(line.group)]
        others = (*meaning(live.lines), *live.repeats)
        lines += [line for line in others if not addresses.wants_group(line.group)]
        frame_length = (whole if addresses.wants_controller else live).frame_length
        return NetFile(frame_length, tuple(lines), self.foreign)


def from_manifest(model: ControllerModel, reading: Reading) -> Goal:
    lines = declared_lines(model)
    if (live := reading.configuration) is not None:
        lines += [line for line in live.repeats if line in lines]
    values = {g.id: g.value for g in (model.groups or {}).values() if g.value is not None}
    return Goal(None if model.groups is None else tuple(lines), model.frame_length, values)


def from_backup(model: ControllerModel, backup: Reading) -> Goal:
    """Of its values, those count that the manifest holds too: no others are read back."""
    values = {
        number: backup.values[number]
        for number, group in valued_groups(model).items()
        if backup.types.get(number) == group.type.code
        and number in backup.values
        and can_hold(group.type, backup.values[number])
    }
    if (saved := backup.configuration) is None:
        return Goal(None, None, values)
    return Goal(saved.lines, saved.frame_length, values, saved.foreign)


def split_by_selection(live: NetFile, whole: NetFile, part: NetFile, addresses: Addresses) -> str:
    """What is wrong with going from `live` only as far as `part`, or nothing."""
    accepted = {*sort_lines(live.lines).irregular, *sort_lines(whole.lines).irregular}
    for line, rule in sort_lines(part.lines).irregular.items():
        if line not in accepted:
            return rule
    old, goal, new = (wiring_of(each.lines) for each in (live, whole, part))
    if has_cycle(new) and not (has_cycle(old) or has_cycle(goal)):
        return "the masters form a cycle"
    before, wanted, after = map(homes_in, (old, goal, new))
    for node in sorted(before.keys() | wanted.keys()):
        if after.get(node) not in (before.get(node), wanted.get(node)):
            homes = " and ".join(map(addresses.label, after.get(node, []))) or "no group"
            return f"node {node} is in {homes}"
    change = difference(old, new)
    for master, slave in (*change.removed_edges, *change.altered_edges):
        roles = new.get_edge_data(master, slave, {}).keys()
        is_lost = not roles >= old.edges[master, slave].keys()
        if is_lost and master.kind == "group" and addresses.excludes_group(master.number):
            labels = addresses.label(master.number), addresses.label(slave.number)
            return "{}, which is excluded, no longer switches {}".format(*labels)
    return ""
