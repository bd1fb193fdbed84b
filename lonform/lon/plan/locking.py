"""Keeps the entries that need the extended command set (ECS) off devices that can do without.

A node that is to end up unlocked is given to the binder as the classic commands would see it: with
255 address entries at most, and without the ECS fields of its old tables or its predecessor's. It
gets the rest of its address table only if the bindings do not fit otherwise. What is someone
else's stays as it is, and the node is then locked for that.
"""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace

from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.binder.bind import bind
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import BindableNode, DoesNotFit, Problem
from lonform.lon.declared.references import Kept
from lonform.lon.plan.desired import inherited_tables
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.plan.waiting import Obstacle
from lonform.lon.state.command_sets import (
    command_set_address,
    is_declared_classic,
    is_to_be_unlocked,
    why_not_to_unlock,
)
from lonform.lon.state.image import NetworkImage, Slot, bound_entries, with_addresses_as_in
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.wording import few, slot_name
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS, ecs_slots, is_enumerated
from lonform.lon.wire.tables import (
    CLASSIC_FIELDS,
    UNUSED_ADDRESS,
    AddressKind,
    NvEntry,
    Restriction,
    Tables,
)

_log = logging.getLogger(__name__)

_LACKS_ECS = "it lacks the extended command set (ECS)"


def bind_sparing_locks(
    problem: Problem, planned: Mapping[str, PlannableNode], selection: Selection
) -> dict[str, NodeLayout]:
    """`bind`, with as few entries that need ECS as will do. Raises DoesNotFit."""
    whole = problem.nodes
    nodes = {
        name: replace(whole[name], live=_as_classic(whole[name].live))
        for name, node in planned.items()
        if name in whole and _is_to_do_without(node, whole[name], selection)
    }
    if not nodes:
        return bind(problem)
    lockable = {
        name
        for name in nodes
        if len(whole[name].live.addresses) > REACH_WITHOUT_ECS
        and _may_lock(planned[name], selection)
    }
    while True:
        try:
            layouts = bind(replace(problem, nodes={**whole, **nodes}))
            break
        except DoesNotFit as refusal:
            if not lockable:
                raise
            short = lockable.intersection(each.table.owner for each in refusal.shortages)
            for name in sorted(short or lockable):
                _log.info("%s gets the address entries that only ECS reaches", name)
                live = with_addresses_as_in(nodes[name].live, whole[name].live)
                nodes[name] = replace(nodes[name], live=live)
                lockable.remove(name)
    for name in nodes.keys() & layouts.keys():
        tables = with_addresses_as_in(layouts[name].tables, whole[name].live)
        layouts[name] = layouts[name]._replace(tables=tables)
    return layouts


def heirs_that_need_a_lock(
    planned: Mapping[str, PlannableNode], kept: Mapping[str, Kept], selection: Selection
) -> dict[str, Obstacle]:
    """The replacements that would have to be locked for what is kept, and cannot be."""
    obstacles = {}
    for name, node in planned.items():
        if not (node.donor and node.donor.device.ecs_locked) or node.observed.ecs_locked:
            continue
        tables, own = inherited_tables(node), kept.get(name, Kept())
        if tables is None or _may_lock(node, selection):
            continue
        theirs = BindableNode(node.interface, (), tables, own.nvs, own.addresses, own.aliases)
        if slots := _held_ecs_slots(theirs):
            names = few([slot_name(slot, node.interface.label) for slot in slots])
            cause = "it may not be locked" if node.observed.has_ecs else _LACKS_ECS
            address = node.declared.resource
            obstacles[address] = Obstacle(
                address,
                f"only ECS can carry over {names} from {node.donor.source}, and {cause}. "
                "Check its 'command_set', or declare those bindings in place of 'keep'",
            )
    return obstacles


def restorable(image: NetworkImage, now: ObservedNode) -> NetworkImage:
    """A backup's image as the device can take it. Raises if it cannot."""
    if now.tables is None or not (image.ecs_locked or now.has_ecs):
        return image
    tables = with_addresses_as_in(image.tables, now.tables)
    if not now.has_ecs and ecs_slots(tables):
        raise LonformError(f"the backup has entries that it cannot take: {_LACKS_ECS}")
    if len(tables.nvs) == len(now.tables.nvs) and (image.ecs_locked or now.ecs_locked):
        # No flag of an NV that is not enumerated can be relied on to read back.
        pairs = zip(tables.nvs, now.tables.nvs, strict=True)
        nvs = (has if had[:3] == has[:3] and not is_enumerated(had) else had for had, has in pairs)
        tables = tables._replace(nvs=tuple(nvs))
    return image._replace(tables=tables, ecs_locked=now.ecs_locked)


def _is_to_do_without(node: PlannableNode, bindable: BindableNode, selection: Selection) -> bool:
    found, declared = node.observed, node.declared
    if found.ecs_locked:
        unlocks = is_to_be_unlocked(declared, found, selection)
        return unlocks and not (why_not_to_unlock(declared, found) or _held_ecs_slots(bindable))
    if node.donor and node.donor.device.ecs_locked:
        return not (_may_lock(node, selection) and _held_ecs_slots(bindable))
    return len(bindable.live.addresses) > REACH_WITHOUT_ECS


def _may_lock(node: PlannableNode, selection: Selection) -> bool:
    is_excluded = selection.is_excluded(command_set_address(node.declared.resource))
    return node.observed.has_ecs and not (is_declared_classic(node.declared) or is_excluded)


def _held_ecs_slots(node: BindableNode) -> list[Slot]:
    """Those that the binder leaves alone. Any group may feed a held NV."""
    tables = node.live
    held = {(table, i) for table, i, nv, _ in bound_entries(tables) if nv in node.held_nvs}
    held.update(("aliases", index) for index in node.held_aliases)
    addresses: Collection[int] = {*node.held_addresses, *range(node.interface.message_tags)}
    held.update(
        ("addresses", index)
        for index, entry in enumerate(tables.addresses)
        if index in addresses or (node.held_nvs and entry.kind is AddressKind.GROUP)
    )
    return [slot for slot in ecs_slots(tables) if slot in held]


def _as_classic(tables: Tables) -> Tables:
    def classic(entry: NvEntry) -> NvEntry:
        is_lost = entry.ecs.filter_only or (entry.address or 0) >= REACH_WITHOUT_ECS
        return entry._replace(address=None if is_lost else entry.address, ecs=CLASSIC_FIELDS)

    addresses = (
        entry._replace(restriction=Restriction.NONE)
        if entry.domain < len(tables.domains)
        else UNUSED_ADDRESS
        for entry in tables.addresses[:REACH_WITHOUT_ECS]
    )
    return Tables(
        tables.domains,
        tuple(addresses),
        tuple(map(classic, tables.nvs)),
        tuple(alias and alias._replace(nv=classic(alias.nv)) for alias in tables.aliases),
    )
