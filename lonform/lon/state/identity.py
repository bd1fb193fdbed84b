"""Matches what was read under one manifest to another, by Neuron ID. A name is only a label."""

from collections.abc import Mapping
from dataclasses import replace

from lonform.lon.declared.model import NodeModel
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.interface import Interface
from lonform.lon.device.resource_set import Resources
from lonform.lon.state.conformity import has_xif
from lonform.lon.state.observed import (
    Donor,
    ObservedNetwork,
    ObservedNode,
    node_name,
    undeclared_name,
)
from lonform.lon.state.routers import RouterState, SideState


def named_as_declared(observed: ObservedNetwork, site: Site) -> ObservedNetwork:
    """The same devices under the names that the manifest gives their Neuron IDs today."""
    names = declared_names(site)
    owners = {m.entry[:3]: name for name, node in site.nodes.items() for m in node.memberships}
    renamed = ObservedNetwork(
        routers=_routers(observed.routers, site),
        groups_asked=observed.groups_asked,
        addresses_asked=observed.addresses_asked,
        interrupted=observed.interrupted,
        unread=observed.unread,
        outlines=observed.outlines,
        is_for_audit=observed.is_for_audit,
    )
    others: dict[str, ObservedNode] = {}
    for name, device in observed.devices.items():
        if device.neuron_id in names:
            renamed.nodes[names[device.neuron_id]] = device
        else:
            others[undeclared_name(name, device.neuron_id)] = device
    # The read may also have found a replaced device elsewhere than at its node's address.
    successors = {
        old.neuron_id: names.get(observed.nodes[name].neuron_id)
        for name, old in observed.predecessors.items()
        if name in observed.nodes
    }
    for name, device in others.items():
        owner = next((owners[a] for a in device.addresses if owners.get(a) in renamed.nodes), None)
        owner = owner or successors.get(device.neuron_id)
        if owner and owner not in renamed.predecessors:
            renamed.predecessors[owner] = device
        else:
            renamed.undeclared[name] = device
    renamed.remembered = {
        names.get(device.neuron_id) or undeclared_name(name, device.neuron_id): device
        for name, device in observed.remembered.items()
    }
    renamed.donors = {names[d.heir]: d for d in observed.donors.values() if d.heir in names}
    for name, old in renamed.predecessors.items():
        node, found = site.nodes[name], renamed.nodes[name]
        if is_yet_to_replace(node, found, old) and is_same_kind(node, found, old):
            renamed.donors.setdefault(name, Donor(old, found.neuron_id))
    renamed.unreadable = {
        n: why for n, why in observed.unreadable.items() if n not in renamed.nodes
    }
    return _with_resources(renamed, site)


def _with_resources(network: ObservedNetwork, site: Site) -> ObservedNetwork:
    """A snapshot holds no makers' types. They are those that the manifest gives today."""
    shared: dict[tuple[int, Resources], Interface] = {}  # devices of one type share an interface

    def typed(name: str, device: ObservedNode) -> ObservedNode:
        if device.interface is None:
            return device
        node = site.nodes.get(name)
        interface = site.with_resources(device.interface, node.interface if node else None)
        key = id(device.interface), interface.resources
        return replace(device, interface=shared.setdefault(key, interface))

    if not site.resources:
        return network
    return replace(
        network,
        nodes={name: typed(name, device) for name, device in network.nodes.items()},
        predecessors={name: typed(name, device) for name, device in network.predecessors.items()},
        undeclared={name: typed(name, device) for name, device in network.undeclared.items()},
        remembered={name: typed(name, device) for name, device in network.remembered.items()},
        donors={n: d._replace(device=typed(n, d.device)) for n, d in network.donors.items()},
    )


def named_like(
    backup: ObservedNetwork, observed: ObservedNetwork, site: Site
) -> tuple[ObservedNetwork, dict[str, str]]:
    """A backup with all its devices under `nodes`, named as in the read; and those names."""
    known = observed.remembered | observed.devices
    names = {device.neuron_id: name for name, device in known.items()} | declared_names(site)

    def renamed(devices: dict[str, ObservedNode]) -> dict[str, str]:
        return {
            n: names.get(d.neuron_id) or undeclared_name(n, d.neuron_id) for n, d in devices.items()
        }

    read, remembered = renamed(backup.devices), renamed(backup.remembered)
    named = ObservedNetwork(
        nodes={read[name]: device for name, device in backup.devices.items()},
        routers=_routers(backup.routers, site),
        remembered={remembered[name]: device for name, device in backup.remembered.items()},
        unread=backup.unread,
        rewritten_tags=backup.rewritten_tags,
    )
    return _with_resources(named, site), read


def is_in_a_declared_domain(node: DeclaredNode, found: ObservedNode) -> bool:
    return any(a[0] == m.domain.id for a in found.addresses for m in node.memberships)


def is_yet_to_replace(node: DeclaredNode, found: ObservedNode, old: ObservedNode) -> bool:
    """Or else it has been in service for a while, and the old device has merely come back."""
    is_beside = any(ours[0] == theirs[0] for ours in found.addresses for theirs in old.addresses)
    return not (is_beside or is_in_a_declared_domain(node, found))


def is_same_kind(node: DeclaredNode, found: ObservedNode, other: ObservedNode) -> bool:
    """Whether the other device runs the application that the node has, or is to get."""
    if not other.tables or other.program_id != (node.interface or found).program_id:
        return False
    # Another build under the same program ID has tables that mean other NVs.
    typed = node.interface or found.interface
    ours, theirs = (each.nvs if each else () for each in (typed, other.interface))
    return other is found or ours is theirs or not contradiction(ours, theirs)


def has_its_nvs(site: Site, node: DeclaredNode, found: ObservedNode) -> bool:
    """Whether the device runs its type's program ID, with the very NVs of that type."""
    if not (node.type and found.interface):
        return False
    typed, own = node.type.interface, found.interface
    is_alike = (typed.program_id, len(typed.nvs)) == (found.program_id, len(own.static_nvs))
    return is_alike and not contradiction(typed.nvs, own.nvs, has_makers_names=has_xif(site, node))


def replaced_node(site: Site, backup: ObservedNetwork, name: str) -> str | None:
    """The declared node whose place an undeclared device of the backup had, or was to take."""
    device, names = backup.devices[name], declared_names(site)
    was = node_name(name)
    partners = [backup.nodes.get(was), backup.predecessors.get(was)]
    for partner in filter(None, partners):
        if partner.neuron_id in names:
            return names[partner.neuron_id]
    in_service = {each.neuron_id for each in backup.nodes.values() if each.addresses}
    in_service |= backup.unread  # for all that it shows
    for node in site.nodes.values():
        is_there = any(m.entry[:3] in device.addresses for m in node.memberships)
        if (node.name == name or is_there) and node.neuron_id and node.neuron_id not in in_service:
            return node.name
    return None


def as_node(site: Site, name: str, device: ObservedNode) -> DeclaredNode:
    """The node that a device is, or was. One that is no longer declared is taken as it is."""
    node = site.nodes.get(node_name(name))
    if node and (node.name == name or (node.interface or device).program_id == device.program_id):
        return node
    model = NodeModel.model_construct(neuron_id=device.neuron_id)
    return DeclaredNode(name, model, None, (), device.channel)


def declared_names(site: Site) -> dict[bytes, str]:
    """The name of each declared node, by its Neuron ID."""
    return {node.neuron_id: name for name, node in site.nodes.items() if node.neuron_id}


def declared_ids(site: Site) -> set[bytes]:
    """The Neuron IDs of the declared nodes and router sides."""
    sides = (side for router in site.section.routers.values() for side in router.sides)
    return {*declared_names(site), *(side.neuron_id for side in sides if side.neuron_id)}


def _routers(routers: Mapping[str, RouterState], site: Site) -> dict[str, RouterState]:
    def by_id(sides: Mapping[str, SideState]) -> dict[bytes | None, SideState]:
        return {bytes.fromhex(side.neuron_id): side for side in sides.values()}

    read = {i: side for each in routers.values() for i, side in by_id(each.sides).items()}
    seen = {i: side for each in routers.values() for i, side in by_id(each.remembered).items()}
    states = {}
    for name, router in site.section.routers.items():
        ids = {side.channel: side.neuron_id for side in router.sides}
        if all(neuron_id in read for neuron_id in ids.values()):
            states[name] = RouterState(sides={channel: read[i] for channel, i in ids.items()})
        else:
            states[name] = RouterState(
                unreadable=routers[name].unreadable if name in routers else "",
                remembered={channel: seen[i] for channel, i in ids.items() if i in seen},
            )
    return states
