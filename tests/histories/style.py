"""Other ways to write the same manifest. None of them changes what it declares."""

from fnmatch import filter as matching
from typing import NamedTuple


class Style(NamedTuple):
    has_defaults: bool = False
    has_units: bool = False
    has_patterns: bool = False

    @classmethod
    def drawn(cls, luck):
        return cls(*(luck.random() < 0.5 for _ in cls._fields))

    def rewrite(self, lon):
        for entry in lon["nodes"].values() if self.has_units else ():
            if "properties" in entry:
                entry["properties"] = {n: _with_unit(v) for n, v in entry["properties"].items()}
        for name, entry in lon["types"].items() if self.has_defaults else ():
            nodes = lon["nodes"].values()
            _share(entry, [n for n in nodes if n["type"] == name and n.get("state") != "absent"])
        for entry in lon["bindings"].values() if self.has_patterns else ():
            for side in ("from", "to"):
                entry[side] = [_as_pattern(end, lon["nodes"]) for end in entry[side]]


def _with_unit(value):
    if not isinstance(value, int):
        return value
    return f"{value * 1000} ms" if value % 2 else f"{value} s"


def _share(type_entry, nodes):
    """What they all declare gets the first one's value as a default."""
    declared = [node.get("properties", {}) for node in nodes]
    first = declared[0] if declared else {}
    defaults = {name: v for name, v in first.items() if all(name in each for each in declared)}
    for node, properties in zip(nodes, declared, strict=True) if defaults else ():
        type_entry["properties"] = defaults
        node["properties"] = {n: v for n, v in properties.items() if defaults.get(n) != v}


def _as_pattern(end, names):
    name, nv = end.split(".")
    return f"{name}*.{nv}" if matching(names, f"{name}*") == [name] else end
