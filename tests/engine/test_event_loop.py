"""A closed UDP port must not make a socket deaf, as it does in Windows' default loop."""

import asyncio
import logging
import socket
import sys

import pytest

from lonform.api.connection import Access, connected
from lonform.api.serving import serve
from lonform.api.site import load_site
from lonform.engine import event_loop
from lonform.engine.event_loop import run_in_new_loop
from lonform.lon.transport.ip852_port import Port
from lonform.lon.wire.ip852 import Acknowledge, encode_packet

IP_RECVERR = 11  # with it, Linux too fails the next receive


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not report a closed port")
def test_a_socket_hears_on_after_it_has_met_a_closed_port(caplog):
    caplog.set_level(logging.INFO, "lonform")

    async def talk(member):
        port, heard = Port(), asyncio.Queue()
        port.on_packet = lambda packet, _sender: heard.put_nowait(packet)
        await port.open(("127.0.0.1", 0))
        if sys.platform == "linux":
            port._transport.get_extra_info("socket").setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
        with socket.socket(type=socket.SOCK_DGRAM) as gone:
            gone.bind(("127.0.0.1", 0))
            closed = gone.getsockname()
        port.send(Acknowledge(1), closed)
        try:
            async with asyncio.timeout(5):
                while "the socket reports" not in caplog.text:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                member.sendto(encode_packet(Acknowledge(2)), port.address)
                return await heard.get()
        finally:
            await port.close()

    with socket.socket(type=socket.SOCK_DGRAM) as member:
        assert run_in_new_loop(talk(member)) == Acknowledge(2)


def test_no_command_takes_the_default_loop(tmp_path, monkeypatch):
    class Served(Exception):
        pass

    async def running_loop(_connection):
        return asyncio.get_running_loop()

    def announce(_lines):
        raise Served(asyncio.get_running_loop())

    (tmp_path / "site.yaml").write_text("lonform: 1\nlon: {domains: {main: {id: '2A'}}}\n")
    site = load_site(tmp_path / "site.yaml")
    monkeypatch.setattr(asyncio.events, "new_event_loop", None)
    with pytest.raises(Served) as served:
        serve(site, announce)
    for loop in (served.value.args[0], connected(site, Access(), running_loop, systems=[])):
        assert isinstance(loop, asyncio.SelectorEventLoop)


def test_on_windows_the_loop_wakes_often_enough_to_notice_ctrl_c(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        loop = event_loop.socket_loop()
    waits, select = [], loop._selector.select
    loop._selector.select = lambda seconds: waits.append(seconds) or select(seconds)
    run_in_new_loop(asyncio.sleep(0.3), lambda: loop)
    assert 0 < max(waits) < 0.15
