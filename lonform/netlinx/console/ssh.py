"""The console in an interactive SSH shell. This module needs the `ssh` extra."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

from lonform.causes import cause_of
from lonform.errors import DeviceError, Refused, Unreachable
from lonform.netlinx.console.channel import CONNECT_SECONDS, Channel
from lonform.netlinx.console.ssh_library import asyncssh
from lonform.netlinx.console.terminal import Credentials, login_refused
from lonform.netlinx.dialogue import says
from lonform.netlinx.model import ConsoleAddress

_log = logging.getLogger(__name__)

# A plus sign puts them after asyncssh's defaults, so a master that knows better ones uses those.
_OLD_ALGORITHMS = {
    "kex_algs": "+diffie-hellman-*-sha1",
    "encryption_algs": "+aes*-cbc,3des-cbc",
    "mac_algs": "+hmac-sha1*,hmac-md5*",
    "server_host_key_algs": "+ssh-*",
}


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
    """Offers the password once, by either method, and only to a host whose key is trusted."""

    def __init__(self, password: str, fingerprint: str | None) -> None:
        self._password = password
        self._trusted = fingerprint
        self._has_tried_challenges = False
        self.seen_fingerprint = ""
        self.has_offered = False
        self.unanswered: list[str] = []  # the prompts of a challenge that is no password's

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        self.seen_fingerprint = key.get_fingerprint("sha256")
        return self.seen_fingerprint == self._trusted

    def password_auth_requested(self) -> str | None:
        return self._offer("password")

    def kbdint_auth_requested(self) -> str | None:
        if self.has_offered or self._has_tried_challenges:
            return None
        self._has_tried_challenges = True
        return ""

    def kbdint_challenge_received(
        self, name: str, instructions: str, lang: str, prompts: Sequence[tuple[str, bool]]
    ) -> list[str] | None:
        texts = [text for text, _ in prompts]
        if not texts:  # only a message
            return []
        if len(texts) > 1 or not says("password", texts[0]):
            self.unanswered = [text.replace(self._password, "***")[:200] for text in texts]
            return None
        password = self._offer("keyboard-interactive")
        return None if password is None else [password]

    def _offer(self, method: str) -> str | None:
        if self.has_offered:
            return None
        _log.info("offering the SSH password by the method %s", method)
        self.has_offered = True
        return self._password


async def open_ssh(
    address: ConsoleAddress, login: Credentials, host_key: str | None, old_algorithms: bool
) -> Channel:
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
                preferred_auth="password,keyboard-interactive",
                client_keys=None,
                agent_path=None,
                config=None,
                **(_OLD_ALGORITHMS if old_algorithms else {}),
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
            raise _not_let_in(client, login) from error
        raise _not_connected(address, error, old_algorithms) from error
    return _SshChannel(connection, shell)


def _not_let_in(client: _Client, login: Credentials) -> DeviceError:
    if client.unanswered:
        asked = " and ".join(repr(text.strip()) for text in client.unanswered)
        return Refused(f"the SSH login asked {asked}, and lonform has only a password to give")
    if client.has_offered:
        return login_refused(login)
    return Refused(
        f"the master takes no password from '{login.user}' over SSH, so none was sent",
        "Allow password or keyboard-interactive logins on it.",
    )


def _not_connected(address: ConsoleAddress, error: Exception, old_algorithms: bool) -> DeviceError:
    # asyncssh lists all of its own algorithms too, which would bury the master's.
    if mismatch := says(r"no matching (.+) algorithm found.* received (.*)", str(error)):
        cause = f"its only {mismatch[1]} algorithms are {mismatch[2][:300]!r}"
    else:
        cause = cause_of(error)
    # A server that finds no common algorithm may say so first, or just hang up.
    may_be_old = isinstance(error, asyncssh.KeyExchangeFailed | asyncssh.ConnectionLost)
    remedy = "If its firmware is old, try 'old_ssh_algorithms: true'."
    return Unreachable(
        f"cannot connect to {address}: {cause}", remedy if may_be_old and not old_algorithms else ""
    )
