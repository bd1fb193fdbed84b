"""A link through a U10, U20, U60 or U70 interface, which is run at layer 2."""

import asyncio
import logging
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from lonform.errors import Malformed, Unreachable
from lonform.lon.declared.usb_model import UsbFraming, UsbModel
from lonform.lon.transport.usb_framings import U50, U61, Framing
from lonform.lon.wire.frames import strip_crc
from lonform.lon.wire.usb import LONGEST_PAYLOAD, Command, Message
from lonform.serial_ports import NoSuchPort, SerialPort, open_port

_log = logging.getLogger(__name__)

_FRAMINGS: dict[UsbFraming, type[Framing]] = {UsbFraming.U50: U50, UsbFraming.U61: U61}
_LONGEST_QUEUE = 64  # further frames are lost, as they would be on the wire
_MOST_RESETS = 5  # with no frame received between them
_FLUSH_SECONDS = 1.0
_WHERE_ON_LINUX = (
    "A U10 rev C or U60 FT is /dev/ttyACM0 or the like, and a U10 rev A or B, U20, U60 TP-1250 "
    "or U70 is /dev/ttyUSB0."
)
_WHERE_ELSEWHERE = (
    "Only Linux is known to give a LON interface a serial port. If it has none here, use IP-852, "
    "or a Linux port server with socket://HOST:PORT."
)


class UsbLink:
    repeats_within = 0.0

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._receive: Callable[[bytes], None] = lambda _frame: None
        self._queue: asyncio.Queue[bytes | None] = asyncio.Queue(_LONGEST_QUEUE)  # None wakes up
        self._failure: Unreachable | None = None
        self._is_ready = False
        self._resets = 0
        framing.on_message = self._take
        framing.on_failure = self._fail

    def send(self, frame: bytes) -> None:
        if self._failure:
            raise Unreachable(self._failure.message, self._failure.remedy)
        if len(frame) <= LONGEST_PAYLOAD:
            self._enqueue(frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._receive = receive

    async def announce_changes(self) -> None:
        """A shared medium needs no telling."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._prepare()
        pump = asyncio.create_task(self._pump())
        try:
            yield
            with suppress(TimeoutError):
                await asyncio.wait_for(self._queue.join(), _FLUSH_SECONDS)
        finally:
            self._fail(Unreachable("the USB interface is closed"))
            pump.cancel()
            await asyncio.wait([pump])

    async def _prepare(self) -> None:
        """An interface comes out of every reset at either layer, and perhaps with its ears shut."""
        while not self._is_ready:
            if self._resets > _MOST_RESETS:
                raise Unreachable(
                    f"the USB interface on {self._framing.port.name} keeps resetting",
                    "Try another USB socket or cable.",
                )
            self._is_ready = True
            await self._framing.enter_layer_2()
            await self._framing.transmit(Message(Command.CANCEL_FLUSH))

    async def _pump(self) -> None:
        while True:
            frame = await self._queue.get()
            try:
                if self._failure is None:
                    await self._prepare()
                    if frame:
                        await self._framing.transmit(Message(Command.SEND, frame))
            except Unreachable as error:
                self._fail(error)
            self._queue.task_done()

    def _enqueue(self, frame: bytes | None) -> None:
        try:
            self._queue.put_nowait(frame)
        except asyncio.QueueFull:
            _log.info("the interface does not keep up, so a frame is dropped")

    def _take(self, message: Message) -> None:
        if message.command == Command.RESET:
            self._is_ready, self._resets = False, self._resets + 1
            self._enqueue(None)
        elif message.command == Command.INCOMING:
            try:
                frame = strip_crc(message.payload)
            except Malformed as error:
                _log.debug("heard %d bytes: %s", len(message.payload), error)
                return
            self._resets = 0
            self._receive(frame)

    def _fail(self, error: Unreachable) -> None:
        self._failure = self._failure or error


@asynccontextmanager
async def open_usb(settings: UsbModel) -> AsyncIterator[UsbLink]:
    """Without a `framing`, each is tried in turn: an interface ignores the other one."""
    candidates = [settings.framing] if settings.framing else list(UsbFraming)
    if "ttyUSB" in settings.port:
        candidates.reverse()
    for name in candidates:
        _log.info("trying the framing %s", name)
        port = await _open(settings.port, _FRAMINGS[name].baud)
        framing = _FRAMINGS[name](port)
        link = UsbLink(framing)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(port.close)
            await stack.enter_async_context(framing.listening())
            if await framing.greet():
                async with link.running():
                    yield link
                return
    raise Unreachable(
        f"no LON interface answers on {settings.port} with framing {' or '.join(candidates)}",
        "Check that the port is that of a U10, U20, U60 or U70"
        + (", or leave 'framing' out." if settings.framing else "."),
    )


async def _open(name: str, baud: int) -> SerialPort:
    try:
        return await open_port(name, baud)
    except NoSuchPort as error:
        where = _WHERE_ON_LINUX if sys.platform == "linux" else _WHERE_ELSEWHERE
        raise NoSuchPort(error.message, f"{error.remedy} {where}") from error
