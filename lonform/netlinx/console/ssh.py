"""The console in an interactive SSH shell. This module needs the `ssh` extra."""

import asyncio
from contextlib import suppress

import asyncssh

from lonform.causes import cause_of
from lonform.errors import Refused, Unreachable
from lonform.netlinx.console.channel import CONNECT_SECONDS, Channel
from lonform.netlinx.console.terminal import Credentials, login_refused
from lonform.netlinx.model import ConsoleAddress


class _SshChannel:
    def __init__(
        self, connection: asyncssh.SSHClientConnection, shell: "asyncssh.SSHClientProcess[bytes]"
    ) -> None:
        self._connection = connection
        self._shell = shell

    async def read(self) -> bytes:
        try:
            return await self._shell.stdout.read(4096)
        except (OSError, asyncssh.Error):
            return b""

    def write(self, data: bytes) -> None:
        with suppress(OSError, asyncssh.Error):
            self._shell.stdin.write(data)

    async def close(self) -> None:
        self._connection.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._connection.wait_closed(), CONNECT_SECONDS)


class _Client(asyncssh.SSHClient):
    """Offers the password once, and only to a host whose key is trusted."""

    def __init__(self, password: str, fingerprint: str | None) -> None:
        self._password = password
        self._trusted = fingerprint
        self.seen_fingerprint = ""
        self.has_offered = False

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        self.seen_fingerprint = key.get_fingerprint("sha256")
        return self.seen_fingerprint == self._trusted

    def password_auth_requested(self) -> str | None:
        if self.has_offered:
            return None
        self.has_offered = True
        return self._password


async def open_ssh(address: ConsoleAddress, login: Credentials, host_key: str | None) -> Channel:
    client = _Client(login.password, host_key)
    connection = None
    try:
        async with asyncio.timeout(3 * CONNECT_SECONDS):
            connection = await asyncssh.connect(
                address.host,
                address.port,
                username=login.user,
                client_factory=lambda: client,
                known_hosts=([], [], []) if host_key else (),
                preferred_auth="password",
                client_keys=None,
                agent_path=None,
                config=None,
            )
            shell = await connection.create_process(term_type="vt100", encoding=None)
    except asyncssh.HostKeyNotVerifiable as error:
        raise Refused(
            f"the SSH host key of {address} is not trusted, so no password was sent",
            f"If the master's key is {client.seen_fingerprint or 'known'}, give it as 'host_key'.",
        ) from error
    except (OSError, ValueError, asyncssh.Error) as error:
        if connection is not None:
            connection.close()
        elif client.has_offered or isinstance(error, asyncssh.PermissionDenied):
            raise login_refused(login) from error
        raise Unreachable(f"cannot connect to {address}: {cause_of(error)}") from error
    return _SshChannel(connection, shell)
