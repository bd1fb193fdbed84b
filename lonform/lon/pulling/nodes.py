"""A declared node's own settings, as the device has them: address, location, state and the rest."""

from collections.abc import Iterator

from lonform.lon.declared.notation import SubnetNode, location_text
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.declared.topology import Topology
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.pulling.places import channel_of
from lonform.lon.state.image import image_of
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.state.wording import state_text
from lonform.manifest.tree import Quoted


def address_edits(
    node: DeclaredNode, topology: Topology, observed: ObservedNetwork
) -> Iterator[Edit]:
    """Within its declared domains. A node that has moved to another subnet takes that channel."""
    found = observed.nodes[node.name]
    for membership, holder in zip(node.memberships, ((), ("second_domain",)), strict=False):
        places = [place for place in found.addresses if place[0] == membership.domain.id]
        if not places or membership.entry[:3] in places:
            continue
        domain_id, subnet, number = places[0]
        address = str(SubnetNode(subnet, number))
        yield Edit(node.resource, node_keys(node.name, *holder, "address"), address)
        channel = channel_of(topology, observed, domain_id, subnet)
        if not holder and channel not in (None, node.channel):
            yield Edit(node.resource, node_keys(node.name, "channel"), channel)


def setting_edits(node: DeclaredNode, found: ObservedNode) -> Iterator[Edit]:
    """What the manifest leaves open is no difference, and stays unsaid."""
    model, location = node.model, location_text(found.location)
    for key, declared, actual in (
        ("location", model.location, Quoted(location)),
        ("state", model.state.value, state_text(image_of(found))),
        ("authenticate", model.authenticate, found.authenticate),
        ("priority_slot", model.priority_slot, found.priority_slot),
    ):
        is_text = key != "location" or "\\x" not in location
        if declared not in (None, actual) and is_text:
            yield Edit(f"{node.resource}.{key}", node_keys(node.name, key), actual)
