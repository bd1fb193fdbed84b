"""How a manifest names an NV, and what a node's `keep` lists."""

import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from lonform.errors import Diagnostic, LonformError, did_you_mean
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.manifest.source import Source

_BY_INDEX = re.compile(r"#([0-9]{1,5})")
_TABLE_ENTRY = re.compile(r"(address|alias|domain)#([0-9]{1,5})")
_DEFINE = "To define one, list it under the node's 'dynamic_nvs'."


def find_nv(node: str, interface: Interface, label: str) -> NetworkVariable:
    if nv := interface.by_name.get(label):
        return nv
    if match := _BY_INDEX.fullmatch(label):
        if int(match[1]) < len(interface.nvs):
            return interface.nvs[int(match[1])]
        remedy = f"It has {len(interface.nvs)}, counted from #0."
    elif f"{label}[0]" in interface.by_name:
        remedy = f"It is an array: name an element, such as '{label}[0]'."
    elif interface.static_nvs and not interface.by_name:
        remedy = "The device gives no names: use an index such as #0, or give the node a 'type'."
    else:
        remedy = did_you_mean(label, interface.by_name)
        if interface.dynamic_slots:
            remedy = f"{remedy} {_DEFINE}".lstrip()
    raise LonformError(f"node '{node}' has no NV '{label}'", remedy)


def find_defined_nv(node: str, interface: Interface, label: str) -> NetworkVariable:
    """As `find_nv`, for a use that an empty slot cannot serve."""
    nv = find_nv(node, interface, label)
    if nv.is_empty_slot:
        raise LonformError(f"{node}.{label} is an empty slot for a dynamic NV", _DEFINE)
    return nv


def is_faulty_dynamic_nv(node: DeclaredNode, label: str) -> bool:
    """Whether it names one whose declaration has an error of its own."""
    if len(node.dynamic_nvs) == len(node.model.dynamic_nvs):
        return False
    faulty = {each.name for each in node.model.dynamic_nvs} - {e.name for e in node.dynamic_nvs}
    return not faulty.isdisjoint((label, label.partition("[")[0]))


class Kept(NamedTuple):
    """Indexes of the entries that belong to someone else."""

    nvs: frozenset[int] = frozenset()
    addresses: frozenset[int] = frozenset()
    aliases: frozenset[int] = frozenset()
    domains: frozenset[int] = frozenset()


def kept_nvs_like(node: DeclaredNode, interface: Interface, item: str) -> list[int]:
    """The NVs that a name or a pattern under `keep` stands for.

    A dynamic array's name stands for its elements. A pattern leaves out declared dynamic NVs.
    """
    if nv := interface.by_name.get(item):
        return [n.index for n in interface.nvs if n.name == item] if nv.dynamic else [nv.index]
    is_pattern = "*" in item or "?" in item
    pattern = item.replace("[", "[[]")  # brackets are an array's
    declared = {each.name for each in node.dynamic_nvs} if is_pattern else set()
    return [
        nv.index
        for name, nv in interface.by_name.items()
        for whole in [name.rpartition("[")[0] if nv.elements else name]
        if (fnmatchcase(name, pattern) or fnmatchcase(whole, pattern)) and whole not in declared
    ]


def resolve_keep(
    node: DeclaredNode, interface: Interface, source: Source
) -> tuple[Kept, list[Diagnostic]]:
    found: dict[str, set[int]] = {"nv": set(), "address": set(), "alias": set(), "domain": set()}
    # A device can have larger tables than its type says.
    sizes = {"address": 0xFFFF, "alias": 4096, "domain": interface.domains}
    problems = []
    for position, item in enumerate(node.model.keep):
        keys = ("lon", "nodes", node.name, "keep", position)
        if match := _TABLE_ENTRY.fullmatch(item):
            table, index = match[1], int(match[2])
            found[table].add(index)
            if index >= sizes[table]:
                message = f"node '{node.name}' has no {table} entry {index}"
                problems.append(source.error(keys, message, "Entries count from 0."))
            continue
        try:
            indexes = kept_nvs_like(node, interface, item)
            found["nv"].update(indexes or [find_nv(node.name, interface, item).index])
        except LonformError as error:
            if not interface.dynamic_slots:  # or else another tool may yet define it
                problems.append(source.error(keys, error.message, error.remedy))
    if len(found["domain"]) + len(node.memberships) > interface.domains and found["domain"]:
        message = f"node '{node.name}' has no domain entry left for its own address"
        problems.append(source.error(("lon", "nodes", node.name, "keep"), message))
    return Kept(*map(frozenset, found.values())), problems
