"""A device's interface, whether from an XIF file, the manifest or its self-identification."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Annotated, TypeVar

from pydantic import Field, GetPydanticSchema
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import core_schema

from lonform.lon.device.data_types import DataType
from lonform.lon.device.message_tags import MessageTag, end_label, is_message_end
from lonform.lon.device.platforms import Platform
from lonform.lon.device.resource_set import NO_RESOURCES, Resources
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Service

MAX_NVS = 4096

_Held = TypeVar("_Held")
# Left out of snapshots and the simulator's memory, which hold interfaces as JSON.
_NeverStored = Annotated[
    _Held,
    GetPydanticSchema(lambda *_: core_schema.is_instance_schema(object)),
    SkipJsonSchema(),
    Field(exclude=True),
]


@dataclass(frozen=True)
class NetworkVariable:
    index: int
    name: str  # an array element is "name[2]"; empty when the device gives no names
    output: bool
    snvt_index: int = 0  # 0 is not a standard type
    length: int | None = None
    polled: bool = False  # an output that never sends, or an input that polls
    # The maker's defaults, and whether a tool may change them.
    service: Service = Service.ACKNOWLEDGED
    service_configurable: bool = True
    priority: bool = False
    priority_configurable: bool = True
    authenticated: bool = False
    authentication_configurable: bool = True
    bindable: bool = True
    configuration: bool = False
    offline_to_change: bool = False
    documentation: bytes = b""  # the self-documentation string
    dynamic: bool = False  # its index is a slot, where a tool defines and removes NVs
    # Only of a dynamic NV, so that it can be defined again.
    elements: int = 0  # of the array that it is part of
    synchronous: bool = False
    rates: tuple[int | None, int | None] = (None, None)  # the mean and maximum estimate, coded
    # Of a changeable NV, by its SCPTnvType. Of a dynamic NV, its maker's type as declared.
    given_type: _NeverStored[DataType | None] = field(default=None, hash=False)

    @property
    def label(self) -> str:
        """How a manifest names it."""
        return self.name or f"#{self.index}"

    @property
    def is_empty_slot(self) -> bool:
        return self.dynamic and not self.bindable


class FileType(IntEnum):
    VALUE = 1
    TEMPLATE = 2
    DATA_LOG = 3
    PROGRAM = 4


@dataclass(frozen=True)
class InterfaceFile:
    """A file's default contents, as an XIF carries them."""

    index: int
    type: int
    data: bytes


@dataclass(frozen=True)
class Interface:
    """A type's `nvs` are the static ones. A device's go on with one for each dynamic slot.

    `Tables.nvs` has as many entries, so the aliases come after the last slot. An empty slot is an
    `empty_slot`, and has the entry of an unbound input.
    """

    program_id: bytes
    nvs: tuple[NetworkVariable, ...] = ()  # by index, arrays expanded
    domains: int = 2
    address_entries: int = CLASSIC_ADDRESS_ENTRIES  # of the classic table
    extended_address_entries: int = 0  # the whole table, where it is larger than the classic one
    aliases: int = 0
    message_tags: int = 0  # they own the first address entries
    relaxed_binding: bool = True  # two outputs may share a selector
    host_based: bool = False
    documentation: bytes = b""  # the node's self-documentation string
    files: tuple[InterfaceFile, ...] = ()
    nv_defaults: dict[int, bytes] = field(default_factory=dict, hash=False)
    dynamic_slots: int = 0  # room for dynamic NVs, after the static ones
    platform: Platform | None = field(default=None, compare=False)  # only an XIF states it
    resources: _NeverStored[Resources] = field(default=NO_RESOURCES, compare=False, repr=False)
    tags: _NeverStored[tuple[MessageTag, ...]] = field(default=(), compare=False)  # a type's

    @cached_property
    def by_name(self) -> dict[str, NetworkVariable]:
        return {nv.name: nv for nv in self.nvs if nv.name}

    @cached_property
    def static_nvs(self) -> tuple[NetworkVariable, ...]:
        return tuple(nv for nv in self.nvs if not nv.dynamic) if self.dynamic_slots else self.nvs

    @cached_property
    def strings(self) -> tuple[bytes, ...]:
        """The self-documentation of the node, and then of each NV."""
        return self.documentation, *(nv.documentation for nv in self.nvs)

    def label(self, index: int) -> str:
        """Also for a message tag's end, and an index that a damaged alias names and no NV has."""
        if is_message_end(index):
            return end_label(index)
        return (self.nvs[index].name if index < len(self.nvs) else "") or f"#{index}"


def format_program_id(program_id: bytes) -> str:
    return program_id.hex(":").upper()


def undefined_nv(index: int) -> NetworkVariable:
    """Stands at an index that has a table entry and no NV."""
    return NetworkVariable(index, "", output=False, bindable=False)


def empty_slot(index: int) -> NetworkVariable:
    """Stands where a dynamic NV can be defined."""
    return NetworkVariable(index, "", output=False, bindable=False, dynamic=True)
