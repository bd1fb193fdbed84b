"""Where a plan is to lead, whether a manifest or a backup says so."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from lonform.engine.plan import Plan
from lonform.engine.selection import Selection
from lonform.lon.binder.problem import SendEntry
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.declared.topology import Router
from lonform.lon.device.changeable import NvTypes
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.state.command_sets import is_declared_classic
from lonform.lon.state.image import NetworkImage, Slot, image_of
from lonform.lon.state.observed import Donor, ObservedNetwork, ObservedNode, node_address
from lonform.lon.steps import LonStep
from lonform.lon.verifier.intent import Intent
from lonform.lon.wire.tables import NodeState, Tables


@dataclass(slots=True)
class FeaturePlan:
    """What the features add to one node's visit."""

    download: list[LonStep] = field(default_factory=list)  # first, and it erases the tables
    offline: list[LonStep] = field(default_factory=list)  # after the tables, before the checksum
    online: list[LonStep] = field(default_factory=list)  # they need the application to run
    checks: list[LonStep] = field(default_factory=list)  # after both, and only reading
    # Of dynamic NVs. The slots that they change are unbound meanwhile; each has its change.
    definitions: list[LonStep] = field(default_factory=list)
    redefined: dict[int, str] = field(default_factory=dict)
    needs_reset: bool = False
    needs_first_start: bool = False  # before the tables, since that start may install the device
    stops_self_installation: bool = False  # until then, any reset may give it a key of its own
    # The NVs whose type changes, with the type before and after. None: no program uses the NV.
    retyped: dict[int, tuple[TypeKey | None, TypeKey | None]] = field(default_factory=dict)


@dataclass(slots=True)
class NodeUpdate:
    """One device's way from what was read to the goal. That may be no way at all."""

    name: str  # the declared node; with a suffix for a device that it replaces
    found: ObservedNode
    declared: DeclaredNode
    interface: Interface
    new: NetworkImage
    # Domain indexes whose key changes: by Update Key (True), or by sending it (False).
    keys: dict[int, bool] = field(default_factory=dict)
    # For a manifest: the tables that the binder began with, and what each new entry serves.
    blank: Tables | None = None  # set if its application is yet to be loaded
    serves: Mapping[Slot, Sequence[SendEntry]] = field(default_factory=dict)
    is_in_service: bool = True
    donor: Donor | None = None
    former: ObservedNode | None = None  # for a restore: as the backup has it
    nv_types: NvTypes = field(default_factory=dict)  # of its changeable NVs, in the end
    work: FeaturePlan = field(default_factory=FeaturePlan)
    old: NetworkImage = field(init=False)

    def __post_init__(self) -> None:
        self.old = image_of(self.found)

    @property
    def resource(self) -> str:
        return node_address(self.name)

    @property
    def is_reloaded(self) -> bool:
        """A new application comes with tables that cannot be foreseen, so all are written."""
        return bool(self.work.download)

    @property
    def unlocks(self) -> bool:
        """That erases its tables, keys and dynamic NVs."""
        is_unlocked = self.old.ecs_locked and not self.new.ecs_locked
        return is_unlocked and is_declared_classic(self.declared)

    @property
    def goes_offline(self) -> bool:
        work = self.work
        has_work = work.download or work.definitions or work.offline
        return self.old != self.new or bool(self.keys or has_work)

    @property
    def has_steps(self) -> bool:
        return self.goes_offline or bool(self.work.online)

    @property
    def moves(self) -> bool:
        """Whether it changes in a way that bears on all its connections."""
        old, new = self.old, self.new
        is_elsewhere = old.tables.domains != new.tables.domains
        return self.is_reloaded or is_elsewhere or old.is_configured != new.is_configured

    @property
    def needs_reset(self) -> bool:
        old, new = self.old, self.new
        # An apply that was cut short leaves a node soft offline, and may have owed it a reset.
        was_interrupted = old.state is NodeState.CONFIGURED and not old.online and new.online
        is_asked_for = self.work.needs_reset or old.priority_slot != new.priority_slot
        return self.moves or was_interrupted or is_asked_for


@dataclass
class RouterUpdate:
    """Two visits: one opens the way before the nodes change, and one tidies up after them."""

    router: Router
    opening: list[LonStep]
    closing: list[LonStep]
    before_nodes: Collection[str] = ()  # they need what the first visit opens
    after_nodes: Collection[str] = ()  # the second visit waits for them


@dataclass
class Goal:
    observed: ObservedNetwork
    selection: Selection
    intent: Intent
    domains: Collection[bytes]  # the declared ones
    nodes: dict[str, NodeUpdate] = field(default_factory=dict)  # all that are in scope
    routers: list[RouterUpdate] = field(default_factory=list)  # outwards from lonform
    # What there is to say besides the wiring: the features' changes, and all remarks.
    findings: Plan = field(default_factory=Plan)
    waiting: Collection[str] = ()  # addresses whose work is held back
    taken_along: Collection[str] = ()  # addresses that are needed, though not selected

    def runs(self, image: NetworkImage) -> bool:
        """Whether a node's application can be talked to: it is online, in a declared domain."""
        return image.online and self.hears(image)

    def hears(self, image: NetworkImage) -> bool:
        """Whether a node takes lonform's NV updates: it is configured in a declared domain."""
        return any(address[0] in self.domains for address in image.addresses)

    def includes(self, address: str, *, is_needed: bool = False) -> bool:
        """Whether the work at that address belongs to this plan."""
        if address in self.waiting or self.selection.is_excluded(address):
            return False
        return is_needed or address in self.taken_along or self.selection.wants(address)
