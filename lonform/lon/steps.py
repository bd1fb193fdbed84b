"""The typed steps of a LON plan.

The planner makes them, the gate replays them, and `dispatch` carries them out. `stored_steps` has
the form in which a plan holds them.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from lonform.lon.declared.application_model import Value
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.state.image import Write
from lonform.lon.state.programs import Target
from lonform.lon.state.routers import Forwarding
from lonform.lon.wire.router import Algorithm
from lonform.lon.wire.tables import AddressEntry, AliasEntry, DomainEntry, NodeState, NvEntry


@dataclass(frozen=True)
class GoOffline:
    stays: bool = False  # it ends the visit, since a reset has brought the node online


@dataclass(frozen=True)
class GoOnline:
    pass


@dataclass(frozen=True)
class RecalculateChecksum:
    pass


@dataclass(frozen=True)
class Reset:
    pass


@dataclass(frozen=True)
class SetState:
    state: NodeState


@dataclass(frozen=True)
class Confirm:
    """Wait until the node has stored its writes, and see that it is still as it was left."""

    state: NodeState
    online: bool


@dataclass(frozen=True)
class WriteDomain:
    table: ClassVar = "domains"
    index: int
    entry: DomainEntry | None  # None leaves the domain
    flags: int = 0  # for an entry that is unused until now. One in use keeps its own


# The three entry writes are not frozen, which would double the time to make 100,000 of them.
@dataclass(slots=True)
class WriteAddress:
    table: ClassVar = "addresses"
    index: int
    entry: AddressEntry


@dataclass(slots=True)
class WriteNv:
    table: ClassVar = "nvs"
    index: int
    entry: NvEntry
    wide_address_index: bool = False


@dataclass(slots=True)
class WriteAlias:
    table: ClassVar = "aliases"
    index: int
    entry: AliasEntry | None
    nv_count: int
    wide_address_index: bool = False


@dataclass(frozen=True)
class WriteKey:
    """Give a domain entry the manifest's key for that domain. The key itself is never in a step."""

    index: int
    domain_id: bytes


@dataclass(frozen=True)
class WriteAuthentication:
    on: bool


@dataclass(frozen=True)
class WriteLocation:
    location: bytes


@dataclass(frozen=True)
class WriteReceiveTimer:
    code: int


@dataclass(frozen=True)
class WritePrioritySlot:
    slot: int


@dataclass(frozen=True)
class Lock:
    """Leave the node's tables to the extended command set. The classic commands then fail."""


@dataclass(frozen=True)
class Unlock:
    """Undo that, which erases its tables, keys, priority slot and dynamic NVs."""


@dataclass(frozen=True)
class Download:
    """Load the image of the node's type, which erases its tables and settings."""


@dataclass(frozen=True)
class DefineNv:
    """Have these slots hold a dynamic NV. They are empty, or hold one of the same shape."""

    nvs: tuple[NetworkVariable, ...]  # one, or the elements of an array


@dataclass(frozen=True)
class RemoveNv:
    index: int
    name: str  # of the NV that the plan saw there


@dataclass(frozen=True)
class WriteProperties:
    values: dict[str, Value | list[Value]]  # each name is looked up in the device's own template
    reset_follows: bool
    # SCPTnvType in hex, by NV index: those that it changes, and those that its values inherit.
    retypes: dict[int, str] = field(default_factory=dict)
    inherits: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class ConfirmTypes:
    """See that the application has kept new NV types. It may put one back only as it restarts."""

    types: dict[int, str]  # SCPTnvType in hex, by NV index


@dataclass(frozen=True)
class EnableBlocks:
    blocks: list[int]


@dataclass(frozen=True)
class ChangeProgram:
    target: Target
    displaces: bool  # the plan has shown that a program is replaced or removed
    # A manifest's program is named with its file's hash, and `target` has no content.
    program: str | None = None
    sha256: str = ""


@dataclass(frozen=True)
class WriteForwarding:
    segment: int
    bits: bytes


@dataclass(frozen=True)
class WriteAlgorithm:
    algorithm: Algorithm


@dataclass(frozen=True)
class ReloadForwarding:
    """Take the stored tables into use, and check them."""

    expected: dict[int, Forwarding]  # by domain index


@dataclass(frozen=True)
class StartRouting:
    """Bring a router side online, and check how it routes."""

    algorithm: Algorithm
    expected: dict[int, Forwarding]


TableWrite = WriteDomain | WriteAddress | WriteNv | WriteAlias
ModeChange = GoOffline | GoOnline | RecalculateChecksum | Reset | SetState | Confirm | Lock | Unlock
Setting = WriteKey | WriteAuthentication | WriteLocation | WriteReceiveTimer | WritePrioritySlot
ApplicationChange = Download | WriteProperties | EnableBlocks | ChangeProgram
SlotChange = DefineNv | RemoveNv
RouterChange = WriteForwarding | WriteAlgorithm | ReloadForwarding | StartRouting
Operation = (
    TableWrite | SlotChange | ModeChange | Setting | ApplicationChange | ConfirmTypes | RouterChange
)


def as_write(operation: TableWrite) -> Write:
    return Write(operation.table, operation.index, operation.entry)


def table_write(write: Write, nv_count: int, wide_address_index: bool) -> TableWrite:
    table, index, entry = write
    if isinstance(entry, NvEntry):
        return WriteNv(index, entry, wide_address_index)
    if isinstance(entry, AddressEntry):
        return WriteAddress(index, entry)
    if isinstance(entry, DomainEntry) or (entry is None and table == "domains"):
        return WriteDomain(index, entry)
    return WriteAlias(index, entry, nv_count, wide_address_index)


@dataclass(slots=True)
class LonStep:
    """An operation on one device, with its place in the plan. The fields are those of `Step`."""

    operation: Operation
    summary: str
    changes: tuple[str, ...] = ()
    device: str = ""
    neuron_id: bytes = b""
    channel: str | None = None  # says which side of a router
    id: str = ""
    visit: str = ""
    needs: tuple[str, ...] = ()
