"""Functional blocks and their members, from the self-documentation strings.

The strings may be free text, so whatever does not follow the LonMark syntax declares nothing.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from lonform.lon.device.interface import Interface, NetworkVariable

NODE_OBJECT = 0  # the profile's number
MAX_BLOCKS = 4096

_NODE = re.compile(r"&[0-9]+\.[0-9]+@([^;]*)")
_BLOCK = re.compile(r"\s*([0-9]{1,5})(?:\[([0-9]{1,4})\]?)?(.*)", re.DOTALL)
_MEMBER = re.compile(
    r"@(?P<first>[0-9]{1,5})(?:-(?P<last>[0-9]{1,5}))?(?P<mark>[|#])(?P<number>[0-9]{1,5})"
    r"(?:\[(?P<each>[0-9]{1,4})\]?)?(?P<changeable>\?)?"
)


class Member(NamedTuple):
    nv: int
    number: int
    standard: bool  # the profile's; a manufacturer's members are numbered apart
    changeable: bool


@dataclass(frozen=True)
class Block:
    index: int
    profile: int
    name: str  # an array element is "name[2]"; it may be empty
    members: tuple[Member, ...] = ()

    def member(self, number: int) -> int | None:
        """The index of the NV that is this member of the standard profile."""
        return next((m.nv for m in self.members if m.standard and m.number == number), None)


@lru_cache(128)  # asked for each property of each node
def blocks_of(interface: Interface) -> tuple[Block, ...]:
    """By index, with arrays expanded."""
    members: dict[int, list[Member]] = defaultdict(list)
    for block, member in _members(interface):
        members[block].append(member)
    return tuple(
        Block(index, profile, name, tuple(members[index]))
        for index, (profile, name) in enumerate(_declared_blocks(interface.documentation))
    )


def is_changeable(nv: NetworkVariable) -> bool:
    """Whether its string says that its type can be changed."""
    declaration = text_of(nv.documentation).partition(";")[0]
    return declaration.startswith(("@", "&", "?")) and declaration.endswith("?")


def node_object_nv(interface: Interface, snvt_index: int, output: bool) -> int | None:
    """The node object's NV of this type and direction. Makers name them as they like."""
    alike = [nv.index for nv in interface.nvs if (nv.snvt_index, nv.output) == (snvt_index, output)]
    if not alike:
        return None
    members = {m.nv for b in blocks_of(interface) if b.profile == NODE_OBJECT for m in b.members}
    return next((index for index in alike if index in members), None)


def text_of(documentation: bytes) -> str:
    return documentation.partition(b"\0")[0].decode("latin-1")


def _declared_blocks(documentation: bytes) -> list[tuple[int, str]]:
    node = _NODE.match(text_of(documentation))
    blocks: list[tuple[int, str]] = []
    for item in node[1].split(",") if node else ():
        match = _BLOCK.match(item)
        if not match or len(blocks) > MAX_BLOCKS:
            break  # the indexes of the blocks after it cannot be known
        profile, name = int(match[1]), match[3].strip()
        if match[2] is None:
            blocks.append((profile, name))
        else:
            blocks += [(profile, name and f"{name}[{at}]") for at in range(int(match[2]))]
    return blocks[:MAX_BLOCKS]


def _members(interface: Interface) -> Iterator[tuple[int, Member]]:
    """The elements of an NV array share one string, which spreads them over a run of blocks."""
    seen: dict[bytes, int] = defaultdict(int)
    for nv in interface.nvs:
        match = _MEMBER.match(text_of(nv.documentation))
        if not match:
            continue
        element = seen[nv.documentation]
        seen[nv.documentation] += 1
        block, number = int(match["first"]), int(match["number"])
        each = int(match["each"] or 1) or 1
        if match["last"]:
            block += element // each
            if block > int(match["last"]):
                continue
        if match["each"]:
            number += element % each
        yield block, Member(nv.index, number, match["mark"] == "|", bool(match["changeable"]))
