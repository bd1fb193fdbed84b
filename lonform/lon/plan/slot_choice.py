"""Which slot each of a node's dynamic NVs gets.

An NV that is there stays where it is. A new one takes over a nameless NV of its shape, which an
interrupted apply has left, or else the lowest slots that are empty. Only when those run out does it
take the slots of one that the same apply removes.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from lonform.errors import LonformError
from lonform.lon.declared.dynamic_nvs import static_names
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs, first_slot
from lonform.lon.device.interface import Interface


def choose_slots(
    node: DeclaredNode,
    base: Interface,
    spared: Collection[int],
    bound: Collection[int],
    carried: Iterable[DynamicNv] = (),
) -> list[DynamicNv]:
    """All that the device is to have. Raises LonformError if it cannot take them.

    `base` has those that are there, and `bound` are the slots with a binding. No undeclared NV is
    removed from the `spared` slots, nor is one put there. `carried` come from another device.
    """
    present = dynamic_nvs(base)
    by_name = {each.name: each for each in present if each.name}
    documented = {model.name for model in node.model.dynamic_nvs if model.documentation is not None}
    wanted = {
        each.name: _merged(each, by_name.get(each.name), each.name in documented)
        for each in node.dynamic_nvs
    }
    staying = [
        each for each in present if each.name not in wanted and any(i in spared for i in each.slots)
    ]
    taken_names = {"", *wanted, *(each.name for each in staying)}
    wanted |= {each.name: each for each in carried if each.name not in taken_names}
    if clashes := sorted(static_names(base) & wanted.keys()):
        raise LonformError(f"it has a static NV named {clashes[0]}", "Rename the dynamic one.")
    room = _Room(base, staying, spared)
    unfinished = [e for e in present if not e.name and not any(i in bound for i in e.slots)]
    # Those that only need their own slots go first, so that no other can take them.
    known = sorted(
        ((each, by_name[name]) for name, each in wanted.items() if name in by_name),
        key=lambda pair: len(pair[0].nvs) > len(pair[1].nvs),
    )
    for each, old in known:
        room.take(each.at(old.first.index), own=old.slots)
    for each in wanted.values():
        for old in () if each.name in room.placed else unfinished:
            if old.can_become(moved := each.at(old.first.index)) and room.take(moved):
                break
    in_use = {index for each in present for index in each.slots}
    for each in sorted(wanted.values(), key=lambda each: -len(each.nvs)):
        if not (each.name in room.placed or room.find(each, in_use) or room.find(each, ())):
            raise _no_room(base, each, staying, list(wanted.values()))
    return [*staying, *room.placed.values()]


def _merged(declared: DynamicNv, old: DynamicNv | None, is_documented: bool) -> DynamicNv:
    """What a manifest cannot say, or leaves open, stays as the device has it."""
    if old is None:
        return declared
    new = declared.first
    return DynamicNv.of(
        replace(
            old.first,
            name=declared.name,
            output=new.output,
            snvt_index=new.snvt_index,
            length=new.length,
            polled=new.polled,
            elements=new.elements,
            documentation=new.documentation if is_documented else old.first.documentation,
            given_type=new.given_type,
        )
    )


class _Room:
    def __init__(
        self, base: Interface, staying: Sequence[DynamicNv], spared: Collection[int]
    ) -> None:
        self._slots = range(first_slot(base), len(base.nvs))
        self._free = set(self._slots) - {index for each in staying for index in each.slots}
        self._spared = set(spared)
        self.placed: dict[str, DynamicNv] = {}

    def take(self, each: DynamicNv, own: Collection[int] = ()) -> bool:
        fits = all(i in self._free and (i in own or i not in self._spared) for i in each.slots)
        if fits:
            self._free.difference_update(each.slots)
            self.placed[each.name] = each
        return fits

    def find(self, each: DynamicNv, avoided: Collection[int]) -> bool:
        usable, run = self._free - self._spared - set(avoided), 0
        for index in self._slots:
            run = run + 1 if index in usable else 0
            if run == len(each.nvs):
                return self.take(each.at(index + 1 - run))
        return False


def _no_room(
    base: Interface, each: DynamicNv, staying: list[DynamicNv], wanted: list[DynamicNv]
) -> LonformError:
    kept, needed = (sum(len(one.nvs) for one in part) for part in (staying, wanted))
    if kept + needed <= base.dynamic_slots and len(each.nvs) > 1:
        return LonformError(
            f"it has no {len(each.nvs)} free slots in a row for the dynamic NV {each.name}",
            "lonform moves no NV: remove some in one apply, and declare them again in the next.",
        )
    return LonformError(
        f"it has room for {base.dynamic_slots or 'no'} dynamic NVs, and needs it for {needed}"
        + f" beside {kept} that are kept" * bool(kept),
        "Declare or keep fewer.",
    )
