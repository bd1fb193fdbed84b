"""Which node must change before which, for the sake of the message tags.

No selector tells a tag's messages apart, so midway its entry must not meet a node that it reaches
neither before nor after the plan:

    An old entry and a node that arrives there     the sender goes first
    A new entry and a node that is yet to leave    that node goes first

A sender also goes before a receiver that it follows. After an interruption, an entry for an address
that has been left would look like a connection to a stranger.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lonform.lon.features.goal import NodeUpdate
from lonform.lon.state.image import Slot
from lonform.lon.verifier.tables import Destination, accepted_by, destination_of
from lonform.lon.verifier.tags import tag_destinations
from lonform.lon.wire.tables import AddressKind, Tables


class Precedence(NamedTuple):
    first: str
    then: str
    # What `first` can clear beforehand instead. With nothing, it has to leave service.
    slots: list[Slot]


def tag_precedences(updates: Mapping[str, NodeUpdate]) -> list[Precedence]:
    """Those that are dearest to get round come first."""
    changes = list(_redirected(updates))
    if not changes:
        return []
    was_at = _hearers({name: update.old.active_tables for name, update in updates.items()})
    will_be_at = _hearers({name: update.new.active_tables for name, update in updates.items()})
    leavers, senders = [], []
    for name, number, old, new in changes:
        proper = {name} | was_at[old] | will_be_at[new]
        for other in sorted(was_at[new] - proper):
            leavers.append(Precedence(other, name, _memberships(updates[other], new)))
        own = _changed(updates[name], [number])
        is_following = own and new and old and old[0] is AddressKind.NODE
        left_behind = was_at[old] - will_be_at[old] - {name} if is_following else set()
        for other in sorted((will_be_at[old] - proper) | left_behind):
            senders.append(Precedence(name, other, own))
    return leavers + senders


def _redirected(
    updates: Mapping[str, NodeUpdate],
) -> Iterator[tuple[str, int, Destination | None, Destination | None]]:
    """Each tag that will send elsewhere, with where it sends now and then."""
    for name, update in updates.items():
        had = update.found.interface.message_tags if update.found.interface else 0
        if had or update.interface.message_tags:
            old = tag_destinations(update.old.active_tables, had)
            new = tag_destinations(update.new.active_tables, update.interface.message_tags)
            for number in sorted(old.keys() | new.keys()):
                if old.get(number) != new.get(number):
                    yield name, number, old.get(number), new.get(number)


def _hearers(tables: Mapping[str, Tables | None]) -> dict[Destination | None, set[str]]:
    hearers: dict[Destination | None, set[str]] = defaultdict(set)
    for name, each in tables.items():
        for destination in accepted_by(name, each) if each else ():
            hearers[destination].add(name)
    return hearers


def _memberships(update: NodeUpdate, group: Destination | None) -> list[Slot]:
    tables = update.old.tables
    slots = [
        slot
        for slot, entry in enumerate(tables.addresses)
        if entry.kind is AddressKind.GROUP and destination_of(tables, entry) == group
    ]
    return _changed(update, slots)


def _changed(update: NodeUpdate, slots: list[int]) -> list[Slot]:
    """None if one of them is to stay, since an interruption must not lose that."""
    old, new = update.old.tables.addresses, update.new.tables.addresses
    if any(old[slot : slot + 1] == new[slot : slot + 1] for slot in slots):
        return []
    return [("addresses", slot) for slot in slots]
