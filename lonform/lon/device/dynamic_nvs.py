"""The dynamic NVs of an interface, each array taken as one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from lonform.lon.device.interface import Interface, NetworkVariable, empty_slot
from lonform.lon.device.standard_types import snvt_by_index

Meaning = tuple[str, bool, int, int | None]


def meaning(nv: NetworkVariable) -> Meaning:
    """A connection that was made for one of these is wrong for any other."""
    return nv.name, nv.output, nv.snvt_index, nv.length


@dataclass(frozen=True)
class DynamicNv:
    """What one definition makes: a scalar, or all the elements of an array."""

    nvs: tuple[NetworkVariable, ...]

    @classmethod
    def of(cls, nv: NetworkVariable) -> Self:
        """From an NV that has the first index, and the name of the whole."""
        names = [nv.name and f"{nv.name}[{at}]" for at in range(nv.elements)] or [nv.name]
        indexed = enumerate(names, nv.index)
        return cls(tuple(replace(nv, index=i, name=name, dynamic=True) for i, name in indexed))

    @property
    def first(self) -> NetworkVariable:
        return self.nvs[0]

    @property
    def name(self) -> str:
        return self.first.name.removesuffix("[0]") if self.first.elements else self.first.name

    @property
    def label(self) -> str:
        return self.name or self.first.label

    @property
    def slots(self) -> range:
        return range(self.first.index, self.first.index + len(self.nvs))

    @property
    def meanings(self) -> list[Meaning]:
        return [meaning(nv) for nv in self.nvs]

    @property
    def shape(self) -> NetworkVariable:
        """All that only a new definition can change."""
        blank = replace(self.first, name="", snvt_index=0, documentation=b"", given_type=None)
        return replace(blank, rates=(None, None))

    @property
    def stored(self) -> tuple[NetworkVariable, ...]:
        """As a device holds it, which knows a maker's type only by its length."""
        return tuple(replace(nv, given_type=None) for nv in self.nvs)

    def at(self, index: int) -> Self:
        return type(self)(tuple(replace(nv, index=i) for i, nv in enumerate(self.nvs, index)))

    def can_become(self, other: Self) -> bool:
        """Whether it needs no new definition for that. One without a name is unfinished."""
        if self.shape != other.shape or self.name not in ("", other.name):
            return False
        rates = zip(self.first.rates, other.first.rates, strict=True)
        return all(old is None or new is not None for old, new in rates)  # none can be taken back

    def __str__(self) -> str:
        nv, snvt = self.first, snvt_by_index(self.first.snvt_index)
        kind = nv.given_type.name if nv.given_type else snvt.name if snvt else f"{nv.length}-byte"
        words = ["polled"] * nv.polled + [kind, "output" if nv.output else "input"]
        return " ".join(words) + f", {nv.elements} elements" * bool(nv.elements)


def first_slot(interface: Interface) -> int:
    return len(interface.static_nvs)


def dynamic_nvs(interface: Interface | None) -> list[DynamicNv]:
    """In the order of their indexes."""
    found: list[DynamicNv] = []
    if interface and interface.dynamic_slots:
        index = first_slot(interface)
        while index < len(interface.nvs):
            nvs = interface.nvs[index : index + (interface.nvs[index].elements or 1)]
            found += [] if nvs[0].is_empty_slot else [DynamicNv(nvs)]
            index += len(nvs)
    return found


def with_dynamic_nvs(interface: Interface, defined: Iterable[DynamicNv]) -> Interface:
    """The interface with these in its slots, and the other slots empty."""
    if not interface.dynamic_slots:
        return interface
    by_index = {nv.index: nv for each in defined for nv in each.nvs}
    start = first_slot(interface)
    slots = range(start, start + interface.dynamic_slots)
    nvs = (by_index.get(index) or empty_slot(index) for index in slots)
    return replace(interface, nvs=(*interface.static_nvs, *nvs))


def with_slots_of(typed: Interface | None, own: Interface) -> Interface:
    """A type's NVs, and after them the dynamic ones that a device has."""
    if typed is None:
        return own
    if not own.dynamic_slots or len(typed.nvs) > first_slot(own):
        return typed
    nvs = (*typed.nvs, *own.nvs[len(typed.nvs) :])
    return replace(typed, nvs=nvs, dynamic_slots=own.dynamic_slots)


def with_makers_types(own: Interface, declared: Iterable[DynamicNv]) -> Interface:
    """A device knows such a type only by its length, and the manifest knows the rest."""
    types = {meaning(nv): nv.given_type for each in declared for nv in each.nvs if nv.given_type}
    if not types:
        return own
    nvs = (replace(nv, given_type=types.get(meaning(nv))) if nv.dynamic else nv for nv in own.nvs)
    return replace(own, nvs=tuple(nvs))


def changed_slots(old: Interface | None, new: Interface) -> set[int]:
    """Those that stand for another NV afterwards, or for none, or for one at last."""
    if old is None or old is new or not new.dynamic_slots:
        return set()
    pairs = zip(old.nvs, new.nvs, strict=False)
    return {now.index for was, now in pairs if now.dynamic and meaning(was) != meaning(now)}
