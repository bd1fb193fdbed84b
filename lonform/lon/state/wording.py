"""Table entries, states and settings in words."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from lonform.engine.plan import JsonObject
from lonform.lon.declared.notation import location_text
from lonform.lon.state.image import Entry, NetworkImage, Slot, is_bound
from lonform.lon.state.observed import KeyMatch
from lonform.lon.state.routers import SideState, spans
from lonform.lon.wire.tables import (
    CLASSIC_FIELDS,
    RECEIVE_MS,
    TRANSMIT_MS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    EcsFields,
    NodeState,
    NvEntry,
    Restriction,
    Selection,
    Service,
)
from lonform.phrases import abridged

_SERVICE_WORDS = {service: service.name.lower() for service in Service}
_KEY_WORDS = {KeyMatch.CURRENT: "key", KeyMatch.PREVIOUS: "previous_key"}
_RESTRICTION_WORDS = {
    Restriction.NONE: "",
    Restriction.SEND_ONLY: ", send only",
    Restriction.NO_ACKNOWLEDGEMENT: ", does not acknowledge",
    Restriction.RESERVED: ", unknown restriction",
}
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
        text += " in the second domain" if entry.domain == 1 else f" in domain#{entry.domain}"
    if entry.kind is AddressKind.GROUP:
        text += f", member {entry.member} of {entry.size}" if entry.size else ", open"
        text += f"{_RESTRICTION_WORDS[entry.restriction]}, receive {RECEIVE_MS[receive]} ms"
    return (
        f"{text}, transmit {TRANSMIT_MS[transmit]} ms, repeat {TRANSMIT_MS[repeat]} ms, "
        f"{retries} retries"
    )


@lru_cache(maxsize=32768)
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
    return text if entry.ecs == CLASSIC_FIELDS else ", ".join([text, *_ecs_words(entry.ecs)])


def _ecs_words(fields: EcsFields) -> Iterator[str]:
    for name in ("updates", "polls", "responses"):
        if selection := getattr(fields, name):
            yield f"{name} by source" if selection is Selection.BY_SOURCE else f"no {name}"
    for flag in ("filter_only", "write_by_index", "read_by_index", "remote_authentication"):
        if getattr(fields, flag):
            yield flag.replace("_", " ")
    if fields.remote_index is not None:
        yield f"remote NV #{fields.remote_index}"


def settings_of(image: NetworkImage, keys: Sequence[KeyMatch]) -> JsonObject:
    """A node's own settings, by the names that plans and `drift.ignore` use."""
    domains = enumerate(image.tables.domains)
    return {
        "state": state_text(image),
        **{f"domain#{i}": domain_text(entry) if entry else "unused" for i, entry in domains},
        "location": location_text(image.location),
        "authenticate": image.authenticate,
        "priority_slot": image.priority_slot,
        "receive_timer": f"{RECEIVE_MS[image.non_group_timer]} ms",
        **{f"domain#{i} key": _KEY_WORDS.get(key, "another key") for i, key in enumerate(keys)},
    }


def side_settings(side: SideState) -> JsonObject:
    """A router side's settings. Its tables are named `subnets.0` and so on, by domain index."""
    addresses = [f"{d.subnet}/{d.node} in '{d.id}'" for d in side.domains if d]
    settings = {
        "state": side_state_text(side),
        "algorithm": "temporary bridge" if side.bridging else side.algorithm.name.lower(),
        "domains": ", ".join(addresses) or "none",
    }
    for index, tables in enumerate(zip(side.active or (), side.stored or (), strict=False)):
        for kind in ("subnets", "groups"):
            active, stored = (spans(getattr(table, kind)) for table in tables)
            text = active if active == stored else f"{active} ({stored} after a reset)"
            settings[f"{kind}.{index}"] = text
    return settings


def side_state_text(side: SideState) -> str:
    if side.state.is_configured:
        return "online" if side.online else "offline"
    return side.state.name.lower()


def few(texts: Sequence[str], most: int = 4) -> str:
    """A list for a summary, which ends in "and 3 more" if it is long."""
    return abridged(texts, most if len(texts) <= most else most - 1)
