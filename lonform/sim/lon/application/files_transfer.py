"""The device's side of the LonWorks file transfer protocol. It forgives nothing."""

from dataclasses import dataclass
from functools import partial

from lonform.lon.device.interface import Interface
from lonform.lon.wire.application import ApplicationMessage
from lonform.lon.wire.frames import Kind, Unicast
from lonform.lon.wire.tables import Service, Timers
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.self_documentation import node_object_nv
from lonform.sim.lon.clock import Timer
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.plugin import Application, Event

DATA_CODE = 0x3E
# Requests.
_SEND, _RECEIVE, _CLOSE, _CLOSE_AND_DELETE, _LOOK_UP, _SEND_PARTS, _RECEIVE_PARTS = range(7)
# Statuses.
_DONE, _FOUND, _OPEN_FAILED, _NOT_FOUND, _UNDER_WAY, _IO_ERROR, _TIMED_OUT = range(7)
_WRONG_WINDOW, _NOT_AUTHENTICATED, _NO_RANDOM_ACCESS, _BAD_SEEK, _AWAITING_SEEK = range(7, 12)
_PACKET, _WINDOW = 32, 6
_CLOSES_ALONE_AFTER = 60.0


@dataclass
class _Open:
    index: int
    request: bytes  # the value of the NV that opened it
    initiator: bytes
    status: int = _UNDER_WAY
    position: int = 0  # of the window's first byte when sending, and of the next byte otherwise
    end: int = 0
    window: int = 0
    packet: int = 0
    is_complete: bool = False
    was_written: bool = False

    @property
    def sends(self) -> bool:
        return self.request[0] in (_SEND, _SEND_PARTS)

    @property
    def seeks(self) -> bool:
        return self.request[0] in (_SEND_PARTS, _RECEIVE_PARTS)

    @property
    def authenticated(self) -> bool:
        return bool(self.request[10])


class FileTransfer(Application):
    def __init__(self, interface: Interface, files: FileSystem) -> None:
        self._files = files
        self._request_nv = node_object_nv(interface, 73, output=False)
        self._status_nv = node_object_nv(interface, 74, output=True)
        self._position_nv = node_object_nv(interface, 90, output=False)
        self.has_random_access = self._position_nv is not None
        self._open: _Open | None = None
        self._timer = Timer(None)

    def on_event(self, event: Event) -> None:
        if event in (Event.START, Event.RESET, Event.POWER_LOST):
            self._timer.cancel()
            self._open = None
            self._publish(_DONE, 0)

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        if index == self._request_nv and len(value) == 12:
            self._on_request(value, arrival)
        elif index == self._position_nv and self._open and self._open.status == _AWAITING_SEEK:
            self._seek(
                self._open, int.from_bytes(value[:4], signed=True), int.from_bytes(value[4:])
            )

    def on_message(
        self, message: ApplicationMessage, arrival: Arrival
    ) -> ApplicationMessage | None:
        file = self._open
        if message.code != DATA_CODE or not message.data or not file or file.sends:
            return None
        if file.status != _UNDER_WAY or file.is_complete:
            return None
        window, packet = message.data[0] >> 4, message.data[0] & 0x0F
        if file.authenticated and not arrival.authenticated:
            self._fail(file, _NOT_AUTHENTICATED)
            return None
        if window != file.window:
            self._fail(file, _WRONG_WINDOW)
            return None
        self._expect_data(file)
        if packet == file.packet and not self._store(file, message.data[1:]):
            self._fail(file, _IO_ERROR)
            return None
        response = ApplicationMessage(file.packet)
        if arrival.frame.kind is Kind.REQUEST and file.packet == _WINDOW:
            file.window, file.packet = (file.window + 1) % 16, 0
        return response

    def _on_request(self, value: bytes, arrival: Arrival) -> None:
        request, index = value[0], int.from_bytes(value[1:3])
        if self._open:
            if request in (_CLOSE, _CLOSE_AND_DELETE) and index == self._open.index:
                self._close(self._open, delete=request == _CLOSE_AND_DELETE)
        elif request == _LOOK_UP:
            if file := self._files.files.get(index):
                facts = bytes(16) + len(file.data).to_bytes(4) + (file.type & 0xFFFF).to_bytes(2)
                self._publish(_FOUND, index, facts)
            else:
                self._publish(_NOT_FOUND, index)
        elif request in (_SEND, _RECEIVE, _SEND_PARTS, _RECEIVE_PARTS):
            domain, source = arrival.frame.domain, arrival.frame.source
            initiator = domain.ljust(6, b"\0") + bytes([len(domain), source.subnet, source.node])
            self._begin(_Open(index, value, initiator))

    def _begin(self, file: _Open) -> None:
        stored = self._files.files.get(file.index)
        if stored is None or not (file.sends or self._files.is_writable(file.index)):
            self._publish(_OPEN_FAILED, file.index, file.initiator)
        elif file.seeks and not self.has_random_access:
            self._publish(_NO_RANDOM_ACCESS, file.index, file.initiator)
        elif file.seeks:
            self._open = file
            self._await_seek(file)
        elif file.sends or stored.capacity is None:
            self._open = file
            self._seek(file, 0, len(stored.data))
        else:
            self._open, file.was_written = file, True
            stored.data.clear()
            self._start(file, 0, stored.capacity)

    def _seek(self, file: _Open, offset: int, length: int) -> None:
        if offset < 0 or offset + length > len(self._files.files[file.index].data):
            self._fail(file, _BAD_SEEK)
        else:
            self._start(file, offset, offset + length)

    def _start(self, file: _Open, position: int, end: int) -> None:
        file.position, file.end = position, end
        file.window = file.packet = 0
        file.is_complete = False
        self._report(file, _UNDER_WAY)
        if file.sends:
            self._timer.cancel()
            self._send_window(file)
        else:
            self._expect_data(file)

    def _store(self, file: _Open, data: bytes) -> bool:
        end = file.position + len(data)
        if len(data) > _PACKET or end > file.end or file.packet == _WINDOW:
            return False
        self._files.files[file.index].data[file.position : end] = data
        file.position, file.packet, file.was_written = end, file.packet + 1, True
        if len(data) < _PACKET:
            self._complete(file)
        return True

    def _send_window(self, file: _Open) -> None:
        kind, domain_and_node, retries, timer, subnet = file.request[5:10]
        if kind != 1:
            self._fail(file, _IO_ERROR)
            return
        data = bytes(self._files.files[file.index].data[file.position : file.end][: 6 * _PACKET])
        last = min(len(data) // _PACKET, _WINDOW - 1)
        on_the_way = Service.ACKNOWLEDGED if file.authenticated else Service.UNACKNOWLEDGED
        for number in range(file.packet, last + 1):
            header = bytes([file.window << 4 | number])
            self.node.send_message(
                ApplicationMessage(DATA_CODE, header + data[number * _PACKET :][:_PACKET]),
                domain_and_node >> 7,
                Unicast(subnet, domain_and_node & 0x7F),
                Service.REQUEST if number == last else on_the_way,
                timers=Timers(retries=retries & 0x0F, transmit=timer & 0x0F),
                authenticated=file.authenticated,
                done=partial(self._on_response, file, len(data)) if number == last else None,
            )

    def _on_response(self, file: _Open, sent: int, succeeded: bool, responses: list[bytes]) -> None:
        if self._open is not file:
            return
        if not succeeded or len(responses[0]) != 1 or responses[0][0] > _WINDOW:
            self._fail(file, _IO_ERROR if succeeded else _TIMED_OUT)
            return
        file.packet = responses[0][0]
        if file.packet > sent // _PACKET:
            self._complete(file)
            return
        if file.packet == _WINDOW:
            file.position, file.window, file.packet = (
                file.position + sent,
                (file.window + 1) % 16,
                0,
            )
        self._send_window(file)

    def _complete(self, file: _Open) -> None:
        file.is_complete = True
        if file.seeks:
            self._await_seek(file)
        else:
            self._close_later(file)

    def _await_seek(self, file: _Open) -> None:
        self._report(file, _AWAITING_SEEK)
        self._close_later(file)

    def _expect_data(self, file: _Open) -> None:
        self._timer.cancel()
        seconds = int.from_bytes(file.request[3:5]) / 1000
        self._timer = self.node.clock.call_later(seconds, partial(self._fail, file, _TIMED_OUT))

    def _fail(self, file: _Open, status: int) -> None:
        self._report(file, status)
        self._close_later(file)

    def _close_later(self, file: _Open) -> None:
        self._timer.cancel()
        self._timer = self.node.clock.call_later(_CLOSES_ALONE_AFTER, partial(self._close, file))

    def _close(self, file: _Open, *, delete: bool = False) -> None:
        self._timer.cancel()
        self._open = None
        stored = self._files.files[file.index]
        if delete and stored.capacity is not None and self._files.is_writable(file.index):
            stored.data.clear()
            file.was_written = True
        self._report(file, _DONE)
        if file.was_written:
            self._files.announce_write(file.index)

    def _report(self, file: _Open, status: int) -> None:
        file.status = status
        self._publish(status, file.index, file.initiator)

    def _publish(self, status: int, index: int, facts: bytes = b"") -> None:
        if self._status_nv is not None:
            head = bytes([status]) + self._files.count.to_bytes(2) + index.to_bytes(2)
            self.node.set_value(self._status_nv, head + facts.ljust(22, b"\0"))
