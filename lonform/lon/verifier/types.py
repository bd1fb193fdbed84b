"""Whether a connection's ends have the types that it was made for.

Static types were checked when the binding was declared. What is left are the changeable NVs,
whether a program or a property retypes them, and those of a node that gets another application.
"""

from collections.abc import Mapping
from enum import Enum, auto

from lonform.lon.device.changeable import has_programs
from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.verifier.site import Node, SiteState
from lonform.lon.verifier.tables import NvRef, Pair


class Standing(Enum):
    """Why a connection may exist."""

    DECLARED = auto()  # the goal has it
    HELD = auto()  # the goal has it, and may not unbind it meanwhile
    KEPT = auto()
    FOUND = auto()


class _Unread(Enum):
    TYPE = auto()


_Type = TypeKey | None | _Unread  # None: no program uses the NV, so nothing passes


def types_agree(
    pair: Pair,
    now: SiteState,
    origin: Pair | None,
    before: SiteState,
    declared: Mapping[NvRef, TypeKey],
    standing: Standing,
) -> bool:
    """`origin` is the connection that this one continues, and `declared` are the goal's types."""
    nodes = now.nodes[pair[0][0]], now.nodes[pair[1][0]]
    types = [_type(node, nv, declared) for node, nv in zip(nodes, pair, strict=True)]
    ends = list(zip(origin or pair, pair, strict=True))
    is_reloaded = any(_is_new(now.nodes[nv[0]], before.nodes[was[0]], nv[1]) for was, nv in ends)
    earlier = [_type(before.nodes[was[0]], nv, declared) for was, nv in ends]
    if None in types or (origin and types == earlier and not is_reloaded):
        return True
    is_new_at_both = all(was not in (None, t) for t, was in zip(types, earlier, strict=True))
    if standing is Standing.HELD and origin and is_new_at_both and not is_reloaded:
        return False  # one end would have to change first
    if standing in (Standing.DECLARED, Standing.HELD):
        if _Unread.TYPE in types:
            return False
        if any(nv in declared and t != declared[nv] for nv, t in zip(pair, types, strict=True)):
            return False
        changeable = [nv for nv, n in zip(pair, nodes, strict=True) if nv[1] in n.given_types]
        return all(nv in declared for nv in changeable) or not _differ(types)
    if is_reloaded or _differ(types):
        return False
    if types[0] == types[1] not in (0, _Unread.TYPE) and types[0] in earlier:
        return True  # one end takes the type that the other has had all along
    # A program may begin to use an NV whose other end has that type, or is someone else's affair.
    may_begin = standing is Standing.KEPT or types[0] == types[1] or not origin
    return all(
        t == was or (was is None and may_begin) for t, was in zip(types, earlier, strict=True)
    )


def is_unread(node: Node, nv: NvRef, declared: Mapping[NvRef, TypeKey]) -> bool:
    """Whether the NV may be in use, with a type that could not be read."""
    return _type(node, nv, declared) is _Unread.TYPE


def _is_new(node: Node, earlier: Node, index: int) -> bool:
    """Whether a load may have given the index to another NV, or the NV another type."""
    if not node.is_reloaded:
        return False
    new, old = (each.interface.nvs[index : index + 1] for each in (node, earlier))
    is_same_program = node.interface.program_id == earlier.interface.program_id
    is_untold = any(map(is_changeable, new)) and index not in node.nv_types
    return not (is_same_program and new == old) or is_untold


def _type(node: Node, nv: NvRef, declared: Mapping[NvRef, TypeKey]) -> _Type:
    index = nv[1]
    if index in node.given_types:
        return node.given_types[index]
    if index in node.nv_types or (nv in declared and node.hides_types):
        return _Unread.TYPE
    if nv in declared and has_programs(node.interface):
        return None
    return node.interface.nvs[index].snvt_index if index < len(node.interface.nvs) else 0


def _differ(types: list[_Type]) -> bool:
    return all(each and each is not _Unread.TYPE for each in types) and types[0] != types[1]
