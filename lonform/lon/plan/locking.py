"""What the lock of the extended command set (ECS) means for the binder, an heir and a restore."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.binder.problem import BindableNode
from lonform.lon.declared.references import Kept
from lonform.lon.plan.desired import inherited_tables
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.plan.waiting import Obstacle
from lonform.lon.state.command_sets import (
    command_set_address,
    is_to_be_unlocked,
    may_be_locked,
    why_not_to_unlock,
)
from lonform.lon.state.image import NetworkImage, Slot, bound_entries
from lonform.lon.state.observed import ObservedNode, node_address
from lonform.lon.state.wording import few, slot_name
from lonform.lon.wire.ecs_entries import ecs_slots, is_enumerated
from lonform.lon.wire.tables import (
    UNUSED_ADDRESS,
    AddressKind,
    Tables,
)

_LACKS_ECS = "it lacks the extended command set (ECS)"


def with_planned_lock(
    bindable: BindableNode, node: PlannableNode, selection: Selection
) -> BindableNode:
    """The binder keeps no entry that needs ECS on a node that is to be unlocked."""
    if not is_to_be_unlocked(node.declared, node.observed, selection):
        return bindable
    stays_locked = why_not_to_unlock(node.declared, node.observed) or _held_ecs_slots(bindable)
    return replace(bindable, is_locked=bool(stays_locked))


def heirs_that_need_a_lock(
    planned: Mapping[str, PlannableNode], kept: Mapping[str, Kept], selection: Selection
) -> dict[str, Obstacle]:
    """The replacements that would have to be locked for what is kept, and cannot be."""
    obstacles = {}
    for name, node in planned.items():
        if not (node.donor and node.donor.device.ecs_locked) or node.observed.ecs_locked:
            continue
        tables, own = inherited_tables(node), kept.get(name, Kept())
        if tables is None or may_be_locked(node.declared, node.observed, selection):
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


def excluded_lock(
    name: str, image: NetworkImage, now: ObservedNode, selection: Selection
) -> Obstacle | None:
    """For a node that cannot go back to that image without being locked."""
    address = command_set_address(node_address(name))
    is_in_the_way = selection.is_excluded(address) and not now.ecs_locked
    return Obstacle.excluded(address) if is_in_the_way and ecs_slots(image.tables) else None


def restorable(image: NetworkImage, now: ObservedNode) -> NetworkImage:
    """A backup's image as the device can take it. Raises if it cannot."""
    if now.tables is None or not (image.ecs_locked or now.has_ecs):
        return image
    tables = _with_address_count(image.tables, len(now.tables.addresses))
    if not now.has_ecs and ecs_slots(tables):
        raise LonformError(f"the backup has entries that it cannot take: {_LACKS_ECS}")
    if len(tables.nvs) == len(now.tables.nvs) and (image.ecs_locked or now.ecs_locked):
        # No flag of an NV that is not enumerated can be relied on to read back.
        pairs = zip(tables.nvs, now.tables.nvs, strict=True)
        nvs = (has if had[:3] == has[:3] and not is_enumerated(had) else had for had, has in pairs)
        tables = tables._replace(nvs=tuple(nvs))
    return image._replace(tables=tables, ecs_locked=now.ecs_locked)


def _with_address_count(tables: Tables, count: int) -> Tables:
    """A device may show more address entries while it is locked, and an older backup has 255."""
    if any(entry.kind for entry in tables.addresses[count:]):
        raise LonformError(f"the backup uses more than the {count} address entries that it has now")
    missing = (UNUSED_ADDRESS,) * (count - len(tables.addresses))
    return tables._replace(addresses=tables.addresses[:count] + missing)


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
