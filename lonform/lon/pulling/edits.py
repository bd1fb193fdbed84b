"""One change to a manifest, before it is known which file and line it falls on."""

from typing import NamedTuple

from lonform.manifest.source import Keys


class Edit(NamedTuple):
    address: str  # of the resource, whose edits stand or fall together
    keys: Keys
    value: object  # None removes the entry


def node_keys(name: str, *more: str | int) -> Keys:
    return ("lon", "nodes", name, *more)
