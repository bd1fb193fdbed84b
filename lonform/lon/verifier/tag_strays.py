"""Which new connections of a message tag are no strays, though the goal does not list them.

A tag that no binding declares stays as it is, and reaches whoever comes to be where it points:

    It points at     and may newly reach
    a subnet         anyone: a broadcast is meant for whoever comes
    a group          a node that had an entry for that group, itself or in its predecessor
    an address       the node that takes it, which the plan shows. If the sender is silent or
                     undeclared, that node must be new to the site's service

Each of these must last to the end of the plan. One that exists only midway would go unshown.

A device and its replacement may hear each other while the one takes over from the other. On a
declared tag that must end with the plan, if both are there.
"""

from collections import defaultdict
from collections.abc import Collection

from lonform.lon.device.message_tags import tag_number
from lonform.lon.state.observed import node_name
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.tables import NvRef, Pair
from lonform.lon.wire.tables import AddressEntry, AddressKind


class TagStrays:
    """`now` is the state that the replay changes, and `declared` are the goal's tags."""

    def __init__(self, before: SiteState, now: SiteState, declared: Collection[NvRef]) -> None:
        self._before, self._now, self._declared = before, now, declared
        self._predecessors: dict[str, list[str]] = defaultdict(list)
        for old, heir in before.heirs.items():
            self._predecessors[heir].append(old)
        self.must_last: set[Pair] = set()
        self.must_end: set[Pair] = set()

    def excuses(self, pair: Pair, *, was_in_tables: bool) -> bool:
        (sender, end), (receiver, _) = pair
        slot, nodes = tag_number(end), self._before.nodes
        entry = self._now.nodes[sender].image.tables.addresses[slot]
        if self._are_one_node(sender, receiver):
            is_live = nodes[receiver].presence is Presence.READ
            if pair[0] in self._declared and is_live and not was_in_tables:
                self.must_end.add(pair)
            return True
        # Whoever has an address hears what is sent there. That is for the rule on addresses.
        is_displaced = nodes[sender].presence is Presence.REPLACED or nodes[receiver].presence in (
            Presence.REPLACED,
            Presence.PRESUMED,
        )
        if entry.kind is AddressKind.NODE and is_displaced:
            return True
        if pair[0] in self._declared or not self._is_as_found(sender, slot, entry):
            return False
        if was_in_tables or entry.kind is AddressKind.BROADCAST:
            return True
        if entry.kind is AddressKind.GROUP:
            is_excused = nodes[receiver].presence is Presence.PRESUMED or any(
                each.kind is AddressKind.GROUP and each.group == entry.group
                for table in self._former_tables(receiver)
                for each in table
            )
        else:
            is_ours = nodes[sender].presence is Presence.READ and sender in self._now.site.nodes
            is_excused = is_ours or not nodes[receiver].image.is_configured
        if is_excused:
            self.must_last.add(pair)
        return is_excused

    def _are_one_node(self, one: str, other: str) -> bool:
        heirs = self._before.heirs
        return node_name(heirs.get(one, one)) == node_name(heirs.get(other, other))

    def _is_as_found(self, name: str, slot: int, entry: AddressEntry) -> bool:
        """A restore gives a device that is out of service all of its entries."""
        is_idle = not self._before.nodes[name].image.is_configured
        return is_idle or any(t[slot : slot + 1] == (entry,) for t in self._former_tables(name))

    def _former_tables(self, name: str) -> list[tuple[AddressEntry, ...]]:
        names = (name, *self._predecessors.get(name, ()))
        return [self._before.nodes[each].image.tables.addresses for each in names]
