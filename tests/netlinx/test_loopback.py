"""The real channels, against the simulator on loopback sockets and a pseudo-terminal."""

import asyncio
import os
import socket
import subprocess
import sys
from importlib.util import find_spec

import pytest

from lonform.sim.netlinx.network import Firmware
from tests.netlinx.support import CONTEXT, EVERYTHING, Site, masters

LOGIN = {"user": "admin", "password": {"env": "MASTER_PASSWORD"}}
BOTH = ["password", "keyboard-interactive"]

needs_ssh = pytest.mark.skipif(not find_spec("asyncssh"), reason="needs asyncssh")


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    monkeypatch.setenv("MASTER_PASSWORD", "hunter2")
    monkeypatch.setenv("HOME", str(tmp_path))


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


async def apply(system):
    """Returns the plan that follows."""
    async with system.connect(CONTEXT) as session:
        for step in system.plan(await session.read(), EVERYTHING).steps:
            await session.run(step)
        return system.plan(await session.read(), EVERYTHING)


async def test_telnet_and_a_port_server():
    telnet = {"console": f"telnet://{free_endpoint()}", "login": LOGIN, "system": 7}
    port = {"serial": {"port": f"socket://{free_endpoint()}"}, "urls": "m1"}
    site = Site(masters(2, m1=telnet, m2=port | {"system": 1}))
    async with site.simulation.serve():
        after = await apply(site.system)
    assert (after.changes, after.unknown, site.network.boots) == ([], [], ["m1"])
    assert sorted(site.network.routes("m1")) == [1, 7]


@needs_ssh
async def test_ssh_sends_the_password_once_and_only_to_a_trusted_host():
    keys = {"console": f"ssh://{free_endpoint()}", "login": LOGIN, "system": 7}
    site = Site(masters(1, m1=keys))
    async with site.simulation.serve() as [line]:
        fingerprint = line.rpartition(" ")[2].rstrip(")")
        for untrusted in ({}, {"host_key": "SHA256:other"}):
            [remark] = (await apply(Site(masters(1, m1=keys | untrusted)).system)).unknown
            assert fingerprint in remark.reason
        assert site.network.failed_logins == {}

        trusting = Site(masters(1, m1=keys | {"host_key": fingerprint})).system
        after = await apply(trusting)
        assert (after.changes, after.unknown, site.masters["m1"].system) == ([], [], 7)

        site.masters["m1"].login = ("admin", "other")
        [remark] = (await apply(trusting)).unknown
    assert "refused the login" in remark.reason
    assert site.network.failed_logins == {"m1": 1}


async def over_ssh(firmware, password="hunter2", **more):
    """Why the master is unknown, if it is, and how many logins it has seen fail."""
    keys = {"console": f"ssh://{free_endpoint()}", "login": LOGIN, **more}
    site = Site(masters(1, m1=keys))
    site.masters["m1"].firmware, site.masters["m1"].login = firmware, ("admin", password)
    async with site.simulation.serve() as [line]:
        keys["host_key"] = line.rpartition(" ")[2].rstrip(")")
        async with Site(masters(1, m1=keys)).system.connect(CONTEXT) as session:
            unread = (await session.read())["unread"]
    return unread.get("m1"), site.network.failed_logins.get("m1")


@needs_ssh
@pytest.mark.parametrize("methods", [BOTH[1:], BOTH])
async def test_password_is_offered_once_by_either_method(methods):
    assert await over_ssh(Firmware(ssh_methods=methods)) == (None, 0)
    reason, failures = await over_ssh(Firmware(ssh_methods=methods), password="other")
    assert ("refused the login" in reason, failures) == (True, 1)


@needs_ssh
@pytest.mark.parametrize(
    ("firmware", "expected"),
    [
        (Firmware(ssh_methods=BOTH[1:], ssh_prompt="Token: "), "asked 'Token:'"),
        (Firmware(ssh_methods=[]), "so none was sent"),
    ],
)
async def test_login_that_wants_no_password_gets_none_and_says_so(firmware, expected):
    reason, failures = await over_ssh(firmware)
    assert (expected in reason, failures) == (True, None)


@needs_ssh
@pytest.mark.filterwarnings("ignore:.*deprecated")
@pytest.mark.parametrize(
    "firmware",
    [
        Firmware(ssh_algorithms={"kex_algs": "diffie-hellman-group1-sha1"}),
        Firmware(ssh_algorithms={"encryption_algs": "aes128-cbc"}),
        Firmware(ssh_algorithms={"encryption_algs": "3des-cbc", "mac_algs": "hmac-md5"}),
        Firmware(ssh_key_type="ssh-dss"),
    ],
)
async def test_old_algorithms_are_used_only_on_request(firmware):
    reason, failures = await over_ssh(firmware)
    assert ("try 'old_ssh_algorithms: true'" in reason, failures) == (True, None)
    assert await over_ssh(firmware, old_ssh_algorithms=True) == (None, 0)


@needs_ssh
def test_ssh_library_prints_no_warnings():
    script = "from lonform.netlinx.console.ssh_library import asyncssh as library\n"
    script += "library.generate_private_key('ssh-dss')"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stderr == b""


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
async def test_program_port_on_a_pseudo_terminal():
    near, far = os.openpty()
    keys = {"serial": {"port": os.ttyname(far)}, "login": LOGIN, "urls": [{"host": "panel"}]}
    site = Site(masters(1, m1=keys | {"system": 7}))
    port = await site.simulation.open_console("m1")

    async def outward():
        while True:
            os.write(near, await port.read())

    loop = asyncio.get_running_loop()
    loop.add_reader(near, lambda: port.write(os.read(near, 4096)))
    task = asyncio.create_task(outward())
    try:
        after = await apply(site.system)
    finally:
        task.cancel()
        loop.remove_reader(near)
        os.close(near)
        os.close(far)
    assert (after.changes, after.unknown, site.masters["m1"].system) == ([], [], 7)
    assert site.lines[-1] == ("m1", "logout")


async def test_closed_port_and_missing_device_are_unknown(tmp_path):
    closed = {"console": f"telnet://{free_endpoint()}"}
    site = Site(masters(2, m1=closed, m2={"serial": {"port": str(tmp_path / "tty")}}))
    first, second = (await apply(site.system)).unknown
    assert "try an ssh:// console" in first.reason
    assert "there is no serial port" in second.reason
