"""What another network tool would do to a simulated LON Stack EX, by the bytes of its requests."""

from lonform.lon.wire.frames import Frame, Kind, Unicast, UniqueId
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    EcsFields,
    NvEntry,
    Selection,
    Timers,
    encode_address,
)
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.extended_entries import nv_bytes, widen_address

TIMERS = Timers(repeat=2, retries=3, transmit=5)


def request(node, text, data=b""):
    """Returns the response. The tool has the key, and waits until the node has stored a write."""
    apdu, writes = bytes.fromhex(text) + data, len(node.writes)
    frame = Frame(Kind.REQUEST, b"", Unicast(0, 0), UniqueId(node.neuron_id), apdu)
    node.ignores_next_write = False
    hooks, node.network.on_write = node.network.on_write, []
    response = node.manage(apdu, Arrival(frame, None, authenticated=True))
    node.network.on_write = hooks
    del node.writes[writes:]  # those are for watching lonform
    node.store()
    return response


def command(node, text, data=b""):
    assert (response := request(node, text, data)) == b"\x30", response.hex()


def lock(node):
    """Changes nothing else: it adds zeros to a key."""
    command(node, "7081 02 0000 80", bytes(6))


def unlock(node):
    """Erases its tables, keys and dynamic NVs, and leaves it unconfigured."""
    command(node, "7020 01 02")


def write_address(node, index, entry):
    data = widen_address(encode_address(entry), entry.restriction)
    command(node, f"7025 03 {index:04x}", data)


def write_nv(node, index, entry):
    command(node, f"7025 05 {index:04x}", nv_bytes(entry))


def write_alias(node, index, alias):
    command(node, f"7025 06 {index:04x}", nv_bytes(alias.nv) + alias.primary.to_bytes(2))


def address_of(node):
    domain = node.image.domain(0)
    return AddressEntry(AddressKind.NODE, 0, domain.subnet, domain.node, timers=TIMERS)


def bind_by_source(sender, output, receiver, input_, selector):
    """The receiver ends up locked, and its input takes that selector from this sender alone."""
    to, source = _entry_for(sender, receiver), _entry_for(receiver, sender)
    sender.image.set_address(to, address_of(receiver))
    sender.image.set_nv(output, NvEntry(selector, True, to))
    write_address(receiver, source, address_of(sender))
    only_from_there = EcsFields(updates=Selection.BY_SOURCE, filter_only=True)
    write_nv(receiver, input_, NvEntry(selector, False, source, ecs=only_from_there))


def define_nv(node, name, *, output=False, snvt=95, length=2, index=None, elements=0, text=b""):
    """Returns its index, by default the first empty slot."""
    if index is None:
        index = next(nv.index for nv in node.interface.nvs if nv.is_empty_slot)
    command(node, f"7002 {index:04x} {elements:04x}", bytes([length, output << 4, 0x0E, snvt]))
    command(node, f"7006 02 {index:04x}", name.encode().ljust(16, b"\0"))
    if text:
        command(node, f"7006 03 {index:04x} {len(text) + 1:02x} 0000", text + b"\0")
    return index


def remove_nv(node, index):
    """Its aliases and address entries stay."""
    command(node, f"7003 {index:04x} 0001")


def _entry_for(node, peer):
    entries = list(enumerate(node.image.address_entries))[node.interface.message_tags :]
    usable = (address_of(peer), AddressEntry())
    return next(index for wanted in usable for index, entry in entries if entry == wanted)
