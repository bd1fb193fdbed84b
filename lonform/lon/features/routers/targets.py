"""What each router is to be: by the manifest and the nodes' tables, or by a backup."""

from collections.abc import Collection, Mapping, Sequence

from lonform.lon.declared.topology import Router, Side, Topology
from lonform.lon.features.goal import RouterUpdate
from lonform.lon.features.routers.forwarding import Needs, Stages
from lonform.lon.features.routers.steps import SideTarget, closing_steps, opening_steps
from lonform.lon.state.routers import Forwarding, RouterState, SideDomain, SideState
from lonform.lon.wire.router import FIRST_READABLE_FIRMWARE, Algorithm
from lonform.lon.wire.tables import NodeState

States = Mapping[str, RouterState]


def sides_found(router: Router, states: States) -> tuple[SideState, SideState] | None:
    """The near and the far side, if the router was read."""
    found = states[router.name].sides if router.name in states else {}
    return (found[router.near.channel], found[router.far.channel]) if found else None


def obstacle(router: Router, states: States) -> str:
    """Why the router cannot be planned, if it cannot."""
    sides = sides_found(router, states)
    if sides is None:
        return states.get(router.name, RouterState()).unreadable or "it is not in the snapshot"
    if any(side.state is NodeState.APPLICATIONLESS for side in sides):
        return "it is applicationless. Reload its firmware with its maker's tool"
    if router.has_tables and any(side.stored is None for side in sides):
        return (
            f"its firmware is version {min(side.firmware for side in sides)}, and reading a "
            f"forwarding table disables a router before version {FIRST_READABLE_FIRMWARE}. "
            "Replace it, declare it 'algorithm: repeater', or leave it out of the manifest"
        )
    joining = (
        key_obstacle(router, side, found)
        for side, found in zip(router.sides, sides, strict=True)
        if any(found.joined_at(domain.id) is None for domain, _ in side.memberships)
    )
    return next(filter(None, joining), "")


def key_obstacle(router: Router, side: Side, found: SideState) -> str:
    """Why a side that authenticates cannot have the keys of its declared domains."""
    if found.long_keys is None:
        return ""
    domains = _kept_domains(side, found, router.model.keep_surplus)
    table = [domain.entry if domain else None for domain in domains]
    for index, own in zip(_domain_indexes(side, found, domains), side.memberships, strict=True):
        table[index] = own.entry
    return found.long_keys.obstacle(table)


def stops_lonform(router: Router, states: States) -> bool:
    """Whether it stops lonform's messages or their answers, and a plan can put that right."""
    sides = sides_found(router, states)
    if sides is None or obstacle(router, states):
        return False
    near, far = sides
    return not all(
        near.passes(domain.id, 0) and far.passes(domain.id, domain.manager.subnet)
        for domain, _ in router.near.memberships
    )


def bars_the_way(router: Router, states: States) -> bool:
    """Or may: until it is the repeater that is declared, it drops what some subnets send."""
    sides = () if obstacle(router, states) else sides_found(router, states) or ()
    return stops_lonform(router, states) or (
        router.algorithm is Algorithm.REPEATER
        and any(side.algorithm is not router.algorithm for side in sides)
    )


def old_domains(topology: Topology, router: Router, states: States) -> set[bytes]:
    """The undeclared domains in which lonform gets through this router, and those before it.

    While a site's domain ID changes, that is the only way to read what lies behind.
    """
    site = topology.site
    way = [sides_found(topology.routers[n], states) for n in (*router.upstream, router.name)]
    theirs = {address[0] for sides in way if sides for address in sides[0].addresses}
    return {
        domain
        for domain in theirs - site.domain_ids
        if all(
            sides and sides[0].passes(domain, 0) and sides[1].passes(domain, manager.subnet)
            for sides in way
            for manager in [site.manager_in(domain)]
        )
    }


def barrier_before(
    topology: Topology, channel: str | None, states: States, *, surely: bool = False
) -> Router | None:
    """The router to set up before all on that channel can be read, or `surely` any of it."""
    way = [topology.routers[hop.router] for hop in topology.hops(topology.home, channel)]
    if not way or old_domains(topology, way[-1], states):
        return None
    bars = stops_lonform if surely else bars_the_way
    return next((router for router in way if bars(router, states)), None)


def declared_update(
    router: Router, sides: Sequence[SideState], needs: Needs
) -> tuple[RouterUpdate, bool]:
    """The update, and whether the nodes' changes depend on it."""
    targets: list[SideTarget] = []
    every: list[Stages] = []
    algorithm, keeps = router.algorithm, router.model.keep_surplus
    for side, found in zip(router.sides, sides, strict=True):
        domains = _kept_domains(side, found, keeps)
        places = _domain_indexes(side, found, domains)
        stages = {}
        for index, membership in zip(places, side.memberships, strict=True):
            domains[index] = SideDomain.of(membership.entry)
            if router.has_tables:
                stages[index] = needs.stages(side, membership.domain, found, keeps)
        meanwhile = {index: each.meanwhile for index, each in stages.items()}
        final = {index: each.final for index, each in stages.items()}
        targets.append(SideTarget(side, found, algorithm, tuple(domains), meanwhile, final))
        every += stages.values()
    before = {name for each in every for name in each.before_nodes}
    after = {name for each in every for name in each.after_nodes}
    update = _update(router, targets, before, after)
    return update, any(stages.for_this_plan for stages in every)


def restored_update(
    router: Router,
    sides: Sequence[SideState],
    former: Sequence[SideState],
    everyone: Collection[str],
    *,
    narrows: bool,
) -> RouterUpdate:
    targets = list(map(_restored_side, router.sides, sides, former))
    far, managers = targets[1], {m.domain.id: m.domain.manager for m in router.far.memberships}
    for index, domain in enumerate(far.domains):
        if domain and index in far.final and (manager := managers.get(domain.entry.id)):
            way_back = Forwarding(subnets=frozenset({manager.subnet}))
            far.final[index] |= way_back
            far.meanwhile[index] |= way_back
    if not narrows:
        targets = [target._replace(final=target.meanwhile) for target in targets]
    return _update(router, targets, everyone, everyone)


def _update(
    router: Router, targets: list[SideTarget], before: Collection[str], after: Collection[str]
) -> RouterUpdate:
    far_first = targets[::-1]
    return RouterUpdate(router, opening_steps(far_first), closing_steps(far_first), before, after)


def _kept_domains(side: Side, found: SideState, keeps: bool) -> list[SideDomain | None]:
    """An unconfigured side keeps its entries only if one shows that it has served this site."""
    is_ours = found.state.is_configured or any(
        held.entry.id == own.domain.id or held.entry[1:3] == own.address
        for held in filter(None, found.domains)
        for own in side.memberships
    )
    keeps = keeps and is_ours
    return [d if keeps and found.has_joined(i) else None for i, d in enumerate(found.domains)]


def _domain_indexes(side: Side, found: SideState, kept: Sequence[SideDomain | None]) -> list[int]:
    """A domain stays where it is, since its forwarding tables go by that index.

    A new one takes the first entry that is not kept: that has the key for foreign domains too.
    """
    places = [found.index_of(membership.domain.id) for membership in side.memberships]
    free = sorted({0, 1}.difference(places), key=lambda index: (bool(kept[index]), index))
    return [free.pop(0) if place is None else place for place in places]


def _restored_side(side: Side, found: SideState, was: SideState) -> SideTarget:
    final, meanwhile = {}, {}
    for index, domain in enumerate(was.domains):
        if domain and was.stored and found.active and was.algorithm is Algorithm.CONFIGURED:
            is_same = found.joined_at(domain.entry.id) == index
            final[index] = was.stored[index]
            meanwhile[index] = final[index] | (found.active[index] if is_same else Forwarding())
    return SideTarget(side, found, was.algorithm, was.domains, meanwhile, final)
