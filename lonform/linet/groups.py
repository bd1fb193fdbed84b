"""The 14 group types, and what can safely be done with each."""

import re
from typing import Self

from lonform.manifest.types import Choice

GROUP_IDS = range(1, 201)
MAX_NODES = 200


class GroupType(Choice):
    """In the order of their codes."""

    NONE = "none"
    TOGGLE = "toggle"
    DIMMER = "dimmer"
    IOGROUP = "iogroup"
    XLAMP = "xlamp"
    LMON = "lmon"
    XDELAY = "xdelay"
    WCALL = "wcall"
    DATA_EXCHANGE = "data-exchange"
    DATA8 = "data8"
    DATA12 = "data12"
    DATA16 = "data16"
    AD_STATE = "ad-state"
    CONTROL = "control"

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        """The specification's own spellings, AD/STATE and DATA EXCH., are accepted too."""
        word = re.sub(r"[ /_]", "-", str(value).casefold()).removesuffix(".")
        return super()._missing_("data-exchange" if word == "data-exch" else word)

    @property
    def code(self) -> int:
        return _CODES[self]


TYPES = dict(enumerate(GroupType))
_CODES = {kind: code for code, kind in TYPES.items()}

# The manifest key of a group's `d` line, and its largest value.
PARAMETERS = {GroupType.XDELAY: ("delay", 0xFFFF), GroupType.CONTROL: ("setpoint", 0xFFF)}

# The types whose live value can be written and read back, each with its largest value.
VALUE_LIMITS = {
    GroupType.TOGGLE: 1,
    GroupType.DIMMER: 1,
    GroupType.IOGROUP: 1,
    GroupType.DATA8: 0xFF,
    GroupType.DATA12: 0xFFF,
    GroupType.DATA16: 0xFFFF,
}
SWITCHED = {GroupType.TOGGLE, GroupType.DIMMER, GroupType.IOGROUP, GroupType.AD_STATE}
ANALOG = {GroupType.AD_STATE, GroupType.CONTROL}
READABLE_OVER_SERIAL = {*VALUE_LIMITS, *ANALOG}


def can_hold(kind: GroupType | None, value: int) -> bool:
    """Whether that value can be written to such a group, and read back."""
    return kind in VALUE_LIMITS and 0 <= value <= VALUE_LIMITS[kind]


def type_name(code: int) -> str:
    return str(TYPES.get(code, f"type {code}"))


def value_text(kind: GroupType | None, value: int) -> str:
    """`on` or `off` where that is what the number means, and otherwise the raw number."""
    if kind in (GroupType.TOGGLE, GroupType.DIMMER) and value in (0, 1):
        return "on" if value else "off"
    return str(value)
