"""Nodes that are to load their image again, although they run its program ID.

Such a node is planned as its own replacement: it starts blank, and inherits from what it is now.
"""

from lonform.engine.selection import Selection
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.state.identity import has_its_nvs, is_in_a_declared_domain
from lonform.lon.state.observed import Donor, ObservedNetwork


def application_address(node: DeclaredNode) -> str:
    return f"{node.resource}.application"


def is_reloaded(node: DeclaredNode, selection: Selection) -> bool:
    return selection.reloads_now(application_address(node))


def own_donors(site: Site, observed: ObservedNetwork, selection: Selection) -> dict[str, Donor]:
    """For those that are in service with their type's NVs, and replace no other device."""
    return {
        name: Donor(found, found.neuron_id)
        for name, found in (observed.nodes.items() if selection.reloads else ())
        if is_reloaded(node := site.nodes[name], selection) and name not in observed.donors
        if is_in_a_declared_domain(node, found) and has_its_nvs(site, node, found)
    }
