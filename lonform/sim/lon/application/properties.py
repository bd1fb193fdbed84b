"""A simulated device's configuration properties. It puts back a change that breaks their flags.

Its application acts on a configuration NV in the update event. Only a flag makes it look again: on
going online for the offline and disable flags, and at a reset for those and the reset flag.
"""

from collections.abc import Callable, Iterable, Mapping

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import FileType, Interface
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.node_object import NodeObject
from lonform.sim.lon.application.property_layout import (
    CONSTANT,
    DISABLE_BLOCK,
    GO_OFFLINE,
    RESET_AFTER,
    AppliesTo,
    PropertyLayout,
    StoredProperty,
)
from lonform.sim.lon.application.property_names import declared_bit, property_named
from lonform.sim.lon.application.property_record import recorded_properties
from lonform.sim.lon.application.self_documentation import NODE_OBJECT
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.plugin import Application, Event


class Settings(Application):
    def __init__(self, interface: Interface, files: FileSystem, node_object: NodeObject) -> None:
        self.layout = PropertyLayout(interface)
        self.on_changed: list[Callable[[], None]] = []
        self.awaiting_reset: set[StoredProperty] = set()  # changed, and not yet in effect
        self._acted_on: dict[int, bytes] = {}  # by NV index
        self._files, self._node_object = files, node_object
        self._accepted: dict[StoredProperty, bytes] = {}  # the values of those that have flags
        for index, size in self.layout.file_sizes.items():
            files.files[index].data[:] = files.files[index].data.ljust(size, b"\0")
        fixed = [i for i, file in files.files.items() if file.type == FileType.TEMPLATE]
        for index in (*fixed, *list(self.layout.file_sizes)[1:]):
            files.files[index].writable = False
        files.on_written.append(self._on_file_written)

    def get(self, prop: StoredProperty) -> bytes:
        if prop.nv is not None:
            return self.node.values[prop.nv]
        return bytes(self._files.files[prop.file].data[prop.offset : prop.offset + prop.size])

    def in_effect(self, nv: int) -> bytes:
        """The value of a configuration NV that the application works with."""
        return self._acted_on[nv]

    def set(self, prop: StoredProperty, value: bytes) -> None:
        """As the device's own application does, whatever the flags say."""
        self._put(prop, value)
        self._accept_all()
        self._act_on([prop])

    def on_event(self, event: Event) -> None:
        if event is Event.START:
            self._accept_all()
            self._act_on(self.layout.properties)
        elif event in (Event.ONLINE, Event.RESET):
            # The application has not run since it went offline, so it learns of NV updates now.
            self._review(was_online=False)
            flags = GO_OFFLINE | DISABLE_BLOCK | RESET_AFTER * (event is Event.RESET)
            self._act_on(prop for prop in self.layout.properties if prop.flags & flags)
        if event is Event.RESET:
            self.awaiting_reset.clear()

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        if updated := [prop for prop in self.layout.properties if prop.nv == index]:
            self._review(was_online=True)
            self._act_on(prop for prop in updated if not prop.flags & RESET_AFTER)

    def disturb(self, declared: Mapping[str, object]) -> str | None:
        """Flip a bit that one of these declarations decides, and say which."""
        for name, value in declared.items():
            if found := declared_bit(self.layout, name, value):
                prop, bit = found
                data = bytearray(self.get(prop))
                if bit < len(data) * 8:
                    data[bit // 8] ^= 0x80 >> bit % 8
                    self.set(prop, bytes(data))
                    return f"changed {name}"
        return None

    def copy_snapshot(self, observed: JsonObject) -> None:
        record = recorded_properties(observed)
        for name, data in record.values.items():
            prop = property_named(self.layout, name)
            if prop and data and (prop.nv is not None or len(data) == prop.size):
                self._put(prop, data)
        self._accept_all()
        self._act_on(self.layout.properties)
        self._node_object.disabled.update(record.disabled)

    def dump(self) -> JsonObject:
        values = self.node.values
        behind = {str(nv): old.hex() for nv, old in self._acted_on.items() if old != values[nv]}
        return {"in_effect": behind} if behind else {}

    def load(self, state: JsonObject) -> None:
        self._accept_all()
        self._act_on(self.layout.properties)
        for nv, old in dict(state.get("in_effect", {})).items():
            if int(nv) in self._acted_on:
                self._acted_on[int(nv)] = bytes.fromhex(old)

    def _act_on(self, properties: Iterable[StoredProperty]) -> None:
        self._acted_on |= {prop.nv: self.get(prop) for prop in properties if prop.nv is not None}

    def _put(self, prop: StoredProperty, value: bytes) -> None:
        if prop.nv is not None:
            self.node.values[prop.nv] = value
        else:
            fitted = value.ljust(prop.size, b"\0")[: prop.size]
            self._files.files[prop.file].data[prop.offset : prop.offset + prop.size] = fitted

    def _accept_all(self) -> None:
        self._accepted = {prop: self.get(prop) for prop in self.layout.properties if prop.flags}

    def _on_file_written(self, index: int) -> None:
        if index in self.layout.file_sizes:
            self._review(was_online=self.node.online)

    def _review(self, *, was_online: bool) -> None:
        for prop, before in self._accepted.items():
            if self.get(prop) == before:
                continue
            if prop.flags & CONSTANT or (was_online and self._is_in_use(prop)):
                self._put(prop, before)
            elif prop.flags & RESET_AFTER:
                self.awaiting_reset.add(prop)
        self._accept_all()
        for hook in self.on_changed:
            hook()

    def _is_in_use(self, prop: StoredProperty) -> bool:
        """Whether a block runs that its flags want stopped."""
        running = [b for b in self.layout.blocks if b.index not in self._node_object.disabled]
        if prop.flags & GO_OFFLINE or (prop.flags & DISABLE_BLOCK and not prop.owners):
            return any(block.profile != NODE_OBJECT for block in running)
        if not prop.flags & DISABLE_BLOCK:
            return False
        if prop.applies_to is AppliesTo.BLOCKS:
            return any(block.index in prop.owners for block in running)
        return any(nv in prop.owners for block in running for nv in block.nvs)
