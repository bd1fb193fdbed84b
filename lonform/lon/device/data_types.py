"""What the bytes of an NV or a property mean, by the standard or by a maker's resource files."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

STANDARD_SCOPE = 0


@dataclass(frozen=True)
class Enumeration:
    prefix: str  # what most of the members' names start with
    names: dict[int, str] = field(hash=False)


@dataclass(frozen=True)
class Field:
    """One value inside a type. An integer means scale x (raw + offset).

    Structures, unions and arrays are spelled out in `name`, as in `limits.high` or `days.2.start`.
    The members of a union overlap. The limits and `invalid` are raw.
    """

    name: str  # empty in a type that has only this one
    first_bit: int  # 0 is the top bit of the first byte
    bits: int
    kind: str  # u, s, f, enum, text or hex
    scale: Decimal = Decimal(1)
    offset: int = 0
    minimum: int | None = None
    maximum: int | None = None
    invalid: int | None = None
    enumeration: Enumeration | None = None
    unit: str = ""  # in the words of whoever defined the type
    is_difference: bool = False  # of temperatures: 1 °C of it is 1.8 °F

    @property
    def is_signed(self) -> bool:
        return self.kind in ("s", "enum")

    @property
    def limits(self) -> tuple[int, int]:
        lowest = -(1 << self.bits - 1) if self.is_signed else 0
        return (
            lowest if self.minimum is None else self.minimum,
            lowest + (1 << self.bits) - 1 if self.maximum is None else self.maximum,
        )

    def mask(self, size: int) -> int:
        """Its bits in a value of that many bytes."""
        return (1 << self.bits) - 1 << self._shift(size)

    def raw_in(self, data: bytes) -> int:
        raw = (int.from_bytes(data) & self.mask(len(data))) >> self._shift(len(data))
        return raw - (1 << self.bits) if self.is_signed and raw >> self.bits - 1 else raw

    def with_raw(self, data: bytes, raw: int) -> bytes:
        mask, bits = self.mask(len(data)), raw << self._shift(len(data))
        return (int.from_bytes(data) & ~mask | bits & mask).to_bytes(len(data))

    def _shift(self, size: int) -> int:
        return size * 8 - self.first_bit - self.bits


@dataclass(frozen=True)
class DataType:
    """An NV type or a property type. The two kinds count their indexes apart."""

    index: int
    name: str
    size: int | None  # None when it is not known, or is inherited
    fields: tuple[Field, ...] = ()  # empty when its inside is not known
    scope: int = STANDARD_SCOPE
    maker: bytes = b""  # the program ID, with zeros where its scope does not look
    inherits: bool = False  # a property that has the type of its NV
    default: bytes | None = None  # as its resource file states it
    is_difference: bool = False  # a property that is a difference of what its NV measures
    # These two belong to one use of the type, in a property or an NV.
    holder: str = field(default="", compare=False)  # its names, which may tell a difference
    takes_bare_hex: bool = field(default=False, compare=False)  # without the key `hex`

    @property
    def identity(self) -> tuple[int, bytes, int]:
        """Equal for two NVs that may be bound."""
        return self.scope, self.maker, self.index


def plain_field_name(field_name: str) -> str:
    """As `Field.name` spells it: `days[2].start` is `days.2.start`."""
    return re.sub(r"\[([0-9]+)\]", r".\1", field_name).removeprefix(".")
