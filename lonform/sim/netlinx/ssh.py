"""A simulated console behind SSH. This module needs the `ssh` extra."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from lonform.errors import Unreachable
from lonform.netlinx.console.ssh_library import asyncssh
from lonform.sim.netlinx.channels import NetworkChannel
from lonform.sim.netlinx.console import accepts_login
from lonform.sim.netlinx.network import Network
from lonform.sim.netlinx.servers import relay


@asynccontextmanager
async def serve_ssh(host: str, port: int, network: Network, name: str) -> AsyncIterator[str]:
    """Yields the fingerprint of the master's host key."""
    master = network.masters[name]
    firmware = master.firmware
    if not master.ssh_key:
        fresh = asyncssh.generate_private_key(firmware.ssh_key_type)
        master.ssh_key = fresh.export_private_key().decode()
    key = asyncssh.import_private_key(master.ssh_key)

    class Server(asyncssh.SSHServer):
        def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
            if not network.is_up(name):
                conn.abort()

        def password_auth_supported(self) -> bool:
            return "password" in firmware.ssh_methods

        def validate_password(self, username: str, password: str) -> bool:
            return accepts_login(network, name, username, password)

        def kbdint_auth_supported(self) -> bool:
            return "keyboard-interactive" in firmware.ssh_methods

        def get_kbdint_challenge(
            self, username: str, lang: str, submethods: str
        ) -> tuple[str, str, str, list[tuple[str, bool]]]:
            return "", "", "", [(firmware.ssh_prompt, False)]

        def validate_kbdint_response(self, username: str, responses: Sequence[str]) -> bool:
            return accepts_login(network, name, username, "".join(responses))

    async def shell(process: "asyncssh.SSHServerProcess[bytes]") -> None:
        with suppress(Unreachable):
            channel = NetworkChannel(network, name, is_telnet=False, is_logged_in=True)
            await relay(channel, process.stdin.read, process.stdout.write)
        process.exit(0)

    server = await asyncssh.listen(
        host,
        port,
        server_factory=Server,
        server_host_keys=[key],
        process_factory=shell,
        encoding=None,
        config=None,
        **firmware.ssh_algorithms,
    )
    try:
        yield key.get_fingerprint("sha256")
    finally:
        server.close()
