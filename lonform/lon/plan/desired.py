"""The image that each node should have."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from lonform.lon.binder.layout import NodeLayout, unbound
from lonform.lon.binder.problem import (
    NOBODY_UNSEEN,
    BindableNode,
    Flow,
    Problem,
    SendEntry,
    Unseen,
    receive_code,
)
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.notation import LOCATION_LENGTH, location_text
from lonform.lon.declared.references import Kept
from lonform.lon.declared.site import Membership, Site
from lonform.lon.features.routers.feature import Routers
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.state.image import (
    NetworkImage,
    bound_entries,
    image_of,
    same_size,
    with_addresses_as_in,
)
from lonform.lon.state.nv_types import recorded_types
from lonform.lon.state.observed import KeyMatch, ObservedNode
from lonform.lon.wire.tables import (
    UNUSED_ADDRESS,
    AddressKind,
    DomainEntry,
    NodeState,
    Tables,
    unbound_selector,
)

_STATES = {
    DeclaredState.ONLINE: NodeState.CONFIGURED,
    DeclaredState.SOFT_OFFLINE: NodeState.CONFIGURED,
    DeclaredState.OFFLINE: NodeState.HARD_OFFLINE,
    DeclaredState.ABSENT: NodeState.UNCONFIGURED,
}


@dataclass
class ReceiveTimer:
    """The codes that a node's senders need, so that it takes no retry for a new update."""

    least: int = 0  # for new entries, and for bindings that set the timer
    for_live: int = 0  # for the others, which run as their tool left them
    is_declared: bool = False

    def add(self, entry: SendEntry, needed: int) -> None:
        declared = entry.flow.terms.timers.receive
        self.is_declared |= declared is not None
        if entry.is_live and declared is None:
            self.for_live = max(self.for_live, needed)
        else:
            self.least = max(self.least, needed if declared is None else declared)

    def instead_of(self, live: int) -> int:
        """It is only raised, unless a binding sets it: then it also comes down if it may."""
        return max(self.least, min(live, self.for_live) if self.is_declared else live)


def binding_problem(
    site: Site,
    routers: Routers,
    nodes: Mapping[str, BindableNode],
    flows: list[Flow],
    unseen: Unseen = NOBODY_UNSEEN,
    given_up: Collection[int] = (),
) -> Problem:
    """`given_up` are selectors that may no longer be used, in any domain."""
    domains = site.domains.values()
    return Problem(
        nodes,
        flows,
        routers.timers,
        {domain.id: domain.reserved_groups for domain in domains},
        {domain.id: domain.reserved_selectors.union(given_up) for domain in domains},
        unseen,
    )


def domain_table(
    memberships: Sequence[Membership], live: Sequence[DomainEntry | None], kept: Iterable[int] = ()
) -> tuple[DomainEntry | None, ...]:
    """A domain stays at the index where it is, since address entries refer to that."""
    table = {index: live[index] for index in kept if index < len(live)}
    homeless = []
    for membership in memberships:
        same = [
            index
            for index, entry in enumerate(live)
            if index not in table and entry and entry.id == membership.domain.id
        ]
        if same:
            table[min(same, key=lambda index: live[index] != membership.entry)] = membership.entry
        else:
            homeless.append(membership.entry)
    free = [index for index in range(len(live)) if index not in table]
    table |= dict(zip(free, homeless, strict=False))
    return tuple(table.get(index) for index in range(len(live)))


def _lacks_late_entries(node: PlannableNode) -> bool:
    """Only the donor has the kept entries, and an apply may have stopped before it wrote them.

    That leaves the node offline, or else without those of its changeable and dynamic NVs.
    """
    donor = node.donor.device if node.donor and node.declared.model.keep else None
    if not (donor and donor.tables):
        return False
    had, has = ({entry[2] for entry in bound_entries(t)} for t in (donor.tables, node.tables))
    slots = (nv.index for nv in node.interface.nvs if nv.dynamic)
    late = had.intersection({*recorded_types(donor.application), *slots})
    is_stopped = node.declared.model.state is DeclaredState.ONLINE and not node.image.online
    return bool(late - has) or is_stopped


def inherited_tables(node: PlannableNode) -> Tables | None:
    """Those of the device that it replaces, if it is yet to take them over and has the room."""
    tables = node.donor.device.tables if node.donor else None
    tables = tables and with_addresses_as_in(tables, node.tables)
    is_done = node.is_in_service and node.is_at_its_address and not _lacks_late_entries(node)
    if not tables or is_done or not same_size(tables, node.tables):
        return None
    # An unbound NV sends nothing, and LON Stack EX will not store its service or priority.
    nvs = tuple(
        old._replace(service=own.service, priority=own.priority)
        if old.selector == unbound_selector(index) and old.address is None and not old.turnaround
        else old
        for index, (old, own) in enumerate(zip(tables.nvs, node.tables.nvs, strict=True))
    )
    return tables._replace(nvs=nvs)


def bindable(
    node: PlannableNode, kept: Kept, held: Iterable[int], is_second_hand: bool
) -> BindableNode:
    """The node as the binder gets it. A replacement starts from the tables of its predecessor."""
    inherited = inherited_tables(node)
    live = inherited or node.tables
    domains = domain_table(node.declared.memberships, live.domains, kept.domains)
    # Entries from an earlier life are cleared, also where the node's bindings have to wait.
    is_ours = (
        inherited or node.is_at_its_address or (node.image.is_configured and not is_second_hand)
    )
    held_nvs = kept.nvs.union(held) if is_ours else kept.nvs
    return BindableNode(
        node.interface, domains, live, held_nvs, kept.addresses, kept.aliases, node.image.ecs_locked
    )


def bystander(observed: ObservedNode) -> BindableNode | None:
    """A configured node that this plan leaves alone, but must not misdeliver to or from."""
    tables = image_of(observed).active_tables
    if tables is None or observed.interface is None:
        return None
    nvs, addresses = range(len(observed.interface.nvs)), range(len(tables.addresses))
    return BindableNode(observed.interface, tables.domains, tables, nvs, addresses)


def desired_image(node: PlannableNode, tables: Tables, receive_timer: ReceiveTimer) -> NetworkImage:
    """What the manifest leaves open stays as it is, or as the replaced device had it."""
    model, old = node.declared.model, node.image
    if node.donor and not (node.is_in_service and node.is_at_its_address):
        old = image_of(node.donor.device)
    location = old.location
    if model.location is not None and model.location != location_text(location):
        location = model.location.encode("ascii").ljust(LOCATION_LENGTH, b"\0")
    slot = old.priority_slot if model.priority_slot is None else model.priority_slot
    return NetworkImage(
        tables,
        _STATES[model.state],
        model.state is DeclaredState.ONLINE,
        location,
        model.authenticate and not node.declared.is_absent,
        receive_timer.instead_of(old.non_group_timer),
        slot if slot <= node.observed.priority_slots else node.image.priority_slot,
    )


def decommissioned(observed: ObservedNode) -> NetworkImage:
    old = image_of(observed)
    nvs = observed.interface.nvs if observed.interface else ()
    tables = Tables(
        (None,) * len(old.tables.domains),
        (UNUSED_ADDRESS,) * len(old.tables.addresses),
        tuple(unbound(nv, entry) for nv, entry in zip(nvs, old.tables.nvs, strict=True)),
        (None,) * len(old.tables.aliases),
    )
    return old._replace(
        tables=tables, state=NodeState.UNCONFIGURED, online=False, authenticate=False
    )


def receive_timers(layouts: Mapping[str, NodeLayout]) -> dict[str, ReceiveTimer]:
    """What the unicasts and broadcasts to each node ask of its receive timer."""
    timers: dict[str, ReceiveTimer] = defaultdict(ReceiveTimer)
    for layout in layouts.values():
        addresses = layout.tables.addresses
        for (table, slot), entries in layout.serves.items():
            if table == "addresses" and addresses[slot].kind is not AddressKind.GROUP:
                for entry in entries:
                    for name, _ in entry.targets:
                        if entry.key.timers and name != entry.flow.source[0]:
                            timers[name].add(entry, receive_code(entry.key.timers))
    return timers


def key_changes(
    site: Site, found: ObservedNode, live: Tables, entries: Iterable[tuple[int, DomainEntry]]
) -> dict[int, bool]:
    """Those of the domain entries that lack the manifest's key, and whether it can be rotated."""
    has_key = {domain.id for domain in site.domains.values() if domain.model.key}
    changes = {}
    for index, entry in entries:
        old = live.domains[index]
        is_same_domain = old is not None and old.id == entry.id
        match = found.keys[index] if is_same_domain and index < len(found.keys) else KeyMatch.OTHER
        if entry.id in has_key and match is not KeyMatch.CURRENT:
            changes[index] = match.is_given
    return changes
