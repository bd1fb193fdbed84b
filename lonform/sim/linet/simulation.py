"""The simulated controllers of a site."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from lonform.engine.plan import JsonObject
from lonform.engine.system import Context, Session
from lonform.errors import LonformError
from lonform.linet.addresses import Addresses, controller_address
from lonform.linet.model import port_server
from lonform.linet.observed import load_readings
from lonform.linet.system import LinetSystem
from lonform.linet.translate import group_names
from lonform.sim.cables import Cable
from lonform.sim.linet.controller import Controller
from lonform.sim.linet.links import EmbeddedLinks
from lonform.sim.linet.servers import is_loopback, serve_serial, serve_udp

_NetLine = Annotated[str, Field(pattern=r"^[!-~][ -~]*$")]


class _Stored(BaseModel):
    frame_length: int
    lines: list[_NetLine]
    values: dict[int, Annotated[int, Field(ge=0, le=0xFFFF)]]
    levels: dict[int, int]
    loading: list[_NetLine] | None
    silent: bool = False


class _Memory(BaseModel):
    controllers: dict[str, _Stored] = {}


class LinetSimulation:
    def __init__(self, system: LinetSystem, memory: JsonObject | None) -> None:
        self._system = system
        self._models = system.section.controllers
        try:
            stored = _Memory.model_validate(memory or {}).controllers
        except ValidationError:
            remedy = "Run 'lonform sim reset'."
            raise LonformError("the simulated Linet controllers are damaged", remedy) from None
        gone, new = stored.keys() - self._models.keys(), self._models.keys() - stored.keys()
        if len(gone) == len(new) == 1:  # the manifest has renamed it
            stored[new.pop()] = stored.pop(gone.pop())
        self.controllers = {name: Controller() for name in sorted({*stored, *self._models})}
        for name, state in stored.items():
            vars(self.controllers[name]).update(state)

    def connect(self, context: Context) -> AbstractAsyncContextManager[Session]:
        return self._system.connect(context, self.links())

    def links(self) -> dict[str, EmbeddedLinks]:
        return {name: EmbeddedLinks(controller) for name, controller in self.controllers.items()}

    @asynccontextmanager
    async def serve(self) -> AsyncIterator[list[str]]:
        async with AsyncExitStack() as stack:
            lines = []
            for name, model in sorted(self._models.items()):
                controller, places = self.controllers[name], []
                if model.serial:
                    server = port_server(model.serial.port)
                    if server and is_loopback(server[1]):
                        await stack.enter_async_context(serve_serial(controller, *server))
                        places.append(model.serial.port)
                    else:
                        places.append(f"{model.serial.port} is not served (not a loopback URL)")
                if model.udp and is_loopback(model.udp):
                    await stack.enter_async_context(serve_udp(controller, model.udp))
                    places.append(f"UDP {model.udp}")
                elif model.udp:
                    places.append(f"UDP {model.udp} is not served (not loopback)")
                lines.append(f"{controller_address(name)}: {', '.join(places) or 'no link'}")
            yield lines

    def tamper(self, address: str | None) -> str | None:
        for name, model in sorted(self._models.items()):
            controller, addresses = self.controllers[name], Addresses(name, group_names(model))
            groups = sorted(controller.types) or [1]
            if address == addresses.controller or (address is None and model.groups is not None):
                chosen = groups[:1]
            else:
                chosen = [group for group in groups if addresses.group(group) == address]
            if chosen:
                return f"{addresses.group(chosen[0])}: {_retype(controller, chosen[0])}"
        return None

    def cables(self) -> list[Cable]:
        return [
            Cable(controller_address(name), name, not each.silent, partial(_set_plugged, each))
            for name, each in self.controllers.items()
        ]

    def copy_snapshot(self, observed: JsonObject) -> None:
        for name, reading in load_readings(observed).controllers.items():
            controller = self.controllers[name] = Controller()
            controller.silent = reading.failure is not None
            controller.values = {group: value & 0xFFFF for group, value in reading.values.items()}
            if (live := reading.configuration) is not None:
                controller.frame_length = live.frame_length
                controller.lines = [*map(str, live.lines), *live.foreign]
            else:
                types = reading.udp_types or {}
                controller.lines = [f"g {group} {code}" for group, code in types.items()]

    def dump(self) -> JsonObject:
        stored = {
            name: _Stored.model_validate(controller, from_attributes=True)
            for name, controller in self.controllers.items()
        }
        return _Memory(controllers=stored).model_dump(mode="json", exclude_defaults=True)


def _set_plugged(controller: Controller, plugged: bool) -> None:
    controller.silent = not plugged


def _retype(controller: Controller, group: int) -> str:
    """A change of type, because that shows over either link."""
    code, name = (2, "dimmer") if controller.types.get(group) == 1 else (1, "toggle")
    others = [line for line in controller.lines if not line.startswith(f"g {group} ")]
    controller.lines = [f"g {group} {code}", *others]
    return f"made it a {name} group"
