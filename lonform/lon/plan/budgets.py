"""Whether the declared bindings fit the nodes' tables, and what to do where they do not."""

from collections.abc import Iterable

from lonform.engine.plan import JsonObject
from lonform.errors import Diagnostic
from lonform.lon.binder.bind import allocate
from lonform.lon.binder.connections import Binding, Connections
from lonform.lon.binder.problem import BindableNode, DoesNotFit, SendEntry, Shortage, Table
from lonform.lon.binder.tag_entries import OtherTags, TagEntries
from lonform.lon.declared.model import Addressing, BindingService
from lonform.lon.declared.references import Kept
from lonform.lon.device.message_tags import MSG_IN
from lonform.lon.features.routers.feature import Routers
from lonform.lon.plan.desired import binding_problem, domain_table
from lonform.lon.state.image import factory_tables
from lonform.lon.wire.tables import AddressKind, Tables
from lonform.phrases import abridged

_BINDINGS_TO_NAME = 12


def fit_factory_fresh(
    connections: Connections, routers: Routers
) -> tuple[dict[str, JsonObject], list[Diagnostic]]:
    """Each typed node's budget as if the site were new, or else what does not fit."""
    site = connections.site
    blanks: dict[int, Tables] = {}
    nodes = {}
    for name, interface in connections.interfaces.items():
        if memberships := site.nodes[name].memberships:
            if id(interface) not in blanks:
                blanks[id(interface)] = factory_tables(interface)
            blank, kept = blanks[id(interface)], connections.kept.get(name, Kept())
            room = blank.domains + (None,) * (len(memberships) - len(blank.domains))
            domains = domain_table(memberships, room)
            nodes[name] = BindableNode(interface, domains, blank, *kept[:3])
    flows = [
        flow
        for flow in connections.flows()
        if all(node in nodes for node, _ in (flow.source, *flow.targets))
    ]
    tag_flows = [flow for flow in connections.tag_flows if flow.members <= nodes.keys()]
    try:
        problem = binding_problem(site, routers, nodes, flows)
        if tag_flows:
            problem = TagEntries(problem, tag_flows, OtherTags()).problem
        allocation, _ = allocate(problem)
    except DoesNotFit as refusal:
        return {}, explain_shortages(connections, refusal.shortages)

    def use(table: Table) -> JsonObject:
        return {"used": allocation.used[table], "size": allocation.sizes[table]}

    kinds = ("addresses", "aliases")
    return {name: {kind: use(Table(kind, name)) for kind in kinds} for name in nodes}, []


def budget_of(tables: Tables, message_tags: int) -> JsonObject:
    used = sum(1 for i, entry in enumerate(tables.addresses) if entry.kind or i < message_tags)
    return {
        "addresses": {"used": used, "size": len(tables.addresses)},
        "aliases": {"used": sum(map(bool, tables.aliases)), "size": len(tables.aliases)},
    }


def bindings_of(connections: Connections, entries: Iterable[SendEntry]) -> dict[str, Binding]:
    found: dict[str, Binding] = {}
    for entry in entries:
        for target in entry.targets:
            ends = (entry.flow.source, target)
            binding, _ = connections.edges[(ends[1], ends[0]) if entry.flow.is_poll else ends]
            found[binding.name] = binding
    return found


def explain_shortages(connections: Connections, shortages: list[Shortage]) -> list[Diagnostic]:
    return [_explain(connections, shortage) for shortage in shortages]


def _explain(connections: Connections, shortage: Shortage) -> Diagnostic:
    site = connections.site
    kind, owner = shortage.table
    bindings = dict(sorted(bindings_of(connections, shortage.send_entries).items()))
    names = abridged(list(bindings), _BINDINGS_TO_NAME)
    if kind in ("addresses", "aliases"):
        keys = ("lon", "nodes", owner)
        table = "address" if kind == "addresses" else "alias"
        subject = f"the {table} table of node '{owner}' is too small: it needs"
        subject += f" {shortage.needed} {'entry' if shortage.needed == 1 else 'entries'}"
        held = "belong to message tags or are kept"
    else:
        name = next(name for name, domain in site.domains.items() if domain.id.hex() == owner)
        keys = ("lon", "domains", name)
        subject = f"domain '{name}' runs out of {kind}: it needs {shortage.needed}"
        held = "are reserved or kept"
    message = f"{subject} and has {shortage.size}"
    if shortage.held:
        message += f", of which {shortage.held} {held}"
    remedies = _remedies(shortage, bindings.values())
    return site.source.error(keys, f"{message}. Used by: {names}", f"To make it fit, {remedies}.")


def _remedies(shortage: Shortage, bindings: Iterable[Binding]) -> str:
    is_of_tags = all(entry.flow.targets[0][1] == MSG_IN for entry in shortage.send_entries)
    models = {} if is_of_tags else {binding.name: binding.model for binding in bindings}
    kind, excess = shortage.table.kind, shortage.needed - shortage.size
    remedies = []
    if fixed := [name for name, m in models.items() if m.addressing is not Addressing.AUTO]:
        remedies.append(f"set 'addressing: auto' on {', '.join(fixed[:3])}")
    acknowledged = (None, BindingService.ACKNOWLEDGED)
    if kind in ("addresses", "groups") and any(m.service in acknowledged for m in models.values()):
        remedies.append("use 'service: repeated', which lets bindings share a broadcast")
    if kind == "aliases":
        if len({(m.service, m.priority, m.timers) for m in models.values()}) > 1:
            remedies.append("give the bindings of one output the same service and timers")
        if any(entry.key.destination.kind is AddressKind.NODE for entry in shortage.send_entries):
            remedies.append("leave its targets room for a group entry")
    if kind in ("addresses", "aliases"):
        remedies.append(f"use a device with {excess} more, or move bindings to another node")
    else:
        remedies.append("reserve fewer, or move nodes to another domain")
    return "; or ".join(remedies)
