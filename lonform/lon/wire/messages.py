"""Recognise the message in an APDU that is not a response."""

from lonform.errors import Malformed
from lonform.lon.wire import diagnostics, dynamic_nvs, ecs, expanded, management
from lonform.lon.wire.application import FIRST_DIAGNOSTIC_CODE, ApplicationMessage, NvPoll, NvUpdate
from lonform.lon.wire.request import Message

_LONGEST_PREFIX = 3
_TYPES: dict[bytes, type[Message]] = {
    member.prefix: member
    for module in (diagnostics, dynamic_nvs, expanded, ecs, management)
    for member in vars(module).values()
    if isinstance(member, type) and issubclass(member, Message) and hasattr(member, "prefix")
}


def decode_message(apdu: bytes) -> Message:
    """Raises Malformed for an unknown code, a router's among them, and for a wrong length."""
    if not apdu:
        raise Malformed("a message is empty")
    if apdu[0] < FIRST_DIAGNOSTIC_CODE:
        return ApplicationMessage.decode(apdu)
    if apdu[0] & 0x80:
        return NvPoll.decode(apdu) if apdu[0] & 0x40 else NvUpdate.decode(apdu)
    for length in range(1, _LONGEST_PREFIX + 1)[::-1]:
        if message_type := _TYPES.get(apdu[:length]):
            return message_type.decode(apdu)
    raise Malformed(f"message code {apdu[0]:#04x} is not known")


def title_of_code(code: int) -> str | None:
    """None for a code that is unknown, or that several messages share."""
    titles = [kind.title() for prefix, kind in _TYPES.items() if prefix[:1] == bytes([code])]
    return titles[0] if len(titles) == 1 else None
