"""A draft in the words of a plan: the difference that its replay has made to the wiring graph."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import sha256

from lonform.engine.graphs import nx
from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.engine.wiring import difference
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.features.goal import Goal
from lonform.lon.plan.binding_changes import BindingChanges
from lonform.lon.plan.node_changes import node_change
from lonform.lon.plan.node_steps import phases_text
from lonform.lon.plan.router_changes import router_change
from lonform.lon.plan.tag_changes import add_tag_changes, is_of_undeclared_tag
from lonform.lon.state.dynamic_nvs import dynamic_address, slots_digest
from lonform.lon.state.image import Slot, digest
from lonform.lon.state.observed import node_address
from lonform.lon.state.reloads import is_reloaded
from lonform.lon.state.wording import few
from lonform.lon.steps import LonStep, TableWrite
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.wiring import Vertex, connections_among


def describe(
    connections: Connections, goal: Goal, steps: Sequence[LonStep], gate: Gate, always_reset: bool
) -> Plan:
    """The plan without its steps, each of which is told the changes that it serves."""
    plan, before = goal.findings, gate.before.state
    updates = {name: update for name, update in goal.nodes.items() if update.has_steps}
    with_device = _lost_with_a_device(goal, gate)
    lost = [pair for pair in gate.lost if pair not in with_device]
    lost_tags = [pair for pair in lost if is_of_undeclared_tag(pair, goal)]
    accounts = BindingChanges(
        connections,
        gate.before,
        (pair for pair in _gained(gate) if not is_of_undeclared_tag(pair, goal)),
        set(lost).difference(lost_tags),
        _still_missing(goal, gate),
        gate.after.state,
    )
    served = {
        update.resource: accounts.attribute(update, gate.after.state.nodes[name].image.tables)
        for name, update in updates.items()
    }
    for update in updates.values():
        slots = served[update.resource]
        for index, address in update.work.redefined.items():
            slots["nvs", index] = slots.get(("nvs", index)) or (address,)
    in_use = Counter(a[0] for name in goal.observed.devices for a in before.nodes[name].addresses)
    shared = {domain_id for domain_id, members in in_use.items() if domain_id and members > 1}
    altered = gate.effect.altered_vertices
    nodes = [
        node_change(
            update,
            gate.after.state.nodes[name].image,
            altered.get(update.resource),
            [slot for slot, changes in served[update.resource].items() if not changes],
            shared,
            phases_text(update, always_reset),
        )
        for name, update in updates.items()
    ]
    routers = [
        router_change(update.router, gate, altered.get(update.router.resource))
        for update in goal.routers
    ]
    changes = [*filter(None, nodes), *accounts.changes(), *plan.changes, *routers]
    ended: dict[str, list[str]] = {}
    for pair, address in with_device.items():
        ended.setdefault(address, []).append(before.pair_text(pair))
    plan.changes = [_with_losses(c, ended[c.address]) if c.address in ended else c for c in changes]
    _assign(steps, served, accounts.without_entries())
    plan.basis = _basis(goal, accounts.peers().union(updates))
    plan.cut_off = sorted(
        {node_address(name) for pair in gate.lost for name, _ in pair}
        & {node_address(n) for n in before.site.nodes}
    )
    add_tag_changes(plan, goal, gate, lost_tags)
    plan.foretold = _foretold(goal, gate)
    plan.notes += _still_reaching_the_dropped(goal, gate)
    plan.notes += _kept_and_let_through(goal, gate)
    plan.notes += [
        Remark(change.address, "taken along: what was selected depends on it")
        for change in plan.changes
        if not goal.selection.is_everything and not goal.selection.wants(change.address)
    ]
    return plan


def _still_reaching_the_dropped(goal: Goal, gate: Gate) -> Iterator[Remark]:
    """The binder leaves a group alone that may feed a kept NV, whoever else is in it."""
    state, intent = gate.after.state, goal.intent
    dropped = set(filter(state.is_dropped, state.nodes))
    senders = {output for output, _ in intent.required} if dropped else set()
    for pair in sorted(p for p in gate.after.pairs if p[0] in senders and p[1][0] in dropped):
        reason = f"{state.pair_text(pair)} stays, since its group may also feed a kept NV"
        yield Remark(node_address(pair[0][0]), reason)


def _kept_and_let_through(goal: Goal, gate: Gate) -> Iterator[Remark]:
    """No binding tells of these connections, which only a router or a key has stopped."""
    for pair in sorted(filter(gate.after.works, gate.before.blocked)):
        if kept := [name for name, index in pair if (name, index) in goal.intent.kept]:
            reason = f"a kept connection begins to work: {gate.after.state.pair_text(pair)}"
            yield Remark(node_address(kept[0]), reason)


def _gained(gate: Gate) -> list[Pair]:
    """The new connections between nodes that were read."""
    nodes = gate.after.state.nodes
    unread = {name for name, node in nodes.items() if node.presence is not Presence.READ}
    added = connections_among(gate.effect.added_edges)
    return [pair for pair in added if pair[0][0] not in unread and pair[1][0] not in unread]


def _still_missing(goal: Goal, gate: Gate) -> list[Pair]:
    """The drift that the steps leave: what the goal requires, and a router or a key blocks."""
    if not gate.after.blocked:  # the gate has seen to it that the tables connect them all
        return []
    declared: nx.DiGraph[Vertex] = nx.DiGraph()
    declared.add_edges_from(goal.intent.required)
    return connections_among(difference(gate.after.graph, declared).added_edges)


def _lost_with_a_device(goal: Goal, gate: Gate) -> dict[Pair, str]:
    """The connections that end with a replaced device or application, by its change."""
    owners = {n: f"{u.resource}.application" for n, u in goal.nodes.items() if u.is_reloaded}
    owners |= {
        name: update.resource
        for name, update in goal.nodes.items()
        if name != update.declared.name
        and update.old.is_configured
        and not update.new.is_configured
    }
    return {pair: owners[name] for pair in gate.lost for name, _ in pair if name in owners}


def _with_losses(change: Change, lost: list[str]) -> Change:
    return replace(
        change,
        before=(change.before or {}) | {"connections": lost},
        detail=f"{change.detail}; it ends {few(lost)}",
    )


def _assign(
    steps: Sequence[LonStep],
    served: dict[str, dict[Slot, tuple[str, ...]]],
    without_entries: dict[str, set[str]],
) -> None:
    """A change with no entry of its own is served by the last step on a node that it concerns.

    Failing that, it is a router that brings it about.
    """
    for step in steps:
        if step.channel is None and isinstance(write := step.operation, TableWrite):
            step.changes = served[step.device].get((write.table, write.index), ())
    last = {step.device: step for step in steps} if without_entries else {}
    routers = [step for device, step in last.items() if device.startswith(RESOURCE_PREFIX)]
    for address, nodes in without_entries.items():
        own = [last[device] for name in sorted(nodes) if (device := node_address(name)) in last]
        for step in own or routers or steps[-1:]:
            step.changes = (*(step.changes or (step.device,)), address)


def _basis(goal: Goal, names: set[str]) -> dict[str, str]:
    devices = goal.observed.devices
    basis = {node_address(name): digest(devices[name]) for name in sorted(names) if name in devices}
    for name in sorted(names & devices.keys()):
        if (interface := devices[name].interface) and interface.dynamic_slots:
            basis[dynamic_address(name)] = slots_digest(interface)
    for update in goal.routers:
        router = update.router
        sides = goal.observed.routers[router.name].sides
        found = "".join(sides[side.channel].model_dump_json() for side in (router.far, router.near))
        basis[router.resource] = sha256(found.encode()).hexdigest()
    return basis


def _foretold(goal: Goal, gate: Gate) -> list[Change]:
    """The moves and reloads that a further round must make, of devices that cannot be read yet."""
    if not goal.findings.deferred or any(update.former for update in goal.nodes.values()):
        return []
    before, after = gate.before.state, gate.after.state
    topology, deferred = before.topology, {remark.address for remark in goal.findings.deferred}
    moving = [
        topology.routers[name]
        for name, sides in before.routers.items()
        if {a[0] for side in sides.values() for a in side.addresses}
        - {a[0] for side in after.routers[name].values() for a in side.addresses}
    ]
    beyond = {channel for router in moving for channel in router.far.hears}
    moves = {r.resource: True for r in topology.routers.values() if r.near.channel in beyond}
    for name, node in before.site.nodes.items():
        declared = {membership.entry[:3] for membership in node.memberships}
        last_seen = before.nodes[name].addresses if name in before.nodes else []
        if name in before.silent and (node.channel in beyond or not declared.issuperset(last_seen)):
            leaves = {a[0] for a in last_seen} - {a[0] for a in declared}
            moves[node.resource] = bool(leaves) or node.channel in beyond
        if is_reloaded(node, goal.selection):
            moves[node.resource] = True
    return [
        Change(address, Action.UPDATE, None, None, "move it", destructive=is_destructive)
        for address, is_destructive in sorted(moves.items())
        if address in deferred
    ]
