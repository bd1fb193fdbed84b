"""The image that each node should have."""

from collections.abc import Iterable, Mapping, Sequence

from lonform.lon.binder.layout import NodeLayout, unbound
from lonform.lon.binder.problem import BindableNode, Flow, Problem, receive_code
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.notation import LOCATION_LENGTH, location_text
from lonform.lon.declared.references import Kept
from lonform.lon.declared.site import Membership, Site
from lonform.lon.features.routers.work import Routing
from lonform.lon.plan.eligibility import Member
from lonform.lon.state.image import NetworkImage, image_of
from lonform.lon.state.observed import KeyMatch, ObservedNode
from lonform.lon.wire.tables import UNUSED_ADDRESS, DomainEntry, NodeState, Tables

_STATES = {
    DeclaredState.ONLINE: NodeState.CONFIGURED,
    DeclaredState.SOFT_OFFLINE: NodeState.CONFIGURED,
    DeclaredState.OFFLINE: NodeState.HARD_OFFLINE,
    DeclaredState.ABSENT: NodeState.UNCONFIGURED,
}


def binding_problem(
    site: Site, routing: Routing, stations: Mapping[str, BindableNode], flows: list[Flow]
) -> Problem:
    return Problem(
        stations,
        flows,
        routing.timers,
        {domain.id: domain.reserved_groups for domain in site.domains.values()},
        {domain.id: domain.reserved_selectors for domain in site.domains.values()},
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


def station_of(member: Member, kept: Kept, held: Iterable[int]) -> BindableNode:
    live = member.tables
    is_own = member.is_in_service or member.is_at_its_address
    # A replacement starts from the tables of the device it replaces, kept entries included.
    model = member.predecessor.tables if member.predecessor and not member.is_in_service else None
    if model and [len(table) for table in model] == [len(table) for table in live]:
        live, is_own = model, True
    domains = domain_table(member.declared.memberships, live.domains, kept.domains)
    # What a stranger holds is stale, also where its bindings have to wait.
    held_nvs = kept.nvs.union(held) if is_own else kept.nvs
    return BindableNode(member.interface, domains, live, held_nvs, kept.addresses, kept.aliases)


def bystander(observed: ObservedNode) -> BindableNode | None:
    """A configured node that this plan leaves alone, but must not misdeliver to or from."""
    tables = image_of(observed).active_tables
    if tables is None or observed.interface is None:
        return None
    nvs, addresses = range(len(observed.interface.nvs)), range(len(tables.addresses))
    return BindableNode(observed.interface, tables.domains, tables, nvs, addresses)


def desired_image(member: Member, tables: Tables, non_group_timer: int) -> NetworkImage:
    model, old = member.declared.model, member.image
    location = old.location
    if model.location is not None and model.location != location_text(location):
        location = model.location.encode("ascii").ljust(LOCATION_LENGTH, b"\0")
    return NetworkImage(
        tables,
        _STATES[model.state],
        model.state is DeclaredState.ONLINE,
        location,
        model.authenticate and not member.declared.is_absent,
        max(old.non_group_timer, non_group_timer),
        old.priority_slot if model.priority_slot is None else model.priority_slot,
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


def non_group_timers(layouts: Mapping[str, NodeLayout]) -> dict[str, int]:
    """The least receive timer under which each node takes no retry for a new update.

    Live routes have no say unless their binding sets the timer: they run as their tool left them.
    """
    least: dict[str, int] = {}
    for layout in layouts.values():
        for (table, _), routes in layout.serves.items():
            for route in routes if table == "addresses" else ():
                declared = route.flow.terms.timers.receive
                if route.key.timers is None or (route.is_live and declared is None):
                    continue
                code = receive_code(route.key.timers) if declared is None else declared
                for node, _ in route.targets:
                    if node != route.flow.source[0] and code > least.get(node, 0):
                        least[node] = code
    return least


def key_changes(member: Member, new: Tables) -> dict[int, bool]:
    """By domain index, whether the key can be rotated, where it is not the declared one."""
    changes = {}
    for membership in member.declared.memberships:
        if membership.domain.model.key is None:
            continue
        index = new.domains.index(membership.entry)
        live, keys = member.tables.domains[index], member.observed.keys
        is_same_domain = live is not None and live.id == membership.domain.id
        match = keys[index] if is_same_domain and index < len(keys) else KeyMatch.OTHER
        if match is not KeyMatch.CURRENT:
            changes[index] = match is KeyMatch.PREVIOUS
    return changes
