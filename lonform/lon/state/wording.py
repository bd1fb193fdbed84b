"""Table entries and node states in words."""

from collections.abc import Callable
from functools import lru_cache

from lonform.lon.plan.table_writes import Entry, Slot
from lonform.lon.state.image import NetworkImage, is_bound
from lonform.lon.wire.tables import (
    RECEIVE_MS,
    TRANSMIT_MS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Service,
)

_SERVICE_WORDS = {service: service.name.lower() for service in Service}
_ENTRY_NAMES = {"domains": "domain", "addresses": "address", "aliases": "alias"}


def slot_name(slot: Slot, nv_label: Callable[[int], str]) -> str:
    table, index = slot
    return nv_label(index) if table == "nvs" else f"{_ENTRY_NAMES[table]}#{index}"


def entry_text(entry: Entry, nv_label: Callable[[int], str]) -> str:
    if isinstance(entry, NvEntry):
        return _nv_text(entry)
    if isinstance(entry, AddressEntry):
        return _address_text(entry)
    if isinstance(entry, AliasEntry):
        return f"for {nv_label(entry.primary)}, {_nv_text(entry.nv)}"
    return domain_text(entry) if entry else "unused"


def domain_text(entry: DomainEntry) -> str:
    name = entry.id.hex().upper() or "of length 0"
    return f"{entry.subnet}/{entry.node} in domain {name}{' (clone)' if entry.clone else ''}"


def state_text(image: NetworkImage) -> str:
    if image.state is NodeState.CONFIGURED:
        return "online" if image.online else "soft-offline"
    return "offline" if image.state is NodeState.HARD_OFFLINE else image.state.name.lower()


@lru_cache(maxsize=4096)
def destination_text(entry: AddressEntry) -> str:
    if entry.kind is AddressKind.NODE:
        return f"unicast to {entry.subnet}/{entry.node}"
    if entry.kind is AddressKind.GROUP:
        return f"group {entry.group}"
    if entry.kind is AddressKind.BROADCAST:
        return f"broadcast to subnet {entry.subnet}" if entry.subnet else "domain broadcast"
    return entry.kind.name.lower()


@lru_cache(maxsize=4096)
def _address_text(entry: AddressEntry) -> str:
    text = destination_text(entry)
    if entry.kind in (AddressKind.UNUSED, AddressKind.INVALID):
        return text
    repeat, retries, receive, transmit = entry.timers
    if entry.domain:
        text += " in the second domain"
    if entry.kind is AddressKind.GROUP:
        text += f", member {entry.member} of {entry.size}" if entry.size else ", open"
        text += f", receive {RECEIVE_MS[receive]} ms"
    return (
        f"{text}, transmit {TRANSMIT_MS[transmit]} ms, repeat {TRANSMIT_MS[repeat]} ms, "
        f"{retries} retries"
    )


@lru_cache(maxsize=65536)
def _nv_text(entry: NvEntry) -> str:
    text = f"selector 0x{entry.selector:04X}"
    if not is_bound(entry):
        return f"unbound ({text})"
    if entry.address is not None:
        text += f", address {entry.address}"
    if entry.output:
        text += f", {_SERVICE_WORDS[entry.service]}"
    if entry.turnaround or entry.authenticated or entry.priority:
        flags = ("turnaround", "authenticated", "priority")
        text += "".join(f", {flag}" for flag in flags if getattr(entry, flag))
    return text
