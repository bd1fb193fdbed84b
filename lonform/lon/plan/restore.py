"""The way back to a backup, in the same safe order as any other plan."""

from dataclasses import replace

from lonform.engine.graphs import nx
from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.lon.declared.site import Site
from lonform.lon.features.operations import NodeWork
from lonform.lon.features.work import Applications
from lonform.lon.plan.node_changes import compare
from lonform.lon.plan.order import schedule
from lonform.lon.plan.proof import in_service, prove
from lonform.lon.plan.table_writes import differences
from lonform.lon.plan.visits import Itinerary, Steps
from lonform.lon.state.image import Transition, digest, image_of
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.verifier.tables import Network, Pair


def plan_restore(
    site: Site, applications: Applications, backup: ObservedNetwork, observed: ObservedNetwork
) -> Plan:
    network = _network(observed)
    live, former = network.connections(), _network(backup).connections()
    plan = Plan(resources=[f"lon.node.{name}" for name in backup.nodes])
    obstacles = _obstacles(site, backup, observed, live | former)
    plan.unknown += [Remark(f"lon.node.{name}", why) for name, why in sorted(obstacles.items())]

    for name in sorted(observed.nodes.keys() - backup.nodes.keys()):
        plan.notes.append(Remark(f"lon.node.{name}", "the backup lacks it, so it stays as it is"))
    itineraries = {}
    for name, was in sorted(backup.nodes.items()):
        now = observed.nodes.get(name)
        if name in obstacles or now is None or now.interface is None:
            continue
        node = site.nodes[name]
        work = NodeWork() if node.is_absent else applications.plan_restore(node, was, now)
        plan.extend(Plan(work.changes, unknown=work.unknown, notes=work.notes))
        if was.keys != now.keys and image_of(was).is_configured:
            why = "a backup holds no key, so its key stays as it is"
            plan.notes.append(Remark(node.resource, why))
        transition = Transition(name, now.neuron_id, image_of(now), image_of(was), work=work)
        if transition.needs_visit or work.online:
            itineraries[name] = Itinerary(transition, now.interface, always_reset=False)
            plan.basis[node.resource] = digest(now)
    losers = {node for pair in live - former for node, _ in pair}
    changes = (_change(itinerary, name in losers) for name, itinerary in itineraries.items())
    plan.changes[:0] = filter(None, changes)

    allowed = live | former
    steps = Steps(itineraries, schedule({n: i.transition for n, i in itineraries.items()}, allowed))
    prove(network, steps.states, allowed, lambda pin: f"{pin[0]}.#{pin[1]}")
    plan.steps += steps.steps
    return plan


def completed(backup: ObservedNetwork, observed: ObservedNetwork) -> ObservedNetwork:
    """The backup with what was out of reach when it was taken, which nothing has changed yet."""
    for name, node in backup.nodes.items():
        programs = node.application.get("programs", {}).values()
        if name in observed.nodes and any(each.get("out_of_reach") for each in programs):
            later = {"programs": observed.nodes[name].application.get("programs", {})}
            backup.nodes[name] = replace(node, application=node.application | later)
    backup.keep(observed, observed.nodes.keys() - backup.nodes.keys())
    backup.unreadable = {n: why for n, why in backup.unreadable.items() if n not in backup.nodes}
    backup.routers = observed.routers | {n: r for n, r in backup.routers.items() if r.get("sides")}
    return backup


def _network(observed: ObservedNetwork) -> Network:
    return in_service({name: image_of(node).active_tables for name, node in observed.nodes.items()})


def _obstacles(
    site: Site, backup: ObservedNetwork, observed: ObservedNetwork, linked: set[Pair]
) -> dict[str, str]:
    """The nodes that cannot go back, and those that are connected to them."""
    obstacles = {}
    for name, was in backup.nodes.items():
        if name not in site.nodes:
            obstacles[name] = "the manifest no longer declares it"
        elif (old := backup.predecessors.get(name)) and name not in observed.predecessors:
            obstacles[name] = (
                f"it has replaced {old.neuron_id.hex().upper()}, and neither would be left in "
                "service. To bring that one back, declare its ID again and apply"
            )
        elif why := _obstacle(was, observed.nodes.get(name)):
            obstacles[name] = observed.unreadable.get(name, why)
    nodes: nx.Graph[str] = nx.Graph((output[0], target[0]) for output, target in linked)
    for name in sorted(set(obstacles).intersection(nodes)):
        for other in nx.node_connected_component(nodes, name).intersection(backup.nodes):
            obstacles.setdefault(other, f"it depends on lon.node.{name}")
    return obstacles


def _obstacle(was: ObservedNode, now: ObservedNode | None) -> str | None:
    if now is None:
        return "it was not read"
    if now.neuron_id != was.neuron_id:
        return f"the backup is of another device, {was.neuron_id.hex().upper()}"
    sizes = [[len(table) for table in node.tables or ()] for node in (was, now)]
    if now.program_id != was.program_id or sizes[0] != sizes[1]:
        return "its application has been replaced, and a backup does not hold the old one"
    return None


def _change(itinerary: Itinerary, loses_connections: bool) -> Change | None:
    transition = itinerary.transition
    old, new = transition.old, transition.new
    entries = differences(old.tables, new.tables, "addresses", "nvs", "aliases")
    itinerary.served = {write[:2]: () for write in entries}
    before, after = compare(itinerary)
    if not after:
        return None
    is_removed = old.is_configured and not new.is_configured
    names = list(after)
    summary = "restore " + (", ".join(names) if len(names) <= 3 else f"{len(names)} settings")
    return Change(
        transition.resource,
        Action.DELETE if is_removed else Action.UPDATE,
        before,
        after,
        "decommission" if is_removed else summary,
        itinerary.phases,
        destructive=is_removed or loses_connections,
    )
