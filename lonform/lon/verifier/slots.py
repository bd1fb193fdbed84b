"""Dynamic NVs for the gate: what a step does to a slot, and whether an edge still means the same.

An edge joins two indexes, and the index of a dynamic NV outlives it. So an edge at a slot may exist
only while the slot holds the NV that the edge was made for: the one that was found there, for an
edge that was found, or else the goal's, for an edge of the goal. A kept edge that an unlock has
erased was made for the NV that the backup has.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs, meaning, with_dynamic_nvs
from lonform.lon.device.interface import Interface
from lonform.lon.state.dynamic_nvs import dynamic_address, with_unbound_slots
from lonform.lon.verifier.site import Node, SiteState
from lonform.lon.verifier.tables import Pair


def after_definition(node: Node, new: DynamicNv) -> Node:
    """An NV that is there already keeps its entry, unless it has to be defined over."""
    in_place = any(old.can_become(new) for old in dynamic_nvs(node.interface))
    return _with(node, new.slots, [DynamicNv(new.stored)], keeps_entries=in_place)


def after_removal(node: Node, index: int) -> Node:
    """Its aliases stay, and are then those of the next NV in that slot."""
    return _with(node, range(index, index + 1), [], keeps_entries=False)


def _with(node: Node, slots: range, new: list[DynamicNv], *, keeps_entries: bool) -> Node:
    stay, cleared = [], set(slots)
    for old in dynamic_nvs(node.interface):
        if old.slots.start < slots.stop and slots.start < old.slots.stop:
            cleared.update(old.slots)
        else:
            stay.append(old)
    image = node.image
    if not keeps_entries:
        image = image._replace(tables=with_unbound_slots(image.tables, cleared))
    return replace(node, interface=with_dynamic_nvs(node.interface, stay + new), image=image)


def slots_agree(
    pair: Pair,
    now: SiteState,
    origin: Pair | None,
    before: SiteState,
    goal: Mapping[str, Interface] | None,
) -> bool:
    """`origin` is the edge that this one continues. `goal` is None unless the goal has the edge."""
    interfaces = [now.nodes[name].interface for name, _ in pair]
    ends = [
        (side, nv)
        for side, (interface, (_, index)) in enumerate(zip(interfaces, pair, strict=True))
        for nv in interface.nvs[index : index + 1]
        if nv.dynamic
    ]

    def are_as_in(others: list[Interface]) -> bool:
        return all(
            meaning(nv) == meaning(other) or not other.dynamic
            for side, nv in ends
            for other in others[side].nvs[nv.index : nv.index + 1]
        )

    found = [before.nodes[name].interface for name, _ in pair]
    if origin and are_as_in([before.nodes[name].interface for name, _ in origin]):
        return True
    if goal is None:
        erased = [before.before_erasure.get(n, i) for (n, _), i in zip(pair, found, strict=True)]
        return not origin and (are_as_in(found) or are_as_in(erased))
    return are_as_in([goal.get(name, was) for (name, _), was in zip(pair, found, strict=True)])


def lost_definitions(before: SiteState, after: SiteState) -> Iterator[str]:
    """The address of each dynamic NV that is gone or retyped. To be given a name is no loss."""
    for name, node in after.nodes.items():
        was = before.nodes[name].interface
        if was is not node.interface and not node.is_reloaded:
            now = {each.first.index: each for each in dynamic_nvs(node.interface)}
            for old in dynamic_nvs(was):
                new = now.get(old.first.index)
                if not (new and old.can_become(new)) or (old.name and old.meanings != new.meanings):
                    yield dynamic_address(name, old.label)
