"""Changeable NVs: their SCPTnvType, and the profile's two ways of marking them as in use."""

import struct
from typing import NamedTuple, Self

from lonform.errors import Malformed
from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.standard_types import snvt_by_index

IN_USE = 0x80  # of SCPTnvUsage; the other bits are the maker's
INITIAL = 0  # the category that stands for the NV's declared type

_NV_TYPE = struct.Struct(">8sBHbB3h")
_NO_SCALE = (0x7FFF,) * 3
# Categories, by kind and bits.
_INTEGERS = {("s", 8): 3, ("u", 8): 4, ("s", 16): 5, ("u", 16): 6, ("s", 32): 13, ("u", 32): 15}
_OTHERS = {("enum", 8): 7, ("f", 32): 12}
_STRUCT = 9


class NvType(NamedTuple):
    """SCPTnvType."""

    program_id: bytes
    scope: int
    type_index: int
    category: int
    length: int
    multiplier: int
    exponent: int
    offset: int

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) != _NV_TYPE.size:
            raise Malformed(f"its SCPTnvType has {len(data)} bytes, not {_NV_TYPE.size}")
        return cls(*_NV_TYPE.unpack(data))

    @classmethod
    def of(cls, snvt: DataType) -> Self:
        only = next((field for field in snvt.fields if not field.name), None)
        base = (only.kind, only.bits) if only else ("", 0)
        category = _INTEGERS.get(base) or _OTHERS.get(base, _STRUCT)
        scale = _scale(only) if only and base in _INTEGERS else _NO_SCALE
        return cls(bytes(8), 0, snvt.index, category, snvt.size or 0, *scale)

    def encode(self) -> bytes:
        return _NV_TYPE.pack(*self)

    @property
    def standard(self) -> DataType | None:
        return snvt_by_index(self.type_index) if self.scope == 0 else None

    @property
    def meaning(self) -> tuple[object, ...]:
        """Tools write one type with different scales, categories and, at scope 0, program IDs."""
        maker = self.program_id if self.scope else b""
        return maker, self.scope, self.type_index, self.length, self.category == INITIAL

    def __str__(self) -> str:
        snvt = self.standard
        return snvt.name if snvt else f"type {self.type_index} of scope {self.scope}"


def _scale(field: Field) -> tuple[int, ...]:
    exponent = int(field.scale.normalize().as_tuple().exponent)
    multiplier = int(field.scale.scaleb(-exponent))
    return (multiplier, exponent, field.offset) if abs(multiplier) < 0x7FFF else _NO_SCALE


class NvUse(NamedTuple):
    """What a program wants of a changeable NV."""

    in_use: bool
    type: NvType | None = None  # None leaves it as it is


class NvSetting(NamedTuple):
    """What a device holds about a changeable NV."""

    type: NvType
    usage: int | None = None  # None without an SCPTnvUsage: the type's category tells instead
    longest: int | None = None  # SCPTmaxNVLength

    @property
    def in_use(self) -> bool:
        return self.type.category != INITIAL if self.usage is None else bool(self.usage & IN_USE)

    @property
    def use(self) -> NvUse:
        return NvUse(self.in_use, self.type)

    def changed_for(self, use: NvUse) -> Self:
        """Equal to itself when it already serves."""
        new = use.type if use.type and use.type.meaning != self.type.meaning else self.type
        if self.usage is not None:
            return self._replace(type=new, usage=self.usage & ~IN_USE | IN_USE * use.in_use)
        return self._replace(type=new if use.in_use else new._replace(category=INITIAL))

    def __str__(self) -> str:
        if not self.in_use:
            return "unused"
        return f"{self.type}, as it was made" if self.type.category == INITIAL else str(self.type)
