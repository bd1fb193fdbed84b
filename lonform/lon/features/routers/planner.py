"""Compare the routers as they were read with the manifest, or with a backup."""

from collections.abc import Mapping, Sequence
from hashlib import sha256

from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark, Step
from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.declared.topology import Router, Side, Topology
from lonform.lon.features.routers.forwarding import Needs, Stages
from lonform.lon.features.routers.steps import RouterWork, SideTarget, spans, weave
from lonform.lon.state.routers import Forwarding, RouterState, SideDomain, SideState
from lonform.lon.wire.router import FIRST_READABLE_FIRMWARE, Algorithm
from lonform.lon.wire.tables import NodeState

States = Mapping[str, RouterState]


def sides_found(router: Router, states: States) -> tuple[SideState, SideState] | None:
    """The near and the far side, if both were read and are the declared hardware."""
    found = states.get(router.name, RouterState()).sides
    for side in router.sides:
        if (
            side.channel not in found
            or bytes.fromhex(found[side.channel].neuron_id) != side.neuron_id
        ):
            return None
    return found[router.near.channel], found[router.far.channel]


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
    return ""


def bars_the_way(router: Router, states: States) -> bool:
    """Whether it stops lonform's messages or their answers, and a plan can put that right."""
    sides = sides_found(router, states)
    if sides is None or obstacle(router, states):
        return False
    near, far = sides
    return not all(
        near.passes(domain.id, 0) and far.passes(domain.id, domain.manager.subnet)
        for domain, _ in router.near.memberships
    ) or (
        router.algorithm is Algorithm.REPEATER
        and {s.algorithm for s in sides} != {router.algorithm}
    )


def plan_routers(
    topology: Topology, states: States, needs: Needs, selection: Selection, nodes: Sequence[Step]
) -> Plan:
    plan, works = Plan(), []
    for router in topology.routers.values():
        is_wanted = selection.wants(router.resource)
        sides = sides_found(router, states)
        if sides is None or obstacle(router, states):
            if is_wanted:
                _set_aside(plan, topology, router, states)
            continue
        work, is_needed = _declared_work(router, sides, needs)
        is_needed |= bars_the_way(router, states) and _leads_to_target(topology, router, selection)
        if is_wanted or (is_needed and not selection.is_excluded(router.resource)):
            _record(plan, work)
            works.append(work)
        elif is_needed:
            reason = "it is excluded, and does not yet forward all that the selected changes need"
            plan.unknown.append(Remark(router.resource, reason))
    plan.steps = weave(topology, works, nodes)
    return plan


def restore_routers(
    topology: Topology, backup: States, states: States, nodes: Sequence[Step]
) -> Plan:
    plan, works = Plan(), []
    for router in topology.routers.values():
        was, sides = sides_found(router, backup), sides_found(router, states)
        if was is None:
            continue
        if sides is None or obstacle(router, states):
            _set_aside(plan, topology, router, states)
        elif not all(side.online for side in was):
            reason = "it was not in service then; it stays as it is, as the way to what lies beyond"
            plan.notes.append(Remark(router.resource, reason))
        elif all(was[0].index_of(domain.id) is None for domain in topology.site.domains.values()):
            raise LonformError(
                f"the backup has {router.resource} in a domain that the manifest does not declare, "
                "so restoring it would cut lonform off",
                "Restore with the manifest of that time.",
            )
        else:
            targets = list(map(_restored_side, router.sides, sides, was))
            everyone = set(topology.site.nodes)
            works.append(RouterWork(router, targets[::-1], everyone, everyone))
            _record(plan, works[-1])
    plan.steps = weave(topology, works, nodes)
    return plan


def _set_aside(plan: Plan, topology: Topology, router: Router, states: States) -> None:
    barring = [name for name in router.upstream if bars_the_way(topology.routers[name], states)]
    if router.awaits_hardware:
        plan.notes.append(Remark(router.resource, "awaiting hardware: a side has no neuron_id"))
        plan.resources.append(router.resource)
    elif barring and sides_found(router, states) is None:
        reason = f"it is behind router '{barring[0]}', which is to be set up"
        plan.deferred.append(Remark(router.resource, reason))
    else:
        plan.unknown.append(Remark(router.resource, obstacle(router, states)))


def _leads_to_target(topology: Topology, router: Router, selection: Selection) -> bool:
    beyond = [n.resource for n in topology.site.nodes.values() if n.channel in router.far.hears]
    beyond += [each.resource for each in topology.routers.values() if router.name in each.upstream]
    for name, binding in topology.site.section.bindings.items():
        channels = map(topology.channel_of, (*binding.sources, *binding.to))
        if any(channel in router.far.hears for channel in channels):
            beyond.append(f"lon.binding.{name}")
    return any(map(selection.wants, beyond))


def _declared_work(
    router: Router, sides: Sequence[SideState], needs: Needs
) -> tuple[RouterWork, bool]:
    """The work, and whether the nodes' changes depend on it."""
    targets: list[SideTarget] = []
    every: list[Stages] = []
    algorithm, keeps = router.algorithm, router.model.keep_surplus
    for side, found in zip(router.sides, sides, strict=True):
        places = _domain_indexes(side, found)
        is_kept = keeps and found.state is not NodeState.UNCONFIGURED
        domains = list(found.domains if is_kept else (None, None))
        stages = {}
        for index, membership in zip(places, side.memberships, strict=True):
            domains[index] = SideDomain.of(membership.entry)
            if router.has_tables:
                stages[index] = needs.stages(side, membership.domain, found, keeps)
        meanwhile = {index: each.meanwhile for index, each in stages.items()}
        final = {index: each.final for index, each in stages.items()}
        targets.append(SideTarget(side.channel, found, algorithm, tuple(domains), meanwhile, final))
        every += stages.values()
    before = {name for each in every for name in each.before_nodes}
    after = {name for each in every for name in each.after_nodes}
    return RouterWork(router, targets[::-1], before, after), any(s.for_this_plan for s in every)


def _domain_indexes(side: Side, found: SideState) -> list[int]:
    """A domain stays where it is, since its forwarding tables go by that index."""
    places = [found.index_of(membership.domain.id) for membership in side.memberships]
    free = sorted({0, 1}.difference(places), key=lambda index: (bool(found.domains[index]), index))
    return [free.pop(0) if place is None else place for place in places]


def _restored_side(side: Side, found: SideState, was: SideState) -> SideTarget:
    final, meanwhile = {}, {}
    for index, domain in enumerate(was.domains):
        if domain and was.stored and found.active and was.algorithm is Algorithm.CONFIGURED:
            is_same = found.index_of(domain.entry.id) == index
            final[index] = was.stored[index]
            meanwhile[index] = final[index] | (found.active[index] if is_same else Forwarding())
    return SideTarget(side.channel, found, was.algorithm, was.domains, meanwhile, final)


def _record(plan: Plan, work: RouterWork) -> None:
    resource = work.router.resource
    plan.resources.append(resource)
    if not work.opening and not work.closing:
        return
    found = "".join(target.found.model_dump_json() for target in work.targets)
    plan.basis[resource] = sha256(found.encode()).hexdigest()
    before: JsonObject = {}
    after: JsonObject = {}
    for target in reversed(work.targets):
        for name, (actual, expected) in _fields(target).items():
            if actual != expected:
                before[f"{target.channel}.{name}"] = actual
                after[f"{target.channel}.{name}"] = expected
    if any(target.found.state is NodeState.UNCONFIGURED for target in work.targets):
        near, far = work.router.near.channel, work.router.far.channel
        summary = f"commission between {near} and {far}"
        plan.changes.append(Change(resource, Action.CREATE, None, after, summary))
        return
    kinds = dict.fromkeys(_SUMMARIES[name.split(".")[1]] for name in after)
    detail = "; ".join(f"{name}: {before[name]} → {after[name]}" for name in after)
    cuts = any(map(_cuts_off_others, work.targets))
    plan.changes.append(
        Change(resource, Action.UPDATE, before, after, ", ".join(kinds), detail, cuts)
    )


_SUMMARIES = {
    "state": "bring online",
    "algorithm": "change its algorithm",
    "domains": "change its address",
    "subnets": "change what it forwards",
    "groups": "change what it forwards",
}


def _fields(target: SideTarget) -> dict[str, tuple[str, str]]:
    """Each field as it is and as it should be."""
    found = target.found
    algorithm = "temporary bridge" if found.bridging else found.algorithm.name.lower()
    fields = {
        "state": (state_of(found), "online"),
        "algorithm": (algorithm, target.algorithm.name.lower()),
        "domains": (_addresses(found.domains), _addresses(target.domains)),
    }
    for index, table in target.final.items():
        assert found.active and found.stored
        suffix = f".{index}" if len(target.final) > 1 else ""
        for kind in ("subnets", "groups"):
            active, stored = (spans(getattr(t[index], kind)) for t in (found.active, found.stored))
            actual = active if active == stored else f"{active} ({stored} after a reset)"
            fields[kind + suffix] = actual, spans(getattr(table, kind))
    return fields


def state_of(side: SideState) -> str:
    if side.state in (NodeState.CONFIGURED, NodeState.HARD_OFFLINE):
        return "online" if side.online else "offline"
    return side.state.name.lower()


def _addresses(domains: Sequence[SideDomain | None]) -> str:
    return ", ".join(f"{d.subnet}/{d.node} in '{d.id}'" for d in domains if d) or "none"


def _cuts_off_others(target: SideTarget) -> bool:
    """Traffic that the manifest knows nothing of may pass now, and will not afterwards."""
    found = target.found
    left = {d.id for d in found.domains if d} - {d.id for d in target.domains if d}
    return bool(left) or target.algorithm < found.algorithm  # they are in order of openness
