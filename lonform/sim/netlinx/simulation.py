"""The simulated masters of one site."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from ipaddress import IPv4Network
from urllib.parse import urlsplit

from pydantic import BaseModel, ValidationError

from lonform.causes import cause_of
from lonform.engine.plan import JsonObject
from lonform.engine.system import Context, Session
from lonform.errors import InvalidInput, LonformError
from lonform.netlinx.console.channel import Channel
from lonform.netlinx.console.terminal import login_refused
from lonform.netlinx.design import master_address
from lonform.netlinx.hosts import is_ip
from lonform.netlinx.model import ConsoleAddress, RouteMode, SerialModel
from lonform.netlinx.observed import Origin, parse_observed
from lonform.netlinx.system import NetlinxSystem
from lonform.sim.cables import Cable
from lonform.sim.netlinx.channels import NetworkChannel, ProgramPort
from lonform.sim.netlinx.console import accepts_login
from lonform.sim.netlinx.network import Master, Network, Url
from lonform.sim.netlinx.servers import loopback, serve_tcp

_SPARE_ADDRESSES = IPv4Network("198.18.0.0/15")  # only ever printed: nothing dials them


class _Memory(BaseModel):
    masters: dict[str, Master] = {}


class NetlinxSimulation:
    def __init__(self, system: NetlinxSystem, memory: JsonObject | None) -> None:
        self._system = system
        self._ports: dict[str, ProgramPort] = {}
        try:
            self.network = Network(_Memory.model_validate(memory or {}).masters)
        except ValidationError:
            raise LonformError(
                "the memory of the simulated NetLinx masters is damaged", "Reset the simulation."
            ) from None
        for name in sorted(system.model.masters):
            self._install(name)

    def _install(self, name: str) -> None:
        """A master's address and its login are the installer's work, not lonform's."""
        masters, declared = self.network.masters, self._system.model.masters[name]
        # A master that the manifest has renamed is still the one at that address.
        former = self.network.find(declared.address) if declared.address else None
        if name not in masters and former and former not in self._system.model.masters:
            masters[name] = masters.pop(former)
        if name not in masters:
            try:
                login = self._system.consoles().login(name)
            except InvalidInput:
                return  # it comes into being once its password is there; reading says so
            number = len(masters) + 1
            masters[name] = Master(
                ip=str(_SPARE_ADDRESSES[number]),
                serial_number=f"SIM{number:05}",
                generation="NX" if any(url.login for url in declared.urls) else "NI",
                login=(login.user, login.password) if login else None,
            )
        if declared.address and is_ip(declared.address):
            masters[name].ip = declared.address
        elif declared.address:
            masters[name].host_name = declared.address

    def connect(self, context: Context) -> AbstractAsyncContextManager[Session]:
        return self._system.connect(context, self.open_console)

    async def open_console(self, name: str) -> Channel:
        connection = self._system.model.masters[name].connection
        if isinstance(connection, SerialModel):
            return self._program_port(name)
        login = self._system.consoles().login(name)
        if connection.scheme == "telnet" or login is None:
            return NetworkChannel(self.network, name)
        channel = NetworkChannel(self.network, name, is_telnet=False, is_logged_in=True)
        is_secured = self.network.masters[name].login is not None
        if is_secured and not accepts_login(self.network, name, login.user, login.password):
            raise login_refused(login)
        return channel

    def _program_port(self, name: str) -> ProgramPort:
        if name not in self._ports:
            self._ports[name] = ProgramPort(self.network, name)
        return self._ports[name].plug_in()

    @asynccontextmanager
    async def serve(self) -> AsyncIterator[list[str]]:
        async with AsyncExitStack() as servers:
            yield [
                f"{master_address(name)}: {await self._listen(name, servers)}"
                for name in self._system.design.masters
            ]

    async def _listen(self, name: str, servers: AsyncExitStack) -> str:
        if name not in self.network.masters:
            self._system.consoles().login(name)  # raises, with the place of the missing password
        connection = self._system.model.masters[name].connection
        where = _socket_of(connection) if isinstance(connection, SerialModel) else connection
        if where is None or (host := loopback(where.host)) is None:
            return "not served, since its console is not a socket on loopback"
        try:
            if where.scheme == "ssh":
                from lonform.sim.netlinx.ssh import serve_ssh

                server = serve_ssh(host, where.port, self.network, name)
                return f"{where} (host_key: {await servers.enter_async_context(server)})"

            def connect() -> Channel:
                if where.scheme == "socket":
                    return self._program_port(name)
                return NetworkChannel(self.network, name)

            await servers.enter_async_context(serve_tcp(host, where.port, connect))
        except OSError as error:
            raise LonformError(f"cannot listen on {where}: {cause_of(error)}") from error
        except ImportError as error:
            raise LonformError(f"{where} needs asyncssh", "Install lonform[ssh].") from error
        return str(where)

    def tamper(self, address: str | None) -> str | None:
        for name in self._system.design.masters:
            master = self.network.masters.get(name)
            if master is None:
                continue
            for url in master.urls:
                if address == f"netlinx.url.{name}.{url.host}:{url.port}":
                    master.urls.remove(url)
                    return f"{address}: removed the entry"
            if address in (None, master_address(name)):
                master.direct = not master.direct
                mode = "direct" if master.direct else "normal"
                return f"{master_address(name)}: set route mode {mode}"
        return None

    def cables(self) -> list[Cable]:
        """An unplugged master has no console and no links, and keeps its memory."""
        return [
            Cable(master_address(name), name, master.powered, partial(setattr, master, "powered"))
            for name, master in self.network.masters.items()
        ]

    def copy_snapshot(self, observed: JsonObject) -> None:
        snapshot = parse_observed(observed)
        for name, master in self.network.masters.items():
            state = snapshot.masters.get(name)
            master.powered = state is not None
            if state is None:
                continue
            master.system, master.stored_system = state.system, None
            master.direct = state.route_mode is RouteMode.DIRECT
            master.ip = state.ip or master.ip
            master.serial_number = state.serial_number or master.serial_number
            master.mac = state.mac or master.mac
            master.unknown_commands = ["show url"] if state.urls is None else []
            master.blocked_hosts = [e.host for e in state.urls or [] if e.connected is False]
            master.urls = [
                Url(
                    host=entry.host,
                    port=entry.port,
                    temporary=entry.origin is Origin.TEMPORARY,
                    by_program=entry.origin is Origin.PROGRAM,
                )
                for entry in state.urls or []
            ]
        for state in snapshot.masters.values():
            for entry in state.urls or []:
                if not is_ip(entry.host) and entry.ip and (peer := self.network.find(entry.ip)):
                    self.network.masters[peer].host_name = entry.host

    def dump(self) -> JsonObject:
        return _Memory(masters=self.network.masters).model_dump(mode="json", exclude_defaults=True)


def _socket_of(serial: SerialModel) -> ConsoleAddress | None:
    try:
        url = urlsplit(serial.port)
        if url.scheme == "socket" and url.hostname and url.port:
            return ConsoleAddress("socket", url.hostname, url.port)
    except ValueError:
        pass
    return None
