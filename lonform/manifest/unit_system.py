"""The top-level key `units`."""

from typing import Self

from lonform.manifest.source import Source
from lonform.manifest.types import Choice


class UnitSystem(Choice):
    """The units that values are shown in."""

    SI = "si"
    US = "us"

    @classmethod
    def of(cls, source: Source) -> Self:
        """That of a manifest which has been validated."""
        return cls(str(source.root.get("units") or "si"))
