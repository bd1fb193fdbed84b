"""The USB link against the simulated interfaces, in virtual time."""

import asyncio
import logging
import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from lonform.errors import Unreachable
from lonform.lon.declared.usb_model import UsbModel
from lonform.lon.transport.usb import UsbLink, open_usb
from lonform.lon.transport.usb_framings import U50
from lonform.sim.lon.usb_interface import U50Interface

FRAMES = [bytes([0, 0x30, 1, 0x82, 3, number]) for number in range(3)]


class Cable:
    """The serial port of a U50 interface, and the channel behind it."""

    name = "the cable"

    def __init__(self):
        self.on_channel = []
        self.damages = 0  # that many further frames get a wrong checksum
        self._uplink = asyncio.Queue()
        channel = SimpleNamespace(send=self.on_channel.append, listen=lambda _receive: None)
        self.interface = U50Interface(channel, self._uplink.put_nowait)

    async def read(self):
        return await self._uplink.get()

    def write(self, data):
        if self.damages and len(data) > 4:
            self.damages -= 1
            data = data[:-1] + bytes([data[-1] ^ 1])
        self.interface.feed(data)

    @asynccontextmanager
    async def link(self):
        framing = U50(self)
        link = UsbLink(framing)
        async with framing.listening():
            assert await framing.greet()
            async with link.running():
                yield link


@pytest.mark.looptime
@pytest.mark.parametrize("has_flag", [False, True])
async def test_any_null_packet_answers_a_resync(has_flag):
    cable = Cable()
    cable.interface.acknowledges_resync = has_flag
    async with cable.link() as link:
        link.send(FRAMES[0])
    assert cable.on_channel == FRAMES[:1]


@pytest.mark.looptime
@pytest.mark.parametrize("counts_refused", [False, True])
@pytest.mark.parametrize(
    ("rejects", "damages"), [*((n, 0) for n in (1, 5, 6, 7, 13)), (0, 1), (3, 3)]
)
async def test_a_refused_frame_reaches_the_channel_once(counts_refused, rejects, damages):
    cable = Cable()
    cable.interface.counts_refused = counts_refused
    async with cable.link() as link:
        link.send(FRAMES[0])
        await asyncio.sleep(0.1)
        cable.interface.rejects, cable.damages = rejects, damages
        link.send(FRAMES[1])
        link.send(FRAMES[2])
    assert cable.on_channel == FRAMES


@pytest.mark.looptime
async def test_the_dialogue_is_logged_without_the_frames(caplog):
    caplog.set_level(logging.DEBUG, "lonform")
    cable = Cable()
    async with cable.link() as link:
        cable.interface.rejects = 1
        link.send(FRAMES[0])
    assert "heard U50_STATUS [1e a0 01 00]" in caplog.messages
    assert "the interface answers with REJECT" in caplog.messages
    assert "SEND" not in caplog.text


@pytest.mark.parametrize(
    ("platform", "said"), [("linux", "U20.* /dev/ttyUSB0"), ("win32", "IP-852")]
)
async def test_a_missing_port_gets_the_ports_that_there_are(tmp_path, monkeypatch, platform, said):
    there = SimpleNamespace(device="/dev/ttyUSB3", description="U20", vid=0x0920)
    monkeypatch.setattr(list_ports, "comports", lambda: [there])
    with monkeypatch.context() as patch, pytest.raises(Unreachable, match=said) as raised:
        patch.setattr(sys, "platform", platform)
        async with open_usb(UsbModel(port=str(tmp_path / "ttyACM0"))):
            pass
    assert "This computer has /dev/ttyUSB3 (U20)." in raised.value.remedy
