"""Changes made behind lonform's back, to try drift detection with."""

from collections.abc import Callable, Iterator

from lonform.lon.declared.site import Site
from lonform.lon.wire.structures import LOCATION_LENGTH, LOCATION_OFFSET
from lonform.lon.wire.tables import BOUND_SELECTORS, NodeState, unbound_selector
from lonform.sim.lon.application.parts import Composite
from lonform.sim.lon.application.property_names import property_named
from lonform.sim.lon.inference import find_variable
from lonform.sim.lon.network import Network
from lonform.sim.lon.node import Node


def tamper(network: Network, site: Site, address: str | None) -> str | None:
    """A node, its properties, a binding or a program. None picks a binding if one is made."""
    nodes = {name: network.nodes[name] for name in site.nodes if name in network.nodes}
    for binding, node, index in _bound_ends(nodes, site):
        if address in (None, f"lon.binding.{binding}", f"lon.node.{node.name}"):
            _unbind(node, index)
            return f"lon.node.{node.name}: unbound {node.interface.nvs[index].label}"
    for name, program in site.section.programs.items():
        if address == f"lon.program.{name}" and program.node in nodes:
            change = nodes[program.node].application.tamper()
            return f"{address}: {change}" if change else None
    for name, node in nodes.items():
        if address == f"lon.node.{name}.properties" and isinstance(node.application, Composite):
            change = node.application.parts.settings.disturb(site.nodes[name].model.properties)
            return f"{address}: {change}" if change else None
        if address in (None, f"lon.node.{name}"):
            return f"lon.node.{name}: {_disturb(node, site.nodes[name].model.location is not None)}"
    return None


def rewrite_property(node: Node, name: str, change: Callable[[bytes], bytes]) -> bool:
    if not isinstance(node.application, Composite):
        return False
    settings = node.application.parts.settings
    if prop := property_named(settings.layout, name):
        settings.set(prop, change(settings.get(prop)))
    return prop is not None


def _bound_ends(nodes: dict[str, Node], site: Site) -> Iterator[tuple[str, Node, int]]:
    for binding, model in sorted(site.section.bindings.items()):
        for end in (*model.to, *model.sources):
            name, _, label = end.rpartition(".")
            node = nodes.get(name)
            nv = find_variable(node.interface, label) if node else None
            if node and nv and node.image.nv(nv.index).selector < BOUND_SELECTORS:
                yield binding, node, nv.index


def _unbind(node: Node, index: int) -> None:
    entry = node.image.nv(index)._replace(address=None, turnaround=False)
    node.image.set_nv(index, entry._replace(selector=unbound_selector(index)))
    for position, alias in enumerate(node.tables.aliases):
        if alias and alias.primary == index:
            node.image.set_alias(position, None)


def _disturb(node: Node, declares_location: bool) -> str:
    if node.configured and not declares_location:
        node.set_state(NodeState.UNCONFIGURED)
        return "made it unconfigured"
    field = slice(LOCATION_OFFSET, LOCATION_OFFSET + LOCATION_LENGTH)
    location = b"MOVED2" if node.image.configuration[field] == b"MOVED1" else b"MOVED1"
    node.image.configuration[field] = location
    return f"changed its location to {location.decode()}"
