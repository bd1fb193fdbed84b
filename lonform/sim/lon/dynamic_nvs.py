"""The NVs that a tool defines on LON Stack EX, in the slots after the static ones."""

import struct
from dataclasses import replace
from functools import cache

from pydantic import TypeAdapter

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import NetworkVariable, empty_slot
from lonform.lon.wire.tables import NvEntry, unbound_selector
from lonform.sim.lon.image import unbound_nvs
from lonform.sim.lon.node import Node
from lonform.sim.lon.nv_information import NAME_LENGTH, Definition, Part, definition_of
from lonform.sim.lon.status import Failure

_TO_THE_END = 0xFFFF
_CONFIGURABLE = 0x0E  # a tool may change service, priority and authentication, whatever it says
_NOT_STANDARD = 0x8000  # in a type of two bytes


@cache
def _definitions() -> TypeAdapter[list[Definition]]:
    return TypeAdapter(list[Definition], config={"ser_json_bytes": "hex", "val_json_bytes": "hex"})


class DynamicNvs:
    """It keeps the node's interface and values in step with the definitions."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.slots = range(len(node.interface.static_nvs), len(node.interface.nvs))
        self.defined: dict[int, Definition] = {}  # by slot: an array's elements share one

    def define(self, data: bytes) -> None:
        """Whatever is in its slots is removed first."""
        if len(data) < 8:
            raise Failure
        first, elements, length, defaults, attributes, snvt = struct.unpack_from(">HHBBBB", data)
        if len(data) >= 10 and not data[8] & 0x80:
            snvt = int.from_bytes(data[8:10])
        slots = self._checked(first, elements or 1)
        self._remove(slots)
        service = min(defaults & 3, 2)
        traits = length, defaults & 0x1C | service, attributes & 0x7F | _CONFIGURABLE
        self._add(Definition(first, elements, *traits, types=[snvt] * len(slots)))

    def remove(self, data: bytes) -> None:
        """Aliases and address entries stay."""
        if len(data) < 4:
            raise Failure
        first, count = struct.unpack_from(">HH", data)
        count = self.slots.stop - first if count == _TO_THE_END else count or 1
        self._remove(self._checked(first, count))

    def remove_all(self) -> None:
        self._remove(self.slots)

    def change(self, data: bytes) -> None:
        """For an empty slot it succeeds, and does nothing."""
        if len(data) < 3 or (index := int.from_bytes(data[1:3])) not in self.slots:
            raise Failure
        if not (definition := self.defined.get(index)):
            return
        match data[0], len(data := data[3:]):
            case Part.RATES, 3:
                for which in (0, 1):  # the mean and the maximum
                    if data[0] & 1 << which:
                        definition.rates[which] = data[1 + which]
                    if data[0] & 4 << which:
                        definition.rates[which] = 0xFF  # and it still says that it has one
            case Part.NAME, length if length >= NAME_LENGTH:
                self._rename(index, data[:NAME_LENGTH].partition(b"\0")[0])
            case Part.TEXT, length if length >= 3 and length - 3 >= data[0]:
                offset, piece = int.from_bytes(data[1:3]), data[3 : 3 + data[0]]
                old = definition.text.ljust(offset, b"\0")
                text = old[:offset] + piece + old[offset + len(piece) :]
                definition.text = text.partition(b"\0")[0]
            case Part.TYPE, 1:
                definition.types[index - definition.first] = data[0]
            case Part.WIDE_TYPE, 2:
                snvt = int.from_bytes(data)
                definition.types[index - definition.first] = 0 if snvt & _NOT_STANDARD else snvt
            case _:
                raise Failure
        self._show(definition.variables())

    def adopt(self, nvs: tuple[NetworkVariable, ...]) -> None:
        """Take on the dynamic NVs of an interface that was read from a device."""
        for nv in nvs[self.slots.start : self.slots.stop]:
            if not nv.is_empty_slot and nv.index not in self.defined:
                self._add(definition_of(nvs, nv.index))

    def dump(self) -> list[JsonObject]:
        definitions = [each for slot, each in sorted(self.defined.items()) if slot == each.first]
        stored: list[JsonObject] = _definitions().dump_python(definitions, mode="json")
        return stored

    def load(self, stored: object) -> None:
        """Raises ValueError unless the definitions fit the slots."""
        self.remove_all()
        for definition in _definitions().validate_python(stored):
            slots = definition.slots
            is_free = all(slot in self.slots and slot not in self.defined for slot in slots)
            if not is_free or len(definition.types) != len(slots):
                raise ValueError("a dynamic NV does not fit")
            self._add(definition)

    def _checked(self, first: int, count: int) -> range:
        if first not in self.slots or first + count > self.slots.stop:
            raise Failure
        return range(first, first + count)

    def _add(self, definition: Definition) -> None:
        self.defined |= dict.fromkeys(definition.slots, definition)
        self._show(definition.variables())
        self._blank(definition.slots, definition.length)

    def _remove(self, slots: range) -> None:
        """One element takes its whole array along."""
        for slot in slots:
            if definition := self.defined.get(slot):
                for each in definition.slots:
                    del self.defined[each]
                self._show([empty_slot(each) for each in definition.slots])
                self._blank(definition.slots, 2)

    def _rename(self, index: int, name: bytes) -> None:
        definition, nvs = self.defined[index], self._node.interface.nvs
        owners = (nv.index for nv in nvs if nv.name.partition("[")[0] == name.decode("latin-1"))
        if name and next(owners, index) != index:
            raise Failure
        definition.name = name

    def _blank(self, slots: range, length: int) -> None:
        """An entry that was once bound then reads as an input's, whatever the NV is."""
        node, defaults = self._node, unbound_nvs(self._node.interface)
        for slot in slots:
            node.values[slot] = bytes(length)
            node.image.write("nvs", slot, defaults[slot])
            if slot in node.image.once_bound:
                node.image.set_nv(slot, NvEntry(unbound_selector(slot), output=False))

    def _show(self, variables: list[NetworkVariable]) -> None:
        node, nvs = self._node, list(self._node.interface.nvs)
        for nv in variables:
            nvs[nv.index] = nv
        node.describe_as(replace(node.interface, nvs=tuple(nvs)))
