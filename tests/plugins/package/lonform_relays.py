"""A small system outside lonform: relay boards on a serial bus, each of which may follow another.

The bus takes a line of JSON. [UNIT] asks a board for its settings, and [UNIT, SETTINGS] stores
them first. The answer is the settings, or null if no board has that unit number.
"""

import asyncio
import json
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import click
import networkx as nx
from pydantic import BaseModel, ValidationError

import lonform
from lonform import plugin


class Board(plugin.Model):
    unit: plugin.Integer
    delay: plugin.Integer = 0
    follows: plugin.Name | None = None
    protect: plugin.Boolean = False


class Bus(plugin.Model):
    port: plugin.Text
    boards: dict[plugin.Name, Board]


class Settings(BaseModel):
    delay: int = 0
    follows: int | None = None


class Readings(BaseModel):
    """By unit number, so that a board can be renamed."""

    settings: dict[int, Settings] = {}
    unread: dict[int, str] = {}


def readings_of(observed):
    try:
        return Readings.model_validate(observed)
    except ValidationError:
        raise plugin.Malformed("the section 'relays' of this snapshot is damaged") from None


def wiring(settings):
    graph = nx.DiGraph()
    for unit, each in settings.items():
        graph.add_node(unit, delay=each.delay)
        if each.follows is not None:
            graph.add_edge(each.follows, unit)
    return graph


class Relays:
    name = "relays"

    def __init__(self, bus, source):
        self.bus, self._source = bus, source
        self.names = {board.unit: name for name, board in bus.boards.items()}

    def address(self, unit):
        return f"relays.board.{self.names[unit]}"

    def check(self):
        return [
            self._source.error(("relays", "boards", name, "follows"), f"no board is '{leader}'")
            for name, board in self.bus.boards.items()
            if (leader := board.follows) and leader not in self.bus.boards
        ]

    def protected(self):
        return [self.address(board.unit) for board in self.bus.boards.values() if board.protect]

    @asynccontextmanager
    async def connect(self, context):
        line = SerialLine(self.bus.port)
        try:
            yield BusSession(self.names, line.ask)
        finally:
            await line.close()

    def plan(self, observed, selection):
        return self._towards(self._declared(), readings_of(observed), selection)

    def plan_restore(self, backup, observed, selection):
        return self._towards(readings_of(backup).settings, readings_of(observed), selection)

    def health(self, observed):
        found = readings_of(observed)
        return [
            {
                "address": self.address(unit),
                "state": "ready" if unit in found.settings else "unknown",
                "detail": found.unread.get(unit, ""),
            }
            for unit in self.names
        ]

    def describe(self, observed):
        settings = self._declared() | readings_of(observed or {}).settings
        boards = [
            {"address": self.address(unit), "unit": unit, "delay": settings[unit].delay}
            for unit in self.names
        ]
        links = [
            {
                "address": f"relays.link.{self.names[end]}",
                "from": self.address(start),
                "to": self.address(end),
            }
            for start, end in wiring(settings).subgraph(self.names).edges
        ]
        return {"port": self.bus.port, "boards": boards, "links": links}

    def adopt(self, observed):
        found, boards, remarks = readings_of(observed), {}, []
        for unit, name in self.names.items():
            boards[name] = {"unit": unit} | (
                {"protect": True} if self.bus.boards[name].protect else {}
            )
            if (settings := found.settings.get(unit)) is None:
                remarks.append(plugin.Remark(self.address(unit), found.unread[unit]))
                continue
            boards[name]["delay"] = settings.delay
            if settings.follows in self.names:
                boards[name]["follows"] = self.names[settings.follows]
            elif settings.follows is not None:
                remarks.append(plugin.Remark(self.address(unit), "it follows an undeclared board"))
        return {"port": self.bus.port, "boards": boards}, remarks

    def _declared(self):
        units = {name: unit for unit, name in self.names.items()}
        return {
            board.unit: Settings(delay=board.delay, follows=units.get(board.follows))
            for board in self.bus.boards.values()
        }

    def _towards(self, goal, found, selection):
        plan, now, wanted = plugin.Plan(), {}, {}
        for unit in self.names:
            if not selection.wants(address := self.address(unit)):
                continue
            plan.resources.append(address)
            if unit in found.settings and unit in goal:
                now[unit], wanted[unit] = found.settings[unit], goal[unit]
            else:
                plan.unknown.append(plugin.Remark(address, found.unread.get(unit, "not read")))
        differs = plugin.difference(wiring(now), wiring(wanted))
        unlinked = {end for _, end in differs.removed_edges}
        linked = {end for _, end in differs.added_edges}
        for unit in sorted({*differs.altered_vertices, *unlinked, *linked}):
            address, before, after = self.address(unit), dict(now[unit]), dict(wanted[unit])
            update, is_removal = plugin.Action.UPDATE, unit in unlinked
            plan.changes.append(
                plugin.Change(address, update, before, after, "set it", destructive=is_removal)
            )
            data = {"unit": unit, "settings": after}
            plan.steps.append(
                plugin.Step(f"{address}:store", address, "store", "store", data, changes=(address,))
            )
            plan.basis[address] = json.dumps(before)
        return plan


class BusSession:
    def __init__(self, units, ask):
        self._units, self._ask = units, ask

    async def read(self):
        found = Readings()
        for unit in self._units:
            try:
                found.settings[unit] = await self._settings([unit])
            except plugin.DeviceError as error:
                found.unread[unit] = str(error)
        return found.model_dump(mode="json")

    async def run(self, step):
        unit, settings = step.data["unit"], step.data["settings"]
        await self._settings([unit, settings])
        if await self._settings([unit]) != Settings(**settings):
            raise plugin.NotVerified("the board has not kept its settings")

    async def recover(self, done, failed, left):
        return plugin.Aftermath()  # a board stores all of its settings or none

    async def _settings(self, request):
        if (answer := json.loads(await self._ask(json.dumps(request)))) is None:
            raise plugin.Unreachable(f"unit {request[0]} does not answer")
        return Settings(**answer)


class SerialLine:
    def __init__(self, name):
        self._name, self._port, self._turn = name, None, asyncio.Lock()

    async def ask(self, line):
        async with self._turn:
            self._port = self._port or await plugin.open_port(self._name, 9600)
            self._port.write(f"{line}\n".encode())
            answer = b""
            while not answer.endswith(b"\n"):
                if not (data := await self._port.read(timeout=10)):
                    raise plugin.Unreachable("the bus is silent")
                answer += data
            return answer

    async def close(self):
        if self._port:
            await self._port.close()


class SimulatedBus:
    def __init__(self, system, memory):
        self._system = system
        fresh = {unit: Settings() for unit in system.names}
        self._boards = fresh | readings_of(memory or {}).settings

    @asynccontextmanager
    async def connect(self, context):
        yield BusSession(self._system.names, self._answer)

    @asynccontextmanager
    async def serve(self):
        async def attend(reader, writer):
            while line := await reader.readline():
                writer.write(f"{await self._answer(line)}\n".encode())
            writer.close()

        port = urlsplit(self._system.bus.port).port
        async with await asyncio.start_server(attend, "127.0.0.1", port):
            yield [f"relays: a bus on 127.0.0.1:{port}"]

    def tamper(self, address):
        for unit in self._system.names:
            if address in (None, self._system.address(unit)):
                self._boards[unit].delay += 1
                return f"{self._system.address(unit)}: lengthened its delay"
        return None

    def copy_snapshot(self, observed):
        self._boards = readings_of(observed).settings

    def dump(self):
        return Readings(settings=self._boards).model_dump(mode="json")

    async def _answer(self, line):
        unit, *settings = json.loads(line)
        if unit not in self._boards:
            return "null"
        if settings:
            self._boards[unit] = Settings(**settings[0])
        return self._boards[unit].model_dump_json()


@click.command()
@click.argument("manifest", default="site.yaml")
def command(manifest):
    """List the relay boards' unit numbers."""
    for unit, name in lonform.load(manifest).systems["relays"].names.items():
        click.echo(f"{unit} {name}")


RELAYS = plugin.Registration(
    name="relays",
    section=Bus,
    system=Relays,
    simulation=SimulatedBus,
    snapshot_model=lambda: Readings,
    command="lonform_relays:command",
)
