"""The NVs that steer a file transfer: requests in, status out."""

import asyncio
import struct
from bisect import bisect_left
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from lonform.errors import Malformed, Refused
from lonform.lon.procedures import fetch_nv, query_domain, query_status, write_nv
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files.base import FileEntry, Span
from lonform.lon.procedures.files.packets import WINDOW_PACKETS, BrokenTransfer
from lonform.lon.procedures.tables import query_nv
from lonform.lon.wire.tables import TRANSMIT_MS

_STATUS_LENGTH = 27
_RECEIVE_TIMEOUT_MS = 15_000  # longer than all the retries of one packet
_RETRIES, _SHORTEST_TIMER_MS = 12, 512
_PAUSES = (0, 0.02, 0.1, 0.2, 0.5, 1, 2)
_SECONDS_FOR_ANOTHER_TOOL = 20


class TransferNvs(NamedTuple):
    request: int
    status: int
    position: int | None


class Request(IntEnum):
    """Sending and receiving are the device's."""

    OPEN_TO_SEND = 0
    OPEN_TO_RECEIVE = 1
    CLOSE = 2
    LOOK_UP = 4
    OPEN_TO_SEND_PARTS = 5
    OPEN_TO_RECEIVE_PARTS = 6


class Code(IntEnum):
    TRANSFER_DONE = 0
    LOOKUP_DONE = 1
    OPEN_FAILED = 2
    LOOKUP_ERROR = 3
    TRANSFER_UNDER_WAY = 4
    IO_ERROR = 5
    TIMEOUT = 6
    WINDOW_ERROR = 7
    AUTHENTICATION_ERROR = 8
    NO_RANDOM_ACCESS = 9
    INVALID_SEEK = 10
    WAITING_FOR_SEEK = 11


_IN_USE = (Code.TRANSFER_UNDER_WAY, Code.WAITING_FOR_SEEK)
_NOTHING_OPEN = (Code.TRANSFER_DONE, Code.LOOKUP_DONE, Code.LOOKUP_ERROR, 0xFF)
_PASSING = (Code.TIMEOUT, Code.WINDOW_ERROR)


class NoRandomAccess(Refused):
    """The device transfers whole files only."""


class Status(NamedTuple):
    code: int
    files: int
    selected: int
    rest: bytes

    @property
    def text(self) -> str:
        names = {code.value: code.name.lower().replace("_", " ") for code in Code}
        return names.get(self.code, f"status {self.code}")

    @property
    def initiator(self) -> tuple[bytes, int, int]:
        """The domain ID, subnet and node of whoever opened the file."""
        length, subnet, node = self.rest[6:9]
        return self.rest[: min(length, 6)], subnet, node & 0x7F


class Control:
    def __init__(self, device: Device, nvs: TransferNvs) -> None:
        self._device, self._nvs = device, nvs
        self._domain_index: int | None = None
        self._last: Status | None = None
        self.authenticated = False

    async def prepare(self) -> Status:
        """Make sure that no file is open, since the device would ignore every request."""
        if self._domain_index is None:
            self._domain_index = await self._enter_its_domain()
            entry = await query_nv(self._device, self._nvs.request)
            self.authenticated = entry.authenticated
        status = await self.status()
        for _ in range(_SECONDS_FOR_ANOTHER_TOOL):
            if status.code not in _IN_USE or self._is_ours(status):
                break
            await asyncio.sleep(1)
            status = await self.status()
        else:
            _, subnet, node = status.initiator
            raise Refused(f"{subnet}/{node} has one of its files open", "Try again later.")
        if status.code not in _NOTHING_OPEN:
            await self.request(Request.CLOSE, status.selected)
        return status

    async def look_up(self, index: int) -> tuple[FileEntry | None, int]:
        """The file, if there is one at that index, and the number of files."""
        await self.request(Request.LOOK_UP, index)
        answers = (Code.LOOKUP_DONE, Code.LOOKUP_ERROR)
        before = self._last

        def is_answer(status: Status) -> bool:
            is_news = status.code == Code.LOOKUP_ERROR and status != before
            return is_news or (status.code in answers and status.selected == index)

        status = await self._wait(is_answer, f"look up file {index}")
        if status.code == Code.LOOKUP_ERROR:
            return None, status.files
        size, file_type = struct.unpack_from(">iH", status.rest, 16)
        return FileEntry(index, max(size, 0), file_type), status.files

    async def request(self, request: Request, index: int) -> None:
        subnet, node = self._device.route.manager
        domain = (self._domain_index or 0) << 7
        to_us = bytes([1, domain | node, _RETRIES, self._transmit_timer(), subnet])
        value = struct.pack(
            ">BHH5s?x", request, index, _RECEIVE_TIMEOUT_MS, to_us, self.authenticated
        )
        await write_nv(self._device, self._nvs.request, value, verify=False)

    async def seek(self, span: Span) -> None:
        assert self._nvs.position is not None
        await write_nv(self._device, self._nvs.position, struct.pack(">iH", *span), verify=False)

    async def expect(self, code: Code, index: int, doing: str) -> None:
        """Wait for this status of a file that we have opened."""

        def is_reached(status: Status) -> bool:
            is_ours = code not in _IN_USE or self._is_ours(status)
            return (status.code, status.selected) == (code, index) and is_ours

        await self._wait(is_reached, f"{doing} file {index}")

    async def raise_any_failure(self, index: int, doing: str) -> None:
        status = await self.status()
        if status.code not in (*_IN_USE, *_NOTHING_OPEN):
            raise _failure(status, f"{doing} file {index}")

    async def status(self) -> Status:
        value = await fetch_nv(self._device, self._nvs.status)
        if len(value) != _STATUS_LENGTH:
            raise Malformed(f"its file status has {len(value)} bytes, not {_STATUS_LENGTH}")
        self._last = Status(*struct.unpack(">BHH22s", value))
        return self._last

    async def _wait(self, is_reached: Callable[[Status], bool], doing: str) -> Status:
        """A failure that was there before the request may be an old one, so it is sat out."""
        before = self._last
        for pause in _PAUSES:
            await asyncio.sleep(pause)
            status = await self.status()
            if is_reached(status):
                return status
            if status != before and status.code not in (*_IN_USE, *_NOTHING_OPEN):
                break
        raise _failure(status, doing)

    def _transmit_timer(self) -> int:
        """The code of one that outlasts a window, and the pause before lonform answers it."""
        path = self._device.peer.path
        window = path.seconds(2 * WINDOW_PACKETS)  # its packets are twice the usual length
        least = max(_SHORTEST_TIMER_MS, 2000 * window / (path.home.share or 1))
        return min(bisect_left(TRANSMIT_MS, least), len(TRANSMIT_MS) - 1)

    def _is_ours(self, status: Status) -> bool:
        """A run that was killed may have talked in a domain that the device has left since."""
        domain_id, address = status.initiator[0], status.initiator[1:]
        managers = dict([*self._device.peer.routes, self._device.route])
        if domain_id in managers:
            return address == managers[domain_id]
        return address in managers.values()

    async def _enter_its_domain(self) -> int:
        device = self._device
        if not (await query_status(device)).online:
            raise Refused("it transfers files only while it is configured and online")
        device.prefer_own_domain()
        for index in range(2):
            entry = device.facts.domains.get(index) or await query_domain(device, index)
            device.prefer_own_domain()
            if entry and entry.id == device.route.domain_id:
                return index
        raise Refused("it transfers files only within its own domains")


def _failure(status: Status, doing: str) -> Exception:
    message = f"it did not {doing}: it reports '{status.text}'"
    if status.code == Code.NO_RANDOM_ACCESS:
        return NoRandomAccess(message)
    is_passing = status.code in (*_PASSING, *_IN_USE, *_NOTHING_OPEN)
    return BrokenTransfer(message) if is_passing else Refused(message)
