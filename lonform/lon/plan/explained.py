"""Presumed devices that are no strangers, but nodes of the goal at another moment.

A node may be about to take the place that its peer points at: it replaces a dead one that no backup
knows, or an interrupted apply did not get to it. Or it has left that place, in a change of domain
ID that was interrupted before its peer followed.
"""

from collections import Counter
from collections.abc import Iterator

from lonform.lon.features.goal import Goal
from lonform.lon.state.image import NetworkImage, bound_entries, groups_of
from lonform.lon.state.observed import GroupAddress, NodeAddress
from lonform.lon.verifier.destinations import Destination, destination_of
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.wiring import Wiring
from lonform.lon.wire.tables import Tables


def without_the_explained(wiring: Wiring, goal: Goal) -> Wiring:
    state = wiring.state
    presumed = {n: node for n, node in state.nodes.items() if node.presence is Presence.PRESUMED}
    if not presumed and not wiring.vacancies:
        return wiring
    members: Counter[GroupAddress] = Counter()
    listening: set[tuple[NodeAddress, int]] = set()
    moved = list(_before_they_moved(wiring, goal))
    for now, then in [*((update.old, update.new) for update in goal.nodes.values()), *moved]:
        members.update(groups_of(then.tables).keys() - groups_of(now.tables))
        for address in set(then.addresses).difference(now.addresses, goal.intent.occupied):
            listening.update((address, entry.selector) for *_, entry in bound_entries(then.tables))
    filled = {
        group
        for group, count in wiring.vacancies.items()
        if members[group] == count and not state.silent and group not in state.other_groups
    }
    sent = {update for _, then in moved for update in _updates_of(then.tables)}
    names = [
        name
        for name, node in presumed.items()
        if not filled.isdisjoint(groups_of(node.image.tables))
        or (node.addresses[0], node.image.tables.nvs[0].selector) in listening
        or not sent.isdisjoint(_updates_of(node.image.tables))
    ]
    return wiring.without(names, filled) if names or filled else wiring


def _updates_of(tables: Tables) -> Iterator[tuple[Destination | None, int]]:
    """Where its outputs send, and with which selector."""
    for *_, entry in bound_entries(tables):
        if entry.output and entry.address is not None and entry.address < len(tables.addresses):
            yield destination_of(tables, tables.addresses[entry.address]), entry.selector


def _before_they_moved(wiring: Wiring, goal: Goal) -> Iterator[tuple[NetworkImage, NetworkImage]]:
    """Each node's image, with the one that it had under a former domain ID."""
    former = _former_ids(goal)
    for node in wiring.state.nodes.values() if former else ():
        now = node.image
        if node.presence is Presence.READ and now.is_configured:
            domains = (d and d._replace(id=former.get(d.id, d.id)) for d in now.tables.domains)
            then = now._replace(tables=now.tables._replace(domains=tuple(domains)))
            if wiring.state.other_addresses.keys().isdisjoint(then.addresses):
                yield now, then


def _former_ids(goal: Goal) -> dict[bytes, bytes]:
    """The undeclared domain IDs that nodes are yet to leave, by the ID that takes their place."""
    return {
        new.id: old.id
        for update in goal.nodes.values()
        if (tables := (update.donor.device if update.donor else update.found).tables)
        for old, new in zip(tables.domains, update.new.tables.domains, strict=False)
        if old and new and old.id != new.id and old.id not in goal.domains
    }
