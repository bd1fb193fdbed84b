"""The one serial port, against port servers on loopback and a pseudo-terminal."""

import asyncio
import errno
import os
import socket
import sys
import threading
from contextlib import asynccontextmanager, suppress

import pytest
import serial
from serial.urlhandler import protocol_socket

from lonform.errors import Unreachable
from lonform.lon.declared.usb_model import UsbModel
from lonform.lon.transport.usb import open_usb
from lonform.lon.wire.usb import Command, Message, encode_u61
from lonform.serial_ports import open_port

needs_a_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")


@asynccontextmanager
async def port_server(talk):
    """Yields its URL. It hangs up when `talk` ends."""

    async def attend(reader, writer):
        try:
            with suppress(ConnectionError):
                await talk(reader, writer)
        finally:
            writer.close()

    async with await asyncio.start_server(attend, "127.0.0.1", 0) as server:
        yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@asynccontextmanager
async def port_to(talk):
    async with port_server(talk) as url:
        port = await open_port(url, 9600)
        try:
            yield port
        finally:
            await port.close()


@pytest.fixture
def terminal():
    """The far end of a pseudo-terminal, and the name of the near one."""
    far, near = os.openpty()
    with os.fdopen(far, "r+b", buffering=0) as far_end:
        yield far_end, os.ttyname(near)
    os.close(near)


async def read_exactly(port, size):
    data = b""
    while len(data) < size:
        data += await asyncio.wait_for(port.read(), 10)
    return data


@needs_a_terminal
async def test_bytes_pass_without_the_loop_watching_the_port(terminal, monkeypatch):
    far, name = terminal
    for method in ("add_reader", "add_writer"):  # as on Windows
        monkeypatch.setattr(asyncio.get_running_loop(), method, None)
    port = await open_port(name, 19200)
    assert await port.read(0.01) == b""
    far.write(bytes(range(256)))
    assert await read_exactly(port, 256) == bytes(range(256))
    port.write(b"\x00\xff\r")
    await port.drain()
    assert far.read(10) == b"\x00\xff\r"
    await port.close()


@needs_a_terminal
async def test_a_port_is_exclusive_until_it_is_closed_and_leaves_no_thread(terminal):
    name = terminal[1]
    port = await open_port(name, 9600)
    with pytest.raises(Unreachable, match="another program is using it"):
        await open_port(name, 9600)
    await port.close()
    await (await open_port(name, 9600)).close()
    assert name not in [thread.name for thread in threading.enumerate()]


@needs_a_terminal
async def test_a_device_that_is_unplugged_fails_reads_and_writes(terminal):
    far, name = terminal
    port = await open_port(name, 9600)
    far.close()
    with pytest.raises(Unreachable, match=f"lost the link to {name}"):
        await port.read(10)
    port.write(b"x")
    with pytest.raises(Unreachable, match="lost the link"):
        await port.drain()
    await port.close()


@needs_a_terminal
async def test_a_read_that_is_cancelled_at_any_point_loses_nothing(terminal):
    far, name = terminal
    port, heard = await open_port(name, 9600), b""
    for turn in range(60):
        far.write(bytes([turn]))
        reading = asyncio.create_task(port.read())
        for _ in range(turn % 6):
            await asyncio.sleep(0.0001 * (turn % 2))
        reading.cancel()
        with suppress(asyncio.CancelledError):
            heard += await reading
    heard += await read_exactly(port, 60 - len(heard))
    await port.close()
    assert heard == bytes(range(60))


async def test_last_words_are_read_before_a_hang_up_is_reported():
    async def say_goodbye(_reader, writer):
        writer.write(b"goodbye")

    async with port_to(say_goodbye) as port:
        await asyncio.sleep(0.1)
        assert await read_exactly(port, 7) == b"goodbye"
        with pytest.raises(Unreachable, match="lost the link"):
            await port.read(10)


async def test_closing_writes_what_is_queued():
    heard = asyncio.Queue()

    async def listen(reader, _writer):
        heard.put_nowait(await reader.read())

    async with port_to(listen) as port:
        for _ in range(1000):
            port.write(b"logout\r")
    assert await heard.get() == b"logout\r" * 1000


async def test_a_peer_that_never_stops_holds_up_neither_the_opening_nor_the_memory(monkeypatch):
    async def flood(_reader, writer):
        while True:
            writer.write(bytes(65536))
            await writer.drain()

    def discard_until_silent(_device):
        raise AssertionError("this would end only when the peer does")

    monkeypatch.setattr(protocol_socket.Serial, "reset_input_buffer", discard_until_silent)
    async with port_to(flood) as port:
        await asyncio.sleep(0.1)
        other_task = asyncio.create_task(asyncio.Event().wait())
        other_task.cancel()
        assert 0 < len(await port.read()) <= 8192
        assert other_task.done()


async def test_a_usb_interface_that_is_unplugged_fails_its_link():
    unplug = asyncio.Event()

    async def interface(reader, writer):
        await reader.read(100)
        writer.write(encode_u61(Message(Command.RESPONSE, bytes(6)), uplink=True))
        await reader.read(100)
        writer.write(encode_u61(Message(Command.U61_LAYER, b"\1"), uplink=True))
        await unplug.wait()

    async with port_server(interface) as url, open_usb(UsbModel(port=url, framing="u61")) as link:
        link.send(b"\0\0")
        unplug.set()
        with pytest.raises(Unreachable, match="lost the link"):
            for _ in range(500):
                await asyncio.sleep(0.01)
                link.send(b"\0\0")


@pytest.mark.parametrize(
    ("platform", "arguments", "said"),
    [
        ("linux", (errno.EACCES, "could not open port"), "often dialout"),
        ("linux", (errno.EBUSY, "could not open port"), "another program is using it"),
        ("win32", ("could not open port 'COM3': PermissionError(13, ...)",), "is busy"),
        ("win32", ("could not open port 'COM3': FileNotFoundError(2, ...)",), "there is no"),
    ],
)
async def test_the_systems_refusal_is_explained(monkeypatch, platform, arguments, said):
    def refuse(*_arguments, **_settings):
        raise serial.SerialException(*arguments)

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with monkeypatch.context() as patch, pytest.raises(Unreachable, match=said):
        patch.setattr(sys, "platform", platform)
        await open_port("COM3", 9600)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("{folder}/tty", "there is no serial port"),
        ("{folder}/file", "does not open as a serial port|there is no serial port"),
        ("spy://{folder}/tty", "is not a serial port"),
        ("socket://127.0.0.1", "expected HOST:PORT"),
        ("socket://127.0.0.1:port", "expected HOST:PORT"),
        ("socket://127.0.0.1:{closed}", "cannot connect to [^ ]*: .*refused"),
        ("rfc2217://127.0.0.1:{closed}", "cannot connect to [^ ]*: .*refused"),
    ],
)
async def test_a_wrong_name_is_explained(tmp_path, name, said):
    (tmp_path / "file").touch()
    with socket.socket() as not_listening, pytest.raises(Unreachable, match=said) as raised:
        not_listening.bind(("127.0.0.1", 0))
        await open_port(name.format(folder=tmp_path, closed=not_listening.getsockname()[1]), 9600)
    assert raised.value.remedy
