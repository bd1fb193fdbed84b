"""The dialogue with an interface, in each framing: start it, and hand it one message at a time."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import ClassVar

from lonform.errors import Unreachable
from lonform.lon.wire import usb
from lonform.lon.wire.usb import Command, Message, Packet, PacketType
from lonform.serial_ports import SerialPort

_log = logging.getLogger(__name__)

_STALE_SECONDS = 1.0  # after such a pause, an unfinished frame will not be finished
_ANSWER_SECONDS = 0.5
_RESET_SECONDS = 1.0
_ACK_SECONDS = 0.2
_GREETINGS = 3
_ATTEMPTS = 10
_REJECTED_PAUSE = 0.02
_REJECTED_SECONDS = 10.0
_ABOUT_ITSELF = (Command.RESET, Command.U50_STATUS, Command.U61_LAYER)
_REPLUG = "Unplug it, plug it in again, and run the same command."


class Framing(ABC):
    baud: ClassVar[int]
    reader: usb.U50Reader | usb.U61Reader

    def __init__(self, port: SerialPort) -> None:
        self.port = port
        self.on_message: Callable[[Message], None] = lambda _message: None
        self._loop = asyncio.get_running_loop()
        self._heard_at = self._loop.time()
        self._awaited: tuple[int, ...] = ()
        self._answer: asyncio.Future[Message] = self._loop.create_future()
        self.on_failure: Callable[[Unreachable], None] = lambda _error: None

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """Takes in what the interface sends, for as long as this is open."""
        listener = asyncio.create_task(self._listen())
        try:
            yield
        finally:
            listener.cancel()
            await asyncio.wait([listener])

    @abstractmethod
    async def greet(self) -> bool:
        """Whether an interface with this framing is there."""

    @abstractmethod
    async def enter_layer_2(self) -> None: ...

    @abstractmethod
    async def transmit(self, message: Message) -> None: ...

    @abstractmethod
    def _feed(self, data: bytes) -> None: ...

    async def _ask(self, message: Message, seconds: float, *answers: int) -> Message | None:
        self._awaited, self._answer = answers, self._loop.create_future()
        await self.transmit(message)
        with suppress(TimeoutError):
            return await asyncio.wait_for(self._answer, seconds)
        return None

    async def _listen(self) -> None:
        try:
            while True:
                # As a callback, so that a receiver that fails on one frame still gets the next.
                self._loop.call_soon(self._hear, await self.port.read())
        except Unreachable as error:
            self.on_failure(error)

    def _hear(self, data: bytes) -> None:
        now = self._loop.time()
        if now - self._heard_at > _STALE_SECONDS:
            self.reader.forget()
        self._heard_at = now
        self._feed(data)

    def _take(self, message: Message) -> None:
        _log_command("heard", message)
        if message.command in self._awaited and not self._answer.done():
            self._answer.set_result(message)
        else:
            self.on_message(message)

    def _stays_in_layer_5(self) -> Unreachable:
        message = f"the USB interface on {self.port.name} does not switch to layer 2"
        return Unreachable(message, _REPLUG)


class U50(Framing):
    """Each side sends one packet at a time, and repeats it until the other acknowledges it."""

    baud = 115_200

    def __init__(self, port: SerialPort) -> None:
        super().__init__(port)
        self.reader: usb.U50Reader = usb.U50Reader()
        self._sequence = 0
        self._last_accepted: int | None = None  # the number of our last message that it took
        self._last_heard: int | None = None
        self._offered = Packet(PacketType.NULL)
        self._verdict: asyncio.Future[PacketType] = self._loop.create_future()

    async def greet(self) -> bool:
        for _ in range(_GREETINGS):
            self._start_counting()
            _log.debug("sent  resync")
            if await self._offer(Packet(PacketType.RESYNC), _ANSWER_SECONDS) is PacketType.NULL:
                return True
        return False

    async def enter_layer_2(self) -> None:
        for _ in range(_GREETINGS):
            switch = Command.U50_LAYER_2
            await self._ask(Message(switch), _RESET_SECONDS, switch, Command.RESET)
            query = Command.U50_STATUS
            status = await self._ask(Message(query), _RESET_SECONDS, query, Command.RESET)
            if status and status.command == query and status.payload[2:3] == bytes([usb.LAYER_2]):
                return
        raise self._stays_in_layer_5()

    async def transmit(self, message: Message) -> None:
        _log_command("sent ", message)
        failures, deadline = 0, self._loop.time() + _REJECTED_SECONDS
        while failures < _ATTEMPTS:
            packet = Packet(PacketType.SHORT, message=message)
            if message.payload:
                packet = Packet(PacketType.MESSAGE, self._sequence, message=message)
            verdict = await self._offer(packet, _ACK_SECONDS)
            if verdict is PacketType.NULL:
                return
            _log.info("the interface answers with %s", verdict.name if verdict else "silence")
            if verdict is not PacketType.REJECT:
                failures += 1
            elif self._loop.time() < deadline:
                await asyncio.sleep(_REJECTED_PAUSE)
            else:
                raise Unreachable(
                    f"the USB interface on {self.port.name} cannot get its packets out",
                    "Check the channel for a short circuit, noise, or a device that floods it.",
                )
        raise Unreachable(f"the USB interface on {self.port.name} stopped answering", _REPLUG)

    async def _offer(self, packet: Packet, seconds: float) -> PacketType | None:
        """NULL for an acknowledgement, FAIL or REJECT, or None for silence."""
        self._offered, self._verdict = packet, self._loop.create_future()
        self.port.write(usb.encode_u50(packet))
        with suppress(TimeoutError):
            return await asyncio.wait_for(self._verdict, seconds)
        return None

    def _feed(self, data: bytes) -> None:
        for packet in self.reader.feed(data):
            is_refusal = packet.type in (PacketType.FAIL, PacketType.REJECT)
            # No source promises the ack flag in the answer to a resync.
            is_in_sync = (self._offered.type, packet.type) == (PacketType.RESYNC, PacketType.NULL)
            if (is_refusal or packet.ack or is_in_sync) and not self._verdict.done():
                self._verdict.set_result(packet.type if is_refusal else PacketType.NULL)
                if not is_refusal and self._offered.type is PacketType.MESSAGE:
                    self._last_accepted = self._offered.sequence
                self._take_next_number()
            if not is_refusal and packet.type is not PacketType.NULL:
                self._answer_packet(packet)

    def _start_counting(self) -> None:
        self._sequence, self._last_accepted, self._last_heard = 0, None, None

    def _take_next_number(self) -> None:
        """The interface acknowledges and discards a message that has the previous one's number.

        Whether a refused message counts as that is not known, so neither number is used.
        """
        self._sequence = usb.next_sequence(self._sequence)
        if self._sequence == self._last_accepted:
            self._sequence = usb.next_sequence(self._sequence)

    def _answer_packet(self, packet: Packet) -> None:
        if packet.type is PacketType.MESSAGE and packet.message is None:
            _log.info("a message from the interface is damaged")
            self._last_heard = None  # so that its retry is not taken for a duplicate
            self.port.write(usb.encode_u50(Packet(PacketType.FAIL)))
            return
        reply = PacketType.GRANT if packet.type is PacketType.REQUEST else PacketType.NULL
        self.port.write(usb.encode_u50(Packet(reply, ack=True)))
        is_new = packet.sequence != self._last_heard
        self._last_heard = packet.sequence if packet.message else None
        if packet.message and packet.message.command == Command.RESET:
            self._start_counting()
            is_new = True
        if packet.message and is_new:
            self._take(packet.message)


class U61(Framing):
    """Nothing is acknowledged. A frame's own CRC shows damage on its way up."""

    baud = 460_800

    def __init__(self, port: SerialPort) -> None:
        super().__init__(port)
        self.reader: usb.U61Reader = usb.U61Reader()

    async def greet(self) -> bool:
        for _ in range(_GREETINGS):
            if await self._ask(usb.READ_UNIQUE_ID, _ANSWER_SECONDS, Command.RESPONSE):
                return True
        return False

    async def enter_layer_2(self) -> None:
        """Not every firmware reports its layer, so only a report of the wrong one counts."""
        switch = Message(Command.U61_LAYER, bytes([usb.LAYER_2]))
        for _ in range(_GREETINGS):
            report = await self._ask(switch, _ANSWER_SECONDS, switch.command, Command.RESET)
            if report is None or report.payload[:1] in (b"", switch.payload):
                return
        raise self._stays_in_layer_5()

    async def transmit(self, message: Message) -> None:
        _log_command("sent ", message)
        self.port.write(usb.encode_u61(message))

    def _feed(self, data: bytes) -> None:
        for message in self.reader.feed(data):
            self._take(message)


def _log_command(direction: str, message: Message) -> None:
    """Frames are logged further up. Any payload but the interface's own state may hold a key."""
    command, payload = message
    if command not in (Command.SEND, Command.INCOMING) and _log.isEnabledFor(logging.DEBUG):
        name = next((each.name for each in Command if each == command), f"command {command:#04x}")
        shown = payload.hex(" ") if command in _ABOUT_ITSELF else f"{len(payload)} bytes"
        _log.debug("%s %s [%s]", direction, name, shown * bool(payload))
