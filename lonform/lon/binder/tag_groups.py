"""Which group each declared message tag gets, and what its members' entries say.

A tag has no selector, so its group must have exactly its receivers and its own node. In order of
preference, tags get:

1. The group that they have, if it has exactly these members. NVs and other tags may use it too.
2. A live group that nothing else uses, with members added or removed.
3. A new one.

A group that lacks members has some that lonform cannot see. It is used only if the newcomers fill
it exactly, as after a node's death or an interrupted apply.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from zlib import crc32

from lonform.lon.binder.problem import (
    GROUP,
    GROUP_NUMBERS,
    LARGEST_COUNTED_GROUP,
    BindableNode,
    DoesNotFit,
    Problem,
    Shortage,
    Table,
    TagFlow,
)
from lonform.lon.device.message_tags import tag_end
from lonform.lon.wire.tables import AddressEntry, Restriction

Group = tuple[bytes, int]  # a domain ID and a number
Place = tuple[str, int]  # a node and a slot of its address table

_MEMBER_NUMBERS = 64


@dataclass
class LiveGroup:
    entries: dict[Place, AddressEntry] = field(default_factory=dict)
    fixed: set[Place] = field(default_factory=set)  # kept, or of a tag that is left alone
    has_other_tags: bool = False
    carries_nvs: bool = False
    changes_domain: bool = False

    @property
    def members(self) -> set[str]:
        return {name for name, _ in self.entries}

    @property
    def least_size(self) -> int:
        """0 if it is open, or if its members disagree so much that one says so."""
        return min((entry.size for entry in self.entries.values()), default=0)

    @property
    def is_complete(self) -> bool:
        return 0 < self.least_size <= len(self.members)

    @property
    def is_ours_alone(self) -> bool:
        return not (self.fixed or self.has_other_tags or self.carries_nvs)

    def size_for(self, members: Collection[str], *, is_counted: bool) -> int:
        """An open group stays open, unless the binding says that its messages are acknowledged."""
        sizes = {entry.size for entry in self.entries.values()}
        is_countable = len(members) <= LARGEST_COUNTED_GROUP or sizes == {len(members)}
        return len(members) if is_countable and (is_counted or sizes != {0}) else 0

    def member_numbers(self, members: Collection[str], size: int) -> dict[str, int]:
        live = {name: entry.member for (name, _), entry in reversed(self.entries.items())}
        if not size:
            return {name: live.get(name, 0) for name in members}
        holders: dict[int, str] = {}
        for name in sorted(live.keys() & members):
            if live[name] < _MEMBER_NUMBERS:
                holders.setdefault(live[name], name)
        numbers = {name: number for number, name in holders.items()}
        free = (number for number in count() if number not in holders)
        return {name: numbers[name] if name in numbers else next(free) for name in sorted(members)}


def group_of(node: BindableNode, entry: AddressEntry) -> Group | None:
    """In the domain that the entry will refer to."""
    domain = node.domains[entry.domain] if entry.domain < len(node.domains) else None
    return (domain.id, entry.group) if domain and entry.kind is GROUP else None


def live_groups(
    problem: Problem, flows: Sequence[TagFlow], of_others: Collection[Group]
) -> dict[Group, LiveGroup]:
    """`of_others` are those to which the tags of nodes outside the problem send."""
    groups: dict[Group, LiveGroup] = {}
    ours = {flow.source for flow in flows}
    for name, node in problem.nodes.items():
        tables = node.live
        used = {entry.address for entry in (*tables.nvs, *(a.nv for a in tables.aliases if a))}
        for slot, entry in enumerate(tables.addresses):
            if (group := group_of(node, entry)) is None:
                continue
            live = groups.setdefault(group, LiveGroup(has_other_tags=group in of_others))
            live.entries[name, slot] = entry
            is_other_tag = slot < node.interface.message_tags and (name, tag_end(slot)) not in ours
            if is_other_tag or slot in node.held_addresses:
                live.fixed.add((name, slot))
            live.has_other_tags |= is_other_tag
            live.carries_nvs |= slot in used
            was = tables.domains[entry.domain]
            live.changes_domain |= was is not None and was.id != group[0]
    return groups


class GroupChoice:
    """`flows_on` has the answer. Raises DoesNotFit if a domain has no number left."""

    def __init__(
        self, problem: Problem, live: Mapping[Group, LiveGroup], flows: Sequence[TagFlow]
    ) -> None:
        self._problem, self._live, self._unseen = problem, live, problem.unseen
        self.flows_on: dict[Group, list[TagFlow]] = {}
        homeless: dict[tuple[str, frozenset[str]], list[TagFlow]] = {}
        for flow in flows:
            group = self._group_now(flow)
            if group and self._serves(group, flow):
                self.flows_on.setdefault(group, []).append(flow)
            else:
                homeless.setdefault((flow.binding, flow.members), []).append(flow)
        # A binding's own group must not go to another that merely fits into it.
        for find in (self._own_groups, self._vacant_groups, self._new_group):
            for key, sharing in list(homeless.items()):
                if group := next(find(sharing), None):
                    self.flows_on.setdefault(group, []).extend(homeless.pop(key))

    def _group_now(self, flow: TagFlow) -> Group | None:
        node = self._problem.nodes[flow.source[0]]
        return group_of(node, node.live.addresses[flow.slot])

    def _is_allowed(self, group: Group, flow: TagFlow) -> bool:
        reserved = self._problem.reserved_groups.get(group[0], ())
        is_shared = group in self._unseen.stranger_groups
        return group[0] == flow.terms.domain and group[1] not in reserved and not is_shared

    def _serves(self, group: Group, flow: TagFlow) -> bool:
        live, members = self._live[group], flow.members
        if not self._is_allowed(group, flow) or live.members != members:
            return False
        if len(members) < live.least_size <= _MEMBER_NUMBERS:
            return False
        if live.changes_domain and group in self._unseen.groups:
            return False
        if any(other.terms.timers != flow.terms.timers for other in self.flows_on.get(group, ())):
            return False
        size = live.size_for(members, is_counted=flow.is_counted)
        numbers, receive = live.member_numbers(members, size), flow.terms.timers.receive
        return all(
            entry.size == size
            and (entry.member == numbers[place[0]] or not size)
            and (entry.restriction is not Restriction.SEND_ONLY or place[0] == flow.source[0])
            and receive in (None, entry.timers.receive)
            for place, entry in live.entries.items()
            if place in live.fixed
        )

    def _own_groups(self, sharing: list[TagFlow]) -> Iterator[Group]:
        flow = sharing[0]
        for group, settled in self.flows_on.items():
            is_same = (settled[0].binding, settled[0].members) == (flow.binding, flow.members)
            if is_same and group not in self._unseen.groups:
                yield group
        for group in filter(None, map(self._group_now, sharing)):
            live = self._live[group]
            is_open = not live.least_size and not self._unseen.is_anyone_silent
            is_whole = live.is_complete or is_open or self._is_filled(live, flow)
            if is_whole and self._may_change(group, flow):
                yield group

    def _vacant_groups(self, sharing: list[TagFlow]) -> Iterator[Group]:
        """Those in which only receivers are left, unless something held may listen there."""
        flow, nodes = sharing[0], self._problem.nodes
        for group, live in self._live.items():
            if live.members < flow.members and self._is_filled(live, flow):
                is_idle = not any(nodes[name].held_nvs for name in live.members)
                if is_idle and self._may_change(group, flow):
                    yield group

    def _is_filled(self, live: LiveGroup, flow: TagFlow) -> bool:
        is_exact = len(live.members | flow.members) == live.least_size
        return is_exact and not self._unseen.is_anyone_silent

    def _may_change(self, group: Group, flow: TagFlow) -> bool:
        is_taken = group in self.flows_on or group in self._unseen.groups
        return not is_taken and self._is_allowed(group, flow) and self._live[group].is_ours_alone

    def _new_group(self, sharing: list[TagFlow]) -> Iterator[Group]:
        """Searched from a hash, as for NVs, and never one that anybody is known to have."""
        flow = sharing[0]
        domain = flow.terms.domain
        reserved = self._problem.reserved_groups.get(domain, ())
        home = crc32(f"{flow.source} {sorted(flow.members)}".encode())
        for step in range(GROUP_NUMBERS):
            group = domain, (home + step) % GROUP_NUMBERS
            is_taken = group in self._live or group in self.flows_on or group in self._unseen.groups
            if not is_taken and group[1] not in reserved:
                yield group
        table, entries = Table("groups", domain.hex()), [each.send_entry() for each in sharing]
        raise DoesNotFit(
            [Shortage(table, GROUP_NUMBERS + 1, GROUP_NUMBERS, len(reserved), entries)]
        )
