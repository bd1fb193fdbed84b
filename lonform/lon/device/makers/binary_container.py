"""What a .typ, an .fpt and a language file share: a header, directories and two checksums.

    0x000  S (standard) or U (user), and TYP, FPT or RES; then three texts for people
    0x308  data version, date, format version
    0x314  size of the header, its checksum, then address and size of the data
           program ID and scope, counts, and directories of the records' addresses
    data   its checksum, and the records, with stale bytes wherever an editor has replaced one

Numbers are big-endian. The first formats have a header size of 16 bits and little-endian
directories.
"""

import logging
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Literal

_VERSIONS_AT = 0x308
_DATE_SIZE = 7
_MAX_REREADING = 4  # times the file's size: records that overlap could make its reading endless
_COPY_AGAIN = "Get the set from its maker again, and copy it as binary files, not as text."

_log = logging.getLogger(__name__)


class Damaged(Exception):
    """Why a file cannot be read, as a clause."""

    def __init__(self, cause: str, remedy: str = _COPY_AGAIN) -> None:
        super().__init__(cause)
        self.remedy = remedy


class FileKind(Enum):
    """With the oldest format that is known, the first that is all big-endian, and the newest."""

    TYPES = b"TYP", 2, 3, 6
    PROFILES = b"FPT", 1, 2, 5
    LANGUAGE = b"RES", 1, 2, 3


def kind_of(data: bytes) -> FileKind | None:
    if data[:1] not in (b"S", b"U"):
        return None
    return next((kind for kind in FileKind if kind.value[0] == data[1:4]), None)


class Container:
    """A cursor in one file, which starts after the program ID and the scope. Raises Damaged."""

    def __init__(self, data: bytes, kind: FileKind) -> None:
        if kind_of(data) is not kind:
            raise Damaged("it does not start as a LonMark resource file of that kind does")
        self.owner = chr(data[0])  # S or U
        self._data = data
        self._allowance = _MAX_REREADING * len(data)
        self.position = _VERSIONS_AT
        major = self.number(2)
        self.take(_DATE_SIZE)
        self.data_version = major, self.number(1)
        self.format = self.number(1)
        self.take(1)  # the minor format version
        _, oldest, first_big_endian, newest = kind.value
        if not oldest <= self.format <= newest:
            raise Damaged(
                f"it has format {self.format}, not one of {oldest} to {newest}",
                "Use the set's XML report, or save it in one of those formats.",
            )
        self.order: Literal["big", "little"] = (
            "big" if self.format >= first_big_endian else "little"
        )
        self._check_sums()
        self.program_id = self.take(8)
        self.scope = self.number(1)

    def take(self, size: int) -> bytes:
        data = self._data[self.position : self.position + size]
        if len(data) != size:
            raise Damaged(f"it ends at byte {len(self._data)}, and more should follow")
        self._allowance -= size
        if self._allowance < 0:
            raise Damaged("its records overlap")
        self.position += size
        return data

    def number(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), signed=signed)

    def number_since(self, first_format: int, size: int) -> int:
        """One that older formats lack, and that is 0 in them."""
        return self.number(size) if self.format >= first_format else 0

    def counted_text(self) -> str:
        return self.take(self.number(1)).partition(b"\0")[0].decode("latin-1")

    def directory(self, count: int) -> list[int]:
        data = self.take(4 * count)
        return [int.from_bytes(data[at : at + 4], self.order) for at in range(0, len(data), 4)]

    def records(self, directory: list[int], index_size: int = 2) -> Iterator[int]:
        """Goes to each record, past its index, and gives that. A deleted one has no address."""
        for index, address in enumerate(directory, 1):
            if address:
                self.position = address
                if self.number(index_size) != index:
                    raise Damaged(f"record {index} is not at byte {address}, where it should be")
                yield index

    def _check_sums(self) -> None:
        header_size = self.number(4 if self.order == "big" else 2)
        sum_at = self.position
        header_sum, start, size = self.number(2), self.number(4), self.number(4)
        if start + size > len(self._data):
            raise Damaged(f"it has {len(self._data)} bytes of the {start + size} that it states")
        header = self._data[:sum_at] + self._data[sum_at + 2 : header_size]
        data_sum = int.from_bytes(self._data[start : start + 2])
        if (header_sum, data_sum) != (_crc(header), _crc(self._data[start + 2 : start + size])):
            if self.order == "big":
                raise Damaged("its checksum is wrong")
            # No file of the first formats was at hand to show what their checksums cover.
            _log.info("the checksum of a resource file of format %d does not match", self.format)


def _crc(data: bytes) -> int:
    """CRC-16/ARC."""
    table, crc = _crc_table(), 0
    for byte in data:
        crc = crc >> 8 ^ table[crc & 0xFF ^ byte]
    return crc


@cache
def _crc_table() -> list[int]:
    table = []
    for crc in range(256):
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
        table.append(crc)
    return table
