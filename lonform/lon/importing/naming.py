"""Names that a person would have chosen, made from what the devices say about themselves."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.device.interface import Interface

_NV_PREFIX = re.compile(r"^(?:nvi|nvo|nci|nro|nv)_?(?=[A-Z])|^nv[io]_")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_BLOCK = re.compile(r"(\d+)(?:\[\d+)?(.*)")
_LONGEST = 40
_LONGEST_QUOTE = 200


class GivenName(NamedTuple):
    """What another tool calls a device. Any part may be empty."""

    name: str  # for the manifest
    typed: str  # as that tool has it, as with the next two
    subsystem: str
    channel: str
    type_name: str  # for the manifest


@dataclass
class GivenNames:
    devices: dict[bytes, GivenName] = field(default_factory=dict)  # by Neuron ID
    channel_types: dict[str, ChannelType] = field(default_factory=dict)

    def of(self, neuron_id: bytes) -> GivenName:
        return self.devices.get(neuron_id) or GivenName("", "", "", "", "")


def typed_slug(text: str) -> str:
    """A name that a person gave, in lower case with hyphens. Letters of any script stay."""
    lowered = unicodedata.normalize("NFC", text.lower())
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in lowered).split()
    return "-".join(words)[:_LONGEST].rstrip("-")


def quote(text: str) -> str:
    """Another tool's text, on one line of a remark."""
    line = " ".join(text.split())
    return f"'{line[:_LONGEST_QUOTE]}{'…' * (len(line) > _LONGEST_QUOTE)}'"


def slug(text: str) -> str:
    words = re.findall(r"[a-z0-9]+", _WORD_BREAK.sub(" ", text).lower())
    return "-".join(words)[:_LONGEST].rstrip("-")


def nv_slug(label: str) -> str:
    return slug(_NV_PREFIX.sub("", label)) or "nv"


def type_slug(interface: Interface) -> str:
    """From its self-documentation, or else from its program ID, which may be text."""
    program_id = interface.program_id
    text = program_id.decode("ascii", "ignore") if program_id[0] < 0x80 else ""
    described = _described_as(interface.documentation.decode("ascii", "ignore"))
    return described or slug(text) or f"device-{program_id[3:5].hex()}-{program_id[7]:02x}"


def _described_as(text: str) -> str:
    """The free text, or else the name of the first block that is not the node object."""
    if not text.startswith("&"):
        return slug(text)
    blocks, _, comment = text.partition("@")[2].partition(";")
    matches = filter(None, map(_BLOCK.fullmatch, blocks.split(",")))
    named = (match[2] for match in matches if int(match[1]) and match[2])
    return slug(comment) or slug(next(named, ""))


def node_names(nodes: Sequence[tuple[str, str, str]]) -> list[list[str]]:
    """For each location, type and address, the names that no other node could claim as well.

    The nodes of a type are named in one style: the type, the location, and the address if that is
    not enough. The type is left out where all of its nodes' locations begin with it.
    """
    unsaid = {kind for location, kind, _ in nodes if not slug(location).startswith(kind)}
    choices = []
    for location, kind, address in nodes:
        where = slug(location)
        placed = "-".join(filter(None, [kind if kind in unsaid else "", where]))
        choices.append([*([placed] if where else []), f"{placed}-{address.replace('/', '-')}"])
    claims = Counter(name for names in choices for name in names[:-1])
    return [[*(n for n in names[:-1] if claims[n] == 1), names[-1]] for names in choices]


class Names:
    """Hands out each name once."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def take(self, *choices: str) -> str:
        """The first choice that is free, or the last one with a number."""
        usable = [choice for choice in choices if choice]
        name = next((choice for choice in usable if choice not in self._taken), usable[-1])
        number = 1
        while name in self._taken:
            number += 1
            name = f"{usable[-1]}-{number}"
        self._taken.add(name)
        return name
