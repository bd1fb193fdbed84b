"""Which nodes hold what somebody meant them to hold. Nothing is pulled from the others."""

from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.agreement import contradiction
from lonform.lon.state.conformity import has_xif
from lonform.lon.state.identity import is_in_a_declared_domain
from lonform.lon.state.image import image_of
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.state.wording import state_text


def doubted_nodes(site: Site, observed: ObservedNetwork, memory: Memory) -> dict[str, str]:
    """Of the nodes that answered, those whose values must not replace the manifest's, and why."""
    doubts = {
        name: _doubt(site, site.nodes[name], found, observed, memory)
        for name, found in observed.nodes.items()
    }
    return {name: doubt for name, doubt in doubts.items() if doubt}


def _doubt(
    site: Site, node: DeclaredNode, found: ObservedNode, observed: ObservedNetwork, memory: Memory
) -> str:
    if node.is_absent:
        return "it is declared absent"
    if not found.addresses:
        return f"it is {state_text(image_of(found))}"
    if not _runs_its_type(site, node, found):
        return "it does not run the application of its type"
    if not is_in_a_declared_domain(node, found):
        return "it is in none of its declared domains"
    if found.neuron_id in observed.interrupted:
        return "an apply was cut short while it was offline"
    if old := _replaced(node, found, observed, memory):
        whose = "an earlier application" if old == found.neuron_id else old.hex().upper()
        return f"it replaces {whose}, and no apply has given it its values yet"
    return ""


def _runs_its_type(site: Site, node: DeclaredNode, found: ObservedNode) -> bool:
    typed, own = node.interface, found.interface
    if typed is None or own is None:
        return own is not None
    return (
        typed.program_id == found.program_id
        and len(typed.nvs) <= len(own.nvs)
        and not contradiction(typed.nvs, own.nvs, has_makers_names=has_xif(site, node))
    )


def _replaced(
    node: DeclaredNode, found: ObservedNode, observed: ObservedNetwork, memory: Memory
) -> bytes | None:
    """The Neuron ID of the device that was this node until now."""
    if donor := observed.donors.get(node.name):
        return donor.device.neuron_id
    places = {membership.entry[:3] for membership in node.memberships}
    old = observed.predecessors.get(node.name)
    if old and not places <= set(found.addresses):
        return old.neuron_id
    # Another tool may have put the new device at the address, with its factory values.
    last = memory.last_holder(node.name)
    others = (*observed.remembered.values(), *observed.predecessors.values())
    return last if any(device.neuron_id == last for device in others) else None
