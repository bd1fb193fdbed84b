"""The real serial and UDP code, on loopback and on a pseudo-terminal."""

import asyncio
import os
import socket

import pytest

from tests.linet.support import GROUPS, LINES, Bench, free_port, groups_with, reasons

QUICK = {"settle_time": 0.05, "timeout": 10}


def serial(port, **more):
    return QUICK | {"serial": {"port": port, "line_pause": 0, **more}}


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
async def test_an_apply_through_a_port_server(tmp_path, scheme):
    link = serial(f"{scheme}://127.0.0.1:{free_port()}", baud=19200, parity="even")
    bench = Bench(tmp_path, link | {"groups": groups_with(all={"value": "on"})}, real=True)
    async with bench.simulation.serve():
        await bench.apply()
    assert (bench.controller.lines, bench.controller.values[1]) == (LINES, 1)


async def test_an_apply_on_a_pseudo_terminal(tmp_path):
    termios = pytest.importorskip("termios", reason="pseudo-terminals need POSIX")
    far, near = os.openpty()
    bench = Bench(tmp_path, serial(os.ttyname(near), baud=19200) | {"groups": GROUPS}, real=True)
    loop = asyncio.get_running_loop()
    loop.add_reader(far, lambda: os.write(far, bench.controller.receive(os.read(far, 1024))))
    try:
        await bench.apply()
        async with bench.connect() as session:
            await session.read()
            assert "another program is using it" in reasons((await bench.plan()).unknown)
        assert await bench.is_clean()
        assert termios.tcgetattr(near)[4] == termios.B19200
    finally:
        loop.remove_reader(far)
        os.close(far)
        os.close(near)


async def test_a_value_is_held_over_udp(tmp_path):
    link = QUICK | {"udp": f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"}
    bench = Bench(tmp_path, link | {"groups": groups_with(lobby={"value": "on"})}, LINES, real=True)
    async with bench.simulation.serve():
        await bench.apply()
    assert bench.controller.values == {2: 1}


async def test_an_answer_from_another_address_is_not_heard(tmp_path):
    loop, senders = asyncio.get_running_loop(), []

    def answer_from_elsewhere():
        request, sender = asked.recvfrom(2000)
        senders.append(sender[1])
        other.sendto(bench.controller.datagram(request), sender)

    with socket.socket(type=socket.SOCK_DGRAM) as asked, socket.socket(type=asked.type) as other:
        asked.bind(("127.0.0.1", 0))
        local = free_port(socket.SOCK_DGRAM)
        link = {"udp": f"127.0.0.1:{asked.getsockname()[1]}", "udp_local_port": local}
        bench = Bench(tmp_path, link | {"timeout": 0.05}, real=True)
        loop.add_reader(asked, answer_from_elsewhere)
        plan = await bench.plan()
        loop.remove_reader(asked)
    assert "udp_local_port" in reasons(plan.unknown)
    assert senders == [local] * 3


async def test_a_port_that_will_not_open_is_unknown(tmp_path):
    plan = await Bench(tmp_path, serial(str(tmp_path / "tty")), real=True).plan()
    assert f"there is no serial port {tmp_path / 'tty'}" in reasons(plan.unknown)


@pytest.mark.parametrize(("floods", "cause"), [(True, "does not stop"), (False, "lost the link")])
async def test_a_port_server_that_floods_or_hangs_up(tmp_path, floods, cause):
    async def talk(_reader, writer):
        writer.write(b"noise\r" * 100_000 * floods)
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        url = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        assert cause in reasons((await Bench(tmp_path, serial(url), real=True).plan()).unknown)
