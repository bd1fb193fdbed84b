"""Frames and messages in words, for the log.

Nothing here knows what is secret. The caller zeroes that, and says how many final bytes it was.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum

from lonform.errors import DeviceError, Malformed
from lonform.lon.wire import ecs, ecs_entries, expanded, management, router, tables
from lonform.lon.wire.frames import Broadcast, Destination, Frame, Group, GroupAnswer, UniqueId
from lonform.lon.wire.messages import decode_message, title_of_code
from lonform.lon.wire.request import Message, Request, failure_code
from lonform.lon.wire.structures import DomainRecord

_ESCAPE = bytes([router.FAR_SIDE_ESCAPE])


def _nv_or_alias(data: bytes) -> object:
    return tables.decode_nv(data) if len(data) == 3 else tables.decode_alias(data)


# How to read the table entry that a message, or its response, carries as bytes.
_ENTRIES: dict[type[Message], Callable[[bytes], object]] = {
    management.UpdateDomain: tables.decode_domain,
    management.UpdateAddress: tables.decode_address,
    management.QueryAddress: tables.decode_address,
    management.UpdateNvConfig: _nv_or_alias,
    management.QueryNvConfig: _nv_or_alias,
    expanded.UpdateDomainWithoutKey: tables.decode_domain,
    expanded.QueryDomainWithoutKey: tables.decode_domain,
    expanded.UpdateExpandedNv: tables.decode_nv,
    expanded.QueryExpandedNv: tables.decode_nv,
    expanded.UpdateExpandedAlias: expanded.decode_expanded_alias,
    expanded.QueryExpandedAlias: expanded.decode_expanded_alias,
}
_ECS_ENTRIES: dict[int, Callable[[bytes], object]] = {
    ecs.Resource.ADDRESS: ecs_entries.decode_address,
    ecs.Resource.NV_CONFIGURATION: ecs_entries.decode_nv,
    ecs.Resource.ALIAS: ecs_entries.decode_alias,
}
# Left out of an entry, since most have nothing else.
_CLASSIC = ("ecs", tables.CLASSIC_FIELDS), ("restriction", tables.Restriction.NONE)
_ENUMERATIONS: dict[tuple[type[Message], str], type[Enum]] = {
    (management.ReadMemory, "memory"): management.Memory,
    (management.WriteMemory, "memory"): management.Memory,
    (management.QueryId, "selection"): management.Selection,
    (management.SetNodeMode, "mode"): management.Mode,
    (management.SetNodeMode, "state"): tables.NodeState,
    (router.SetRouterMode, "mode"): router.RouterMode,
}


def describe_header(frame: Frame) -> str:
    flags = [n for n in ("authenticated", "priority", "alternate_path") if getattr(frame, n)]
    return " ".join(
        [
            f"{frame.kind.name.lower()} #{frame.transaction}",
            f"{_address(frame.source)} -> {_address(frame.destination)}",
            f"domain={_words(frame.domain)}",
            *flags,
        ]
    )


def describe_message(apdu: bytes, hidden: int = 0) -> str:
    side = "for the far side, " if apdu.startswith(_ESCAPE) else ""
    if (message := _recognise(apdu)) is None:
        title = title_of_code(int.from_bytes(apdu.lstrip(_ESCAPE)[:1])) or "an unknown message"
        return f"{side}{title} {_bytes(apdu, hidden)}"
    words = [message.title()]
    # What is hidden is all the fields, or else a part of the last. A domain entry ends in its key.
    if hidden < len(apdu.lstrip(_ESCAPE)) - len(message.prefix):
        values = list(vars(message).items())
        if hidden:
            values = [(n, v) for n, v in values if not isinstance(v, bytes | tuple) or n == "entry"]
        words += [f"{name}={_field(message, name, value)}" for name, value in values]
    return f"{side}{' '.join(words)} {_bytes(apdu, hidden)}"


def describe_response(apdu: bytes, request: bytes, hidden: int = 0) -> str:
    """`request` is the APDU that it seems to answer, or empty."""
    message, words = _recognise(request), "to an unknown request"
    if isinstance(message, Request):
        words = f"{message.title()} {_outcome(message, apdu, hidden)}"
    elif message:
        words = f"to {message.title()}"
    return f"{words} {_bytes(apdu, hidden)}"


def _outcome(request: Request[object], apdu: bytes, hidden: int) -> str:
    if apdu[:1] == failure_code(request.prefix[0]):
        reason = ecs.reason_text(apdu) if isinstance(request, ecs.ExtendedCommand) else ""
        return f"refused{reason}"
    try:
        response = request.decode_response(apdu)
    except DeviceError:
        return "gets an answer that does not fit"
    if isinstance(response, DomainRecord) and hidden < len(response.data):
        return f"gives {_entry(tables.decode_domain, response.data)}"
    if response is None or hidden:
        return "done"
    if isinstance(response, bytes) and isinstance(request, ecs.ExtendedCommand):
        return f"gives {_indexed(request.resource, response)}" if response else "done"
    if isinstance(response, bytes) and (decode := _ENTRIES.get(type(request))):
        return f"gives {_entry(decode, response)}"
    return f"gives {_words(response)}"


def _recognise(apdu: bytes) -> Message | None:
    for decode in (decode_message, router.decode_router_message):
        with suppress(Malformed):
            return decode(apdu.lstrip(_ESCAPE))
    return None


def _field(message: Message, name: str, value: object) -> str:
    if name == "entry" and isinstance(value, bytes):
        return _entry(_ENTRIES.get(type(message), bytes), value)
    if isinstance(message, ecs.ExtendedCommand):
        if name == "data":
            return f"({_indexed(message.resource, message.data)})"
        with suppress(ValueError):
            value = ecs.Resource(message.resource)
    if enumeration := _ENUMERATIONS.get((type(message), name)):
        with suppress(ValueError):
            value = enumeration(value)
    return f"{value:#06x}" if name in ("offset", "selector") else _words(value)


def _indexed(resource: int, data: bytes) -> str:
    """An index of the extended command set, and the entry or the other bytes that follow it."""
    if resource == ecs.Resource.NODE:
        return _words(data)
    index, rest = f"#{int.from_bytes(data[:2])}", data[2:]
    decode = _ECS_ENTRIES.get(resource, bytes) if len(rest) > 2 else bytes
    return f"{index} {_entry(decode, rest)}" if rest else index


def _entry(decode: Callable[[bytes], object], data: bytes) -> str:
    try:
        entry = decode(data)
    except Malformed as error:
        return f"({error})"
    return "unused" if entry is None else _words(entry)


def _words(value: object) -> str:
    if isinstance(value, Enum):
        return str(value.name).lower()
    if isinstance(value, bytes):
        return value.hex().upper() or '""'
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        named = [each for each in zip(value._fields, value, strict=True) if each not in _CLASSIC]
    elif is_dataclass(value):
        named = [(each.name, getattr(value, each.name)) for each in fields(value) if each.repr]
    else:
        return str(value)
    pairs = (f"{n}={v:#06x}" if n == "selector" else f"{n}={_words(v)}" for n, v in named)
    return f"({' '.join(pairs)})"


def _bytes(apdu: bytes, hidden: int) -> str:
    left_out = f" and {hidden} bytes left out" if hidden else ""
    return f"[{apdu[: len(apdu) - hidden].hex(' ')}{left_out}]"


def _address(address: Destination) -> str:
    if isinstance(address, UniqueId):
        return address.neuron_id.hex().upper()
    if isinstance(address, Group):
        return f"group {address.group}"
    if isinstance(address, Broadcast):
        return f"subnet {address.subnet}" if address.subnet else "all"
    member = ""
    if isinstance(address, GroupAnswer):
        member = f" as member {address.member} of group {address.group}"
    return f"{address.subnet}/{address.node}{member}"
