"""A simulated device's configuration properties. It puts back a change that breaks their flags."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.documentation import NODE_OBJECT
from lonform.lon.device.interface import FileType, Interface
from lonform.lon.device.properties import Catalog, Property, catalog_of
from lonform.lon.device.template import Flag, Target
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.settings import Declared, resolve
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.node_object import NodeObject
from lonform.sim.lon.plugin import Application, Arrival, Event


class Settings(Application):
    def __init__(self, interface: Interface, files: FileSystem, node_object: NodeObject) -> None:
        try:
            self.catalog = catalog_of(interface)
        except Malformed:
            self.catalog = Catalog(interface)
        self.on_changed: list[Callable[[], None]] = []
        self.awaiting_reset: set[Property] = set()  # changed, and not yet in effect
        self._files, self._node_object = files, node_object
        self._accepted: dict[Property, bytes] = {}  # the values of the properties that have flags
        for index, size in self.catalog.file_sizes.items():
            files.files[index].data[:] = files.files[index].data.ljust(size, b"\0")
        fixed = [i for i, file in files.files.items() if file.type == FileType.TEMPLATE]
        for index in (*fixed, *list(self.catalog.file_sizes)[1:]):
            files.files[index].writable = False
        files.on_written.append(self._on_file_written)

    def get(self, prop: Property) -> bytes:
        if prop.nv is not None:
            return self.node.values[prop.nv]
        return bytes(self._files.files[prop.file].data[prop.offset : prop.offset + prop.size])

    def set(self, prop: Property, value: bytes) -> None:
        """As the device's own application does, whatever the flags say."""
        self._put(prop, value)
        self._accept_all()

    def on_event(self, event: Event) -> None:
        if event is Event.START:
            self._accept_all()
        elif event in (Event.ONLINE, Event.RESET):
            # The application has not run since it went offline, so it learns of NV updates now.
            self._review(was_online=False)
        if event is Event.RESET:
            self.awaiting_reset.clear()

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        if any(prop.nv == index for prop in self.catalog.properties):
            self._review(was_online=True)

    def disturb(self, declared: Mapping[str, Declared]) -> str | None:
        """Flip a bit that one of these declarations decides, and say which."""
        for name, value in declared.items():
            with suppress(ValueError):
                setting = resolve(self.catalog, name, value)
                now = self.get(setting.property)
                for bit in range(len(now) * 8):
                    changed = (int.from_bytes(now) ^ 1 << bit).to_bytes(len(now))
                    if setting.applied_to(changed) == setting.applied_to(now) != changed:
                        self.set(setting.property, changed)
                        return f"changed {name}"
        return None

    def copy_snapshot(self, observed: JsonObject) -> None:
        record = Record.of(observed)
        for prop in self.catalog.properties:
            if data := record.value(self.catalog, prop):
                self._put(prop, data)
        self._accept_all()
        self._node_object.disabled.update(record.disabled)

    def load(self, state: JsonObject) -> None:
        self._accept_all()

    def _put(self, prop: Property, value: bytes) -> None:
        if prop.nv is not None:
            self.node.values[prop.nv] = value
        else:
            fitted = value.ljust(prop.size, b"\0")[: prop.size]
            self._files.files[prop.file].data[prop.offset : prop.offset + prop.size] = fitted

    def _accept_all(self) -> None:
        self._accepted = {prop: self.get(prop) for prop in self.catalog.properties if prop.flags}

    def _on_file_written(self, index: int) -> None:
        if index in self.catalog.file_sizes:
            self._review(was_online=self.node.online)

    def _review(self, *, was_online: bool) -> None:
        for prop, before in self._accepted.items():
            if self.get(prop) == before:
                continue
            if prop.flags & Flag.CONSTANT or (was_online and self._is_in_use(prop)):
                self._put(prop, before)
            elif prop.flags & Flag.RESET:
                self.awaiting_reset.add(prop)
        self._accept_all()
        for hook in self.on_changed:
            hook()

    def _is_in_use(self, prop: Property) -> bool:
        """Whether a block runs that its flags want stopped."""
        running = [b for b in self.catalog.blocks if b.index not in self._node_object.disabled]
        if prop.flags & Flag.OFFLINE or (prop.flags & Flag.DISABLE and not prop.selected):
            return any(block.profile != NODE_OBJECT for block in running)
        if not prop.flags & Flag.DISABLE:
            return False
        if prop.target is Target.BLOCK:
            return any(block.index in prop.selected for block in running)
        return any(member.nv in prop.selected for block in running for member in block.members)
