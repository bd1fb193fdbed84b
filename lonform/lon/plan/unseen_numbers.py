"""The groups and selectors that the binder must leave to devices which it cannot rewrite."""

from collections.abc import Collection

from lonform.lon.binder.problem import Unseen
from lonform.lon.state.image import bound_entries, groups_of
from lonform.lon.state.observed import GroupAddress
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.wiring import Wiring


def unseen_numbers(
    wiring: Wiring, closed: Collection[GroupAddress], left_alone: Collection[str]
) -> Unseen:
    """`closed` groups have a stranger in them. `left_alone` answer, and are not declared."""
    groups, strangers = set(closed), set(closed)
    selectors: set[int] = set()
    sent_to: set[GroupAddress] = set()
    for name, node in wiring.state.nodes.items():
        if node.presence in (Presence.REMEMBERED, Presence.REPLACED) or name in left_alone:
            tables = node.image.tables
            own, entries = groups_of(tables), [entry for *_, entry in bound_entries(tables)]
            groups.update(own)
            strangers.update(() if node.presence is Presence.REPLACED else own)
            selectors.update(entry.selector for entry in entries)
            used = {entry.address for entry in entries}
            sent_to.update(g for g, entry in own.items() if tables.addresses.index(entry) in used)
    # A silent node may have changed since its backup.
    quiet = () if wiring.state.silent else strangers - sent_to - {*closed, *wiring.vacancies}
    return Unseen(groups, strangers, selectors, bool(wiring.state.silent), quiet)
