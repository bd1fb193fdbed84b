"""A simulated application that is made of parts, each of which hears everything."""

from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.lon.wire.application import ApplicationMessage
from lonform.sim.lon.application.changeable import ChangeableVariables
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.files_transfer import FileTransfer
from lonform.sim.lon.application.node_object import NodeObject
from lonform.sim.lon.application.properties import Settings
from lonform.sim.lon.application.self_installation import SelfInstallation
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.plugin import Application, Event


class Parts(NamedTuple):
    """What every LonMark device has."""

    files: FileSystem
    transfer: FileTransfer
    node_object: NodeObject
    settings: Settings
    changeable: ChangeableVariables
    self_installation: SelfInstallation


class Composite(Application):
    def __init__(self, parts: Parts, programs: Application | None) -> None:
        self.parts, self.programs = parts, programs
        self._named: dict[str, Application] = parts._asdict()
        if programs:
            self._named["programs"] = programs

    def on_event(self, event: Event) -> None:
        if event is Event.START:
            for part in self._named.values():
                part.node = self.node
        for part in self._named.values():
            part.on_event(event)

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        for part in self._named.values():
            part.on_update(index, value, arrival)

    def on_message(
        self, message: ApplicationMessage, arrival: Arrival
    ) -> ApplicationMessage | None:
        responses = (part.on_message(message, arrival) for part in self._named.values())
        return next(filter(None, responses), None)

    def read_memory(self, address: int, count: int) -> bytes | None:
        return self.parts.files.read_memory(address, count)

    def write_memory(self, address: int, data: bytes) -> bool:
        return self.parts.files.write_memory(address, data)

    def tamper(self) -> str | None:
        return next(filter(None, (part.tamper() for part in self._named.values())), None)

    def copy_snapshot(self, observed: JsonObject) -> None:
        for part in self._named.values():
            part.copy_snapshot(observed)

    def dump(self) -> JsonObject:
        return {name: state for name, part in self._named.items() if (state := part.dump())}

    def load(self, state: JsonObject) -> None:
        for name, part in self._named.items():
            part.load(state.get(name, {}))
