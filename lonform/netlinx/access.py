"""From a master's manifest keys to its console: connection, passwords and dialogue."""

from collections.abc import Awaitable, Callable

from lonform.errors import InvalidInput, LonformError
from lonform.manifest.source import Keys, Source
from lonform.netlinx.console.channel import Channel, open_serial, open_telnet
from lonform.netlinx.console.master import Access, MasterConsole
from lonform.netlinx.console.terminal import Credentials
from lonform.netlinx.dialogue import is_one_line
from lonform.netlinx.model import MAX_CREDENTIAL_LENGTH, LoginModel, NetlinxSection, SerialModel

Opener = Callable[[str], Awaitable[Channel]]  # by a master's name


class Consoles:
    def __init__(self, section: NetlinxSection, source: Source, opener: Opener | None) -> None:
        self._section = section
        self._source = source
        self._open = opener or self._open_channel
        self._secrets: set[str] = set()

    def console(self, name: str) -> MasterConsole:
        connection = self._section.masters[name].connection
        return MasterConsole(
            Access(
                name=name,
                open_channel=lambda: self._open(name),
                is_program_port=isinstance(connection, SerialModel),
                is_ssh=not isinstance(connection, SerialModel) and connection.scheme == "ssh",
                login=lambda: self.login(name),
                dialogue=self._section.dialogue_of(name),
                secrets=self._secrets,
            )
        )

    def login(self, name: str) -> Credentials | None:
        login = self._section.masters[name].login
        return self._fetch(("netlinx", "masters", name), login) if login else None

    def link_login(self, name: str, position: int | None) -> Credentials | None:
        """For the entry at that position of the master's `urls`."""
        if position is None or not (login := self._section.masters[name].urls[position].login):
            return None
        keys = ("netlinx", "masters", name, "urls", position)
        credentials = self._fetch(keys, login)
        if len(credentials.password) > MAX_CREDENTIAL_LENGTH:
            message = f"a URL entry's password has at most {MAX_CREDENTIAL_LENGTH} characters"
            raise InvalidInput(self._source.error((*keys, "login", "password"), message))
        return credentials

    def _fetch(self, keys: Keys, login: LoginModel) -> Credentials:
        keys = (*keys, "login", "password")
        password = self._source.secret(keys, login.password)
        if not is_one_line(password):
            message = "a console password must be one line of printable ASCII"
            raise InvalidInput(self._source.error(keys, message))
        self._secrets.add(password)
        return Credentials(login.user, password)

    async def _open_channel(self, name: str) -> Channel:
        master = self._section.masters[name]
        connection = master.connection
        if isinstance(connection, SerialModel):
            return await open_serial(connection)
        login = self.login(name)
        if connection.scheme == "telnet" or login is None:
            return await open_telnet(connection)
        try:
            from lonform.netlinx.console.ssh import open_ssh
        except ImportError as error:
            raise LonformError(
                "an ssh:// console needs the asyncssh package", "Install lonform[ssh]."
            ) from error
        return await open_ssh(connection, login, master.host_key, master.old_ssh_algorithms)
