"""A router as it was read, in the form that snapshots hold."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_serializer,
    model_serializer,
)

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.state.keys import LongKeys
from lonform.lon.wire.router import Algorithm
from lonform.lon.wire.tables import DomainEntry, NodeState

_Byte = Annotated[int, Field(ge=0, le=255)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Forwarding(_Record):
    """What one side passes to the other in one domain."""

    subnets: frozenset[_Byte] = frozenset()
    groups: frozenset[_Byte] = frozenset()

    @field_serializer("subnets", "groups")
    def _in_order(self, numbers: frozenset[int]) -> list[int]:
        return sorted(numbers)

    def __bool__(self) -> bool:
        return bool(self.subnets or self.groups)

    def __or__(self, other: Self) -> Self:
        return type(self)(subnets=self.subnets | other.subnets, groups=self.groups | other.groups)

    def __sub__(self, other: Self) -> Self:
        return type(self)(subnets=self.subnets - other.subnets, groups=self.groups - other.groups)

    def __and__(self, other: Self) -> Self:
        return self - (self - other)


class SideDomain(_Record):
    id: str = Field(pattern="^([0-9A-F]{2}|[0-9A-F]{6}|[0-9A-F]{12})?$")
    subnet: _Byte
    node: int = Field(ge=0, le=127)

    @classmethod
    def of(cls, entry: DomainEntry) -> Self:
        return cls(id=entry.id.hex().upper(), subnet=entry.subnet, node=entry.node)

    @property
    def entry(self) -> DomainEntry:
        return DomainEntry(bytes.fromhex(self.id), self.subnet, self.node)

    @property
    def provisional(self) -> Self:
        """The entry with which a side joins. It gets its node number once its tables are right."""
        return self.model_copy(update={"node": 0})


class SideState(_Record):
    neuron_id: str = Field(pattern="^[0-9A-F]{12}$")
    firmware: int
    state: NodeState
    online: bool
    algorithm: Algorithm
    bridging: bool  # it passes everything in its domains until its next reset
    domains: tuple[SideDomain | None, SideDomain | None]
    # By domain index. None where the firmware does not survive having them read.
    stored: tuple[Forwarding, Forwarding] | None
    active: tuple[Forwarding, Forwarding] | None
    authenticate: bool = False  # once configured, it demands a key for being managed
    has_previous_key: bool = False  # it let lonform in by a domain's `previous_key`
    outdated_keys: tuple[int, ...] = ()  # the domain indexes with that, or halfway to `key`
    long_keys: LongKeys | None = None  # only if it authenticates

    @model_serializer(mode="wrap")
    def _without_unset_flags(self, dump: SerializerFunctionWrapHandler) -> JsonObject:
        """So that it keeps the digest that the saved plans of earlier releases have."""
        flags = ("authenticate", "has_previous_key", "outdated_keys", "long_keys")
        return {name: value for name, value in dump(self).items() if value or name not in flags}

    def index_of(self, domain_id: bytes) -> int | None:
        entries = enumerate(self.domains)
        return next((i for i, each in entries if each and each.entry.id == domain_id), None)

    def has_joined(self, index: int) -> bool:
        """Whether the entry is in use, and its tables are that domain's and no leftovers."""
        domain = self.domains[index]
        return domain is not None and (self.state.is_configured or domain != domain.provisional)

    def joined_at(self, domain_id: bytes) -> int | None:
        index = self.index_of(domain_id)
        return index if index is not None and self.has_joined(index) else None

    @property
    def filters(self) -> bool:
        return self.algorithm is Algorithm.CONFIGURED and not self.bridging

    def passes(self, domain_id: bytes, subnet: int) -> bool:
        """Tables that cannot be read get the benefit of the doubt."""
        index = self.index_of(domain_id)
        if not self.online or index is None:
            return self.online and self.algorithm is Algorithm.REPEATER
        if subnet == 0 or not self.filters or self.active is None:
            return True
        return subnet in self.active[index].subnets

    def passes_group(self, domain_id: bytes, group: int) -> bool:
        index = self.index_of(domain_id)
        if index is None or not self.filters or self.active is None:
            return self.passes(domain_id, 0)
        return self.online and group in self.active[index].groups

    @property
    def addresses(self) -> list[tuple[bytes, int, int]]:
        """Those at which it answers."""
        return [each.entry[:3] for each in self.domains if each and self.state.is_configured]


class RouterState(_Record):
    sides: dict[str, SideState] = {}  # by channel
    unreadable: str = ""
    remembered: dict[str, SideState] = {}  # of one that is not read: its sides as last seen


def dump_routers(routers: Mapping[str, RouterState]) -> JsonObject:
    return {
        name: each.model_dump(mode="json", exclude=set() if each.remembered else {"remembered"})
        for name, each in routers.items()
    }


def load_routers(routers: JsonObject) -> dict[str, RouterState]:
    try:
        return {name: RouterState.model_validate(each) for name, each in routers.items()}
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise Malformed(f"the snapshot's record of a router is damaged at '{place}'") from None


def spans(numbers: Collection[int]) -> str:
    """Such as "1-3, 7"."""
    firsts = sorted(n for n in numbers if n - 1 not in numbers)
    lasts = sorted(n for n in numbers if n + 1 not in numbers)
    parts = (str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return ", ".join(parts) or "none"
