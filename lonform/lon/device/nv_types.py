"""Changeable NVs: their SCPTnvType, and the profile's two ways of marking them as in use."""

import struct
from typing import NamedTuple, Self

from lonform.errors import Malformed
from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.resource_set import masked
from lonform.lon.device.standard_types import snvt_by_index

IN_USE = 0x80  # of SCPTnvUsage; the other bits are the maker's
INITIAL = 0  # the category that stands for the NV's declared type

_NV_TYPE = struct.Struct(">8sBHbB3h")
_NO_SCALE = (0x7FFF,) * 3
# Categories, by kind and bits.
_INTEGERS = {("s", 8): 3, ("u", 8): 4, ("s", 16): 5, ("u", 16): 6, ("s", 32): 13, ("u", 32): 15}
_OTHERS = {("enum", 8): 7, ("f", 32): 12}
_STRUCT = 9

# Equal for one type: a standard one's index, or a maker's identity. 0 is no known type.
TypeKey = int | tuple[int, bytes, int]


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
        maker = snvt.maker or bytes(8)
        return cls(maker, snvt.scope, snvt.index, category, snvt.size or 0, *scale)

    @classmethod
    def initial(cls, nv: NetworkVariable) -> Self:
        return cls(bytes(8), 0, nv.snvt_index, INITIAL, nv.length or 0, 0, 0, 0)

    def encode(self) -> bytes:
        return _NV_TYPE.pack(*self)

    @property
    def standard(self) -> DataType | None:
        return snvt_by_index(self.type_index) if self.scope == 0 else None

    @property
    def meaning(self) -> tuple[object, ...]:
        """Tools write one type with different scales, categories and unused digits of the ID."""
        return *self._identity, self.length, self.category == INITIAL

    @property
    def _identity(self) -> tuple[int, bytes, int]:
        maker = masked(self.program_id, self.scope) if self.scope else b""
        return self.scope, maker, self.type_index

    def key(self, nv: NetworkVariable) -> TypeKey:
        """`nv` is as it was made."""
        if self.category <= INITIAL:
            return nv.snvt_index
        return self._identity if self.scope else self.type_index

    def definition(self, interface: Interface) -> DataType | None:
        if not self.scope:
            return self.standard
        return interface.resources.nv_type(self.program_id, self.scope, self.type_index)

    def data_type(self, interface: Interface) -> DataType:
        """Without fields, unless a type of this length is known."""
        known = self.definition(interface)
        if known and known.size == self.length:
            return known
        scope, maker, index = self._identity
        return DataType(index, known.name if known else str(self), self.length, (), scope, maker)

    def __str__(self) -> str:
        snvt = self.standard
        return snvt.name if snvt else f"type {self.type_index} of scope {self.scope}"


def from_hex(types: dict[int, str]) -> dict[int, NvType]:
    """As a step has them, by NV index."""
    try:
        return {index: NvType.decode(bytes.fromhex(data)) for index, data in types.items()}
    except (ValueError, TypeError):
        raise Malformed("an NV type in the plan is damaged") from None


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
