"""Simulated USB interfaces: serial bytes on one side, a channel on the other.

Like the real ones they start at layer 5 and shut off from the network, and reset when their layer
changes. Of layer 5 they do no more than give their unique ID.
"""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from lonform.lon.transport.link import Link
from lonform.lon.wire import usb
from lonform.lon.wire.frames import add_crc
from lonform.lon.wire.usb import Command, Message, Packet, PacketType

_UNIQUE_ID = bytes.fromhex("0700000055b0")
_MODEL, _FIRMWARE, _TRANSCEIVER = 0x1E, 0xA0, 0x04
_UPLINK_BUFFERS = 256
_ACK_SECONDS = 0.1
_ATTEMPTS = 10


class UsbInterface(ABC):
    def __init__(self, link: Link, write: Callable[[bytes], object]) -> None:
        self.layer = 0
        self.flushing = True
        self._link, self._write = link, write
        link.listen(self._hear)

    @abstractmethod
    def feed(self, data: bytes) -> None:
        """Bytes from the host."""

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def _send_up(self, message: Message) -> None: ...

    @property
    def _is_open(self) -> bool:
        return self.layer == usb.LAYER_2 and not self.flushing

    def _hear(self, frame: bytes) -> None:
        if self._is_open and len(frame) + 2 <= usb.LONGEST_PAYLOAD:
            self._send_up(Message(Command.INCOMING, add_crc(frame)))

    def _execute(self, message: Message) -> None:
        if message.command == Command.SEND and self._is_open:
            self._link.send(message.payload)
        elif message.command == Command.CANCEL_FLUSH:
            self.flushing = False
        elif message.command == Command.RESET:
            self.reset()
        elif message == usb.READ_UNIQUE_ID:
            self._send_up(
                Message(Command.RESPONSE, b"\x60\x01\x07" + bytes(11) + b"\x2d" + _UNIQUE_ID)
            )

    def _switch(self, layer: int, confirmation: Message) -> None:
        if layer == self.layer:
            self._send_up(confirmation)
        else:
            self.layer = layer
            self.reset()


class U61Interface(UsbInterface):
    def __init__(self, link: Link, write: Callable[[bytes], object]) -> None:
        super().__init__(link, write)
        self._reader = usb.U61Reader(uplink=False)

    def feed(self, data: bytes) -> None:
        for message in self._reader.feed(data):
            if message.command == Command.U61_LAYER and message.payload in (b"\0", b"\1"):
                self._switch(message.payload[0], message)
            else:
                self._execute(message)

    def reset(self) -> None:
        self.flushing = True
        self._send_up(Message(Command.RESET, bytes([self.layer, _TRANSCEIVER])))

    def _send_up(self, message: Message) -> None:
        self._write(usb.encode_u61(message, uplink=True))


class U50Interface(UsbInterface):
    def __init__(self, link: Link, write: Callable[[bytes], object]) -> None:
        super().__init__(link, write)
        self.rejects = 0  # that many further messages find no free buffer
        # The sources differ on whether the number of a refused message counts as used.
        self.counts_refused = True
        self.acknowledges_resync = False  # none of them promises the flag there
        self._reader = usb.U50Reader()
        self._waiting: deque[Message] = deque()
        self._sequence = 0
        self._last_heard: int | None = None
        self._retry: asyncio.TimerHandle | None = None

    def feed(self, data: bytes) -> None:
        for packet in self._reader.feed(data):
            if packet.type is PacketType.FAIL:
                self._transmit()
            elif packet.ack and self._waiting:
                self._advance()
            if packet.type is PacketType.RESYNC:
                self._restart()
                self._write(usb.encode_u50(Packet(PacketType.NULL, ack=self.acknowledges_resync)))
            elif packet.type is PacketType.REQUEST:
                self._reply(PacketType.GRANT)
            elif packet.type in (PacketType.MESSAGE, PacketType.SHORT):
                self._take(packet)

    def reset(self) -> None:
        self.flushing = True
        self._restart()
        self._send_up(Message(Command.RESET))

    def _take(self, packet: Packet) -> None:
        is_numbered = packet.type is PacketType.MESSAGE
        if is_numbered and packet.sequence == self._last_heard:
            self._reply(PacketType.NULL)  # and it is discarded
        elif packet.message is None or (is_numbered and self.rejects):
            self.rejects -= packet.message is not None
            self._last_heard = packet.sequence if self.counts_refused else self._last_heard
            self._reply(PacketType.REJECT if packet.message else PacketType.FAIL)
        else:
            self._reply(PacketType.NULL)
            self._last_heard = packet.sequence if is_numbered else self._last_heard
            self._execute(packet.message)

    def _execute(self, message: Message) -> None:
        if message.command in (Command.U50_LAYER_2, Command.U50_LAYER_5):
            self._switch(message.command - Command.U50_LAYER_5, Message(message.command))
        elif message.command == Command.U50_STATUS:
            self._send_up(Message(message.command, bytes([_MODEL, _FIRMWARE, self.layer, 0])))
        else:
            super()._execute(message)

    def _reply(self, kind: PacketType) -> None:
        is_ack = kind not in (PacketType.FAIL, PacketType.REJECT)
        self._write(usb.encode_u50(Packet(kind, ack=is_ack)))

    def _restart(self) -> None:
        self._waiting.clear()
        self._sequence, self._last_heard = 0, None

    def _send_up(self, message: Message) -> None:
        if len(self._waiting) < _UPLINK_BUFFERS:
            self._waiting.append(message)
            if len(self._waiting) == 1:
                self._transmit()

    def _advance(self) -> None:
        self._waiting.popleft()
        self._sequence = usb.next_sequence(self._sequence)
        self._transmit()

    def _transmit(self, attempt: int = 0) -> None:
        if self._retry:
            self._retry.cancel()
        if self._waiting and attempt == _ATTEMPTS:
            self._advance()
        elif self._waiting:
            message = self._waiting[0]
            kind = PacketType.MESSAGE if message.payload else PacketType.SHORT
            self._write(usb.encode_u50(Packet(kind, self._sequence, message=message)))
            loop = asyncio.get_running_loop()
            self._retry = loop.call_later(_ACK_SECONDS, self._transmit, attempt + 1)
