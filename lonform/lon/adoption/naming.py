"""Names that a person would have chosen, made from what the devices say about themselves."""

import re

from lonform.lon.device.interface import Interface

_NV_PREFIX = re.compile(r"^(?:nvi|nvo|nci|nro|nv)_?(?=\w)")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_BLOCK = re.compile(r"(\d+)(?:\[\d+)?(.*)")
_LONGEST = 40


def slug(text: str) -> str:
    words = re.findall(r"[a-z0-9]+", _WORD_BREAK.sub(" ", text).lower())
    return "-".join(words)[:_LONGEST].rstrip("-")


def nv_slug(label: str) -> str:
    return slug(_NV_PREFIX.sub("", label)) or "nv"


def type_slug(interface: Interface) -> str:
    """The free text of its self-documentation, or else the name of its first real block."""
    text = interface.documentation.decode("ascii", "ignore")
    if not text.startswith("&"):
        return slug(text)
    blocks, _, comment = text.partition("@")[2].partition(";")
    matches = filter(None, map(_BLOCK.fullmatch, blocks.split(",")))
    named = (match[2] for match in matches if int(match[1]) and match[2])
    return slug(comment) or slug(next(named, ""))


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
