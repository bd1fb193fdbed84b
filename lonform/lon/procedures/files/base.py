"""What both routes to a device's files offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from lonform.errors import Refused


class FileEntry(NamedTuple):
    index: int  # type: ignore[assignment]
    size: int
    type: int


class Span(NamedTuple):
    offset: int
    length: int

    @property
    def end(self) -> int:
        return self.offset + self.length


class Files(ABC):
    """Every write is read back."""

    needs_application: ClassVar[bool]  # the node must be configured and online

    @abstractmethod
    async def directory(self) -> list[FileEntry]: ...

    @abstractmethod
    async def read(self, index: int) -> bytes: ...

    @abstractmethod
    async def write(self, index: int, data: bytes) -> None:
        """From the start. A file in memory keeps its size, and so its bytes after `data`."""

    @abstractmethod
    async def read_parts(self, index: int, spans: Sequence[Span]) -> list[bytes]: ...

    @abstractmethod
    async def write_parts(self, index: int, parts: Mapping[int, bytes]) -> None:
        """By offset. The rest of the file stays as it is."""

    async def entry(self, index: int, holding: Iterable[Span] = ()) -> FileEntry:
        entry = next((entry for entry in await self.directory() if entry.index == index), None)
        if entry is None:
            raise Refused(f"it has no file {index}")
        end = max((span.end for span in holding), default=0)
        if end > entry.size:
            raise Refused(f"its file {index} has {entry.size} bytes, and {end} are needed")
        return entry


def spans_of(parts: Mapping[int, bytes]) -> list[Span]:
    return [Span(offset, len(data)) for offset, data in parts.items()]
