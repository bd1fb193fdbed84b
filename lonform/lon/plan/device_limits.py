"""What a device cannot do or tell, though its tables would take the entries."""

from collections.abc import Iterator, Mapping

from lonform.engine.plan import Remark
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.platforms import LON_STACK_EX
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.plan.waiting import Obstacle


def unservable_nvs(
    connections: Connections, nodes: Mapping[str, PlannableNode]
) -> dict[NvRef, Obstacle]:
    """LON Stack EX sends all of an NV's updates in one domain, whatever its aliases say.

    The others would go to the same subnet and node in the wrong domain.
    """
    limited = {
        name
        for name, node in nodes.items()
        if len(node.declared.memberships) > 1
        and (chip := node.observed.chip)
        and chip.model in LON_STACK_EX
    }
    domains: dict[NvRef, set[bytes]] = {}
    for flow in connections.flows() if limited else ():
        is_remote = any(name != flow.source[0] for name, _ in flow.targets)
        if flow.source[0] in limited and is_remote:
            domains.setdefault(flow.source, set()).add(flow.terms.domain)
    return {
        nv: Obstacle(
            connections.bindings_at(nv)[0].resource,
            f"{connections.label(nv)} is bound into two domains, and its device (LON Stack EX) "
            "would send both in one. Bind it in one domain",
        )
        for nv, used in domains.items()
        if len(used) > 1
    }


def interface_remarks(node: PlannableNode, update: NodeUpdate) -> Iterator[Remark]:
    if not update.has_steps or node.declared.is_absent:
        return
    if node.is_loaded and node.declared.type and not node.observed.is_self_identified:
        reason = "it does not describe its NVs, so nothing confirms those of its type"
        yield Remark(update.resource, reason)
    old = node.predecessor
    if old and old.interface and not (node.donor or node.is_in_service):
        source = "its replacement"
        if problem := contradiction(node.interface.nvs, old.interface.nvs, source=source):
            reason = f"nothing is carried over from {old.neuron_id.hex().upper()}: {problem}"
            yield Remark(update.resource, reason)
