"""A simulated device's changeable NVs. It reads SCPTnvType apart from the client.

The record has a program ID, a scope at byte 8, an index at 9, a category at 11 and a length at 12.
"""

from lonform.engine.plan import JsonObject
from lonform.sim.lon.application.properties import Settings
from lonform.sim.lon.application.property_layout import AppliesTo, StoredProperty
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.plugin import Application, Event

_SCPT_NV_TYPE, _SCPT_MAX_NV_LENGTH = 254, 255
_RECORD_LENGTH, _LONGEST_NV = 19, 31
_AS_MADE = (0x00, 0xFF)  # the categories INITIAL and NUL


class ChangeableVariables(Application):
    """An NV takes its new length when the type takes effect. One that is too long is put back."""

    def __init__(self, settings: Settings) -> None:
        self._settings, layout = settings, settings.layout
        self._properties = {
            nv.index: prop
            for nv in layout.interface.nvs
            if (prop := layout.standard(_SCPT_NV_TYPE, AppliesTo.NVS, nv.index))
        }
        self._in_effect: dict[int, bytes] = {}
        settings.on_changed.append(self.take_types)

    def type_of(self, index: int) -> tuple[int, int]:
        """The scope and index of the type that the application gives the NV."""
        record = self._in_effect.get(index)
        if record is None or record[11] in _AS_MADE:
            return 0, self.node.interface.nvs[index].snvt_index
        return record[8], int.from_bytes(record[9:11])

    def on_event(self, event: Event) -> None:
        if event in (Event.START, Event.ONLINE, Event.RESET):
            self.take_types()

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        self.take_types()

    def copy_snapshot(self, observed: JsonObject) -> None:
        self.take_types()

    def load(self, state: JsonObject) -> None:
        self.take_types()

    def take_types(self) -> None:
        settings, values = self._settings, self.node.values
        for index, prop in self._properties.items():
            record = self._told(prop)
            if prop in settings.awaiting_reset or len(record) != _RECORD_LENGTH:
                continue
            if record[11] in _AS_MADE:
                length = self.node.interface.nvs[index].length or len(values[index])
            elif not 0 < (length := record[12]) <= self._longest(index):
                if index in self._in_effect:
                    settings.set(prop, self._in_effect[index])
                continue
            self._in_effect[index] = record
            if length != len(values[index]):
                values[index] = bytes(length)

    def _told(self, prop: StoredProperty) -> bytes:
        settings = self._settings
        return settings.get(prop) if prop.nv is None else settings.in_effect(prop.nv)

    def _longest(self, index: int) -> int:
        limit = self._settings.layout.standard(_SCPT_MAX_NV_LENGTH, AppliesTo.NVS, index)
        return (limit and int.from_bytes(self._settings.get(limit))) or _LONGEST_NV
