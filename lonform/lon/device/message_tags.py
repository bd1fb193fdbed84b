"""A device's message tags, and how they are numbered among its NVs as ends of a connection.

Tag n is address entry n. It has no selector, so whatever a node hears of any tag arrives at one
place, `msg_in`. A connection thus runs from `(sender, tag_end(n))` to `(receiver, MSG_IN)`. Those
numbers lie beyond every NV index, even one that a damaged alias names.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

_FIRST_TAG = 0x1_0000
MSG_IN = 0x2_0000
MSG_IN_NAME = "msg_in"
_BY_INDEX = re.compile(r"tag#([0-9]{1,4})")


class MessageTag(NamedTuple):
    """As a type describes it. A device tells only how many it has."""

    number: int
    name: str
    bindable: bool = True


def tag_end(number: int) -> int:
    return _FIRST_TAG + number


def tag_number(end: int) -> int:
    return end - _FIRST_TAG


def is_message_end(end: int) -> bool:
    """Whether it is a tag or `msg_in`, and no NV."""
    return end >= _FIRST_TAG


def end_label(end: int) -> str:
    return MSG_IN_NAME if end == MSG_IN else f"tag#{tag_number(end)}"


def named_end(label: str, tags: Sequence[MessageTag]) -> int | None:
    """The end that a manifest means by `msg_in`, `tag#2` or the name of one of these tags."""
    if label == MSG_IN_NAME:
        return MSG_IN
    if match := _BY_INDEX.fullmatch(label):
        return tag_end(int(match[1]))
    return next((tag_end(tag.number) for tag in tags if tag.name == label), None)
