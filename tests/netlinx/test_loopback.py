"""The real channels, against the simulator on loopback sockets and a pseudo-terminal."""

import asyncio
import os
import socket

import pytest

from tests.netlinx.support import CONTEXT, EVERYTHING, Site, masters

LOGIN = {"user": "admin", "password": {"env": "MASTER_PASSWORD"}}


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


async def test_ssh_sends_the_password_once_and_only_to_a_trusted_host():
    pytest.importorskip("asyncssh")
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
