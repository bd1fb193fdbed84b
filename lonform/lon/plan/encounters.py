"""Where an old entry on one node would meet the entries of another, while a plan is half done."""

from collections.abc import Collection, Iterator, Mapping

from lonform.lon.binder.messages import End, ends_of
from lonform.lon.binder.problem import NvRef
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.plan.table_writes import stray_senders
from lonform.lon.verifier.tables import Pair
from lonform.lon.wire.tables import CLASSIC_FIELDS, Selection, Tables


def encounters(
    updates: Mapping[str, NodeUpdate], allowed: Collection[Pair], outdated: Collection[NvRef]
) -> Iterator[tuple[End, str]]:
    """Old entries, each with a node whose new entries it must not meet."""
    old = [end for name, u in updates.items() for end in ends_of(name, u.old.active_tables)]
    if not old:
        return
    new = [end for name, u in updates.items() for end in ends_of(name, u.new.active_tables)]
    meetings = list(_by_selector(old, new))
    if extended := [end for end in (*old, *new) if end.entry.ecs != CLASSIC_FIELDS]:
        selective = {end.entry.selector for end in extended if end.selection != Selection.ALWAYS}
        moving = [end for end in _while_moving(updates) if end.entry.selector in selective]
        meetings += [*_by_selector(moving, new + moving), *_by_selector(old, moving)]
        meetings += _by_index(updates, old, new)
    for stale, other in meetings:
        pair = (stale.nv, other) if stale.entry.output else (other, stale.nv)
        if pair not in allowed or stale.nv in outdated:
            yield stale, other[0]


def stray_encounters(updates: Mapping[str, NodeUpdate]) -> Iterator[tuple[str, str]]:
    """Nodes with a stray sender, each with a node that it reaches before or after its change."""
    for name, update in updates.items():
        strays = stray_senders(update.old.tables, update.new.tables)
        ends = ends_of(name, update.old.active_tables) if strays else ()
        for stray in (end for end in ends if end.slot in strays):
            for other, change in updates.items():
                states = filter(None, (change.old.active_tables, change.new.active_tables))
                if other != name and any(map(stray.reaches, states)):
                    yield name, other


def _by_selector(old: list[End], new: list[End]) -> Iterator[tuple[End, NvRef]]:
    holders: dict[tuple[int, bool], list[End]] = {}
    for end in old:
        holders.setdefault((end.entry.selector, end.entry.output), []).append(end)
    for end in new:
        for stale in holders.get((end.entry.selector, not end.entry.output), ()):
            if stale.nv[0] != end.nv[0] and (stale.gets_to(end) or end.gets_to(stale)):
                yield stale, end.nv


def _while_moving(updates: Mapping[str, NodeUpdate]) -> Iterator[End]:
    """The entries that stay bound while a node has its new address and its old address table."""
    for name, update in updates.items():
        old, new = update.old.active_tables, update.new.active_tables
        if old and new and old.domains != new.domains and old.addresses != new.addresses:
            staying = {end[:3] for end in ends_of(name, new)}
            ends = ends_of(name, old._replace(domains=new.domains))
            yield from (end for end in ends if end[:3] in staying)


def _by_index(
    updates: Mapping[str, NodeUpdate], old: list[End], new: list[End]
) -> Iterator[tuple[End, NvRef]]:
    """Such an entry meets whoever has the address, bound or not."""

    def targets(sender: End, nodes: Mapping[str, Tables | None]) -> Iterator[End]:
        index = sender.entry.ecs.remote_index
        for name, tables in nodes.items() if sender.goes_by_index else ():
            has_it = tables and index is not None and index < len(tables.nvs)
            if tables and has_it and name != sender.nv[0] and sender.reaches(tables):
                yield End((name, index or 0), ("nvs", index or 0), tables.nvs[index or 0], tables)

    before = {name: update.old.active_tables for name, update in updates.items()}
    after = {name: update.new.active_tables for name, update in updates.items()}
    yield from ((end, target.nv) for end in old for target in targets(end, after))
    yield from ((target, end.nv) for end in new for target in targets(end, before))
