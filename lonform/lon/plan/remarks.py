"""What is worth knowing about one node's update, and is no difference."""

from collections.abc import Collection, Iterator, Mapping

from lonform.engine.plan import Remark
from lonform.lon.declared.references import Kept
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.plan.desired import inherited_tables
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.state.image import Slot, is_bound
from lonform.lon.state.keys import HALF_IN_CLEAR
from lonform.lon.state.observed import Donor, KeyMatch
from lonform.lon.state.wording import slot_name
from lonform.lon.verifier.gate import KEY_IS_LOST
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.wire.tables import (
    CLASSIC_ADDRESS_ENTRIES,
    AddressEntry,
    NvEntry,
    Tables,
    has_long_key,
)


def node_remarks(node: PlannableNode, update: NodeUpdate, kept: Kept) -> list[Remark]:
    if not update.has_steps or node.declared.is_absent:
        return []
    reasons = [*key_remarks(update), *_priority(update)]
    if not (node.is_in_service and node.is_at_its_address):
        reasons += (
            _inheritance(node, update, node.donor, kept) if node.donor else _unbound(node, kept)
        )
    return [Remark(update.resource, reason) for reason in reasons]


def address_remarks(updates: Mapping[str, NodeUpdate], state: SiteState) -> Iterator[Remark]:
    """An undeclared device that does not answer is taken to be gone, and its address to be free."""
    gone = {
        address: node.neuron_id.hex().upper()
        for name, node in state.nodes.items()
        if node.presence is Presence.REPLACED and name not in updates
        for address in node.addresses
    }
    for update in updates.values() if gone else ():
        taken = set(update.new.addresses).difference(update.old.addresses)
        for neuron_id in sorted({gone[address] for address in taken & gone.keys()}):
            reason = f"{neuron_id} had its address last, and is silent. If it returns, apply again"
            yield Remark(update.resource, reason)


def key_remarks(update: NodeUpdate) -> Iterator[str]:
    old, new, found = update.old, update.new, update.found
    if not all(update.keys.values()):
        yield "its first key crosses the wire in clear: do this on a network you trust"
    if found.addresses and any(found.keys[i : i + 1] == (KeyMatch.OTHER,) for i in update.keys):
        yield KEY_IS_LOST
    yield from _long_key_remarks(update)
    is_large = len(new.tables.addresses) > CLASSIC_ADDRESS_ENTRIES
    has_keyless_commands = update.interface.host_based or is_large
    if old.authenticate and new.tables.domains != old.tables.domains and not has_keyless_commands:
        yield "its key may cross the wire in clear with its new address"


def _long_key_remarks(update: NodeUpdate) -> Iterator[str]:
    found, first = update.found, update.new.tables.domains[:1]
    is_foreign = any(key.is_foreign_and_long for key in found.keys)
    gets_long_key = found.long_keys and any(e and found.long_keys.is_long_in(e.id) for e in first)
    former_keys = update.former.keys if update.former else ()
    if update.keys and is_foreign:
        fate = "gets the manifest's" if gets_long_key else "goes back to 48 bits"
        yield f"it is set up for a 96-bit key, which no backup holds, and {fate}"
    elif not is_foreign and any(key.is_foreign_and_long for key in former_keys):
        yield "it had a 96-bit key, which no backup holds"
    if gets_long_key and update.keys.get(0):
        was_long = found.raw and has_long_key(found.raw.domains[0])
        if not (was_long and found.keys[0] in (KeyMatch.PREVIOUS, KeyMatch.PADDED)):
            yield HALF_IN_CLEAR


def _priority(update: NodeUpdate) -> Iterator[str]:
    new = update.new
    sends_priority = any(nv.priority and nv.address is not None for nv in new.tables.nvs)
    if sends_priority and not new.priority_slot and new != update.old:
        yield "it sends with priority but has no 'priority_slot', so it gains little"


def _inheritance(
    node: PlannableNode, update: NodeUpdate, donor: Donor, kept: Kept
) -> Iterator[str]:
    model, old = node.declared.model, donor.device
    entries = _entries_in_use(node, old.tables, kept) if old.tables else {}
    carried = [name for name in entries if inherited_tables(node)]
    lost = [name for name in entries if name not in carried]
    if model.location is None and old.location.strip(b"\0 "):
        carried.append("its location")
    if model.priority_slot is None and old.priority_slot:
        is_carried = update.new.priority_slot == old.priority_slot
        (carried if is_carried else lost).append("its priority slot")
    if carried:
        yield f"carried over from {donor.source}: {', '.join(carried)}"
    if lost:
        yield f"not carried over from {donor.source}, for want of room: {', '.join(lost)}"
    if donor.backup and (unused := _kept_names(node, kept, but=entries.values())):
        yield f"kept, and unused in backup {donor.backup}: {unused}. Anything bound since is lost"


def _unbound(node: PlannableNode, kept: Kept) -> Iterator[str]:
    """A device that is new under a name with `keep` may replace one that nothing knows of."""
    names = _kept_names(node, kept, but=_entries_in_use(node, node.tables, kept).values())
    if names and not node.is_in_service:
        yield (
            f"kept, and unused on this device: {names}. If it replaces another, what "
            "that one had there is lost: it does not answer, and no backup has it"
        )


def _kept_names(node: PlannableNode, kept: Kept, but: Collection[Slot]) -> str:
    return ", ".join(slot_name(s, node.interface.label) for s in _slots(kept) if s not in but)


def _entries_in_use(node: PlannableNode, tables: Tables, kept: Kept) -> dict[str, Slot]:
    """The kept entries and message tags that hold something, by name."""
    label = node.interface.label
    slots = {f"the kept {slot_name(slot, label)}": slot for slot in _slots(kept)}
    slots |= {f"tag#{index}": ("addresses", index) for index in range(node.interface.message_tags)}

    def is_used(table: str, index: int) -> bool:
        entry = next(iter(getattr(tables, table)[index : index + 1]), None)
        if isinstance(entry, AddressEntry):
            return bool(entry.kind)
        if isinstance(entry, NvEntry):
            return is_bound(entry) or any(a and a.primary == index for a in tables.aliases)
        return entry is not None

    return {name: slot for name, slot in slots.items() if is_used(*slot)}


def _slots(kept: Kept) -> list[Slot]:
    return [
        (table, index) for table, indexes in kept._asdict().items() for index in sorted(indexes)
    ]
