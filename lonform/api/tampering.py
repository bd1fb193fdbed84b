"""Sets a simulated device's property by name and in any unit, to rehearse `drift` and `pull`."""

import re

from lonform.api.site import Site
from lonform.errors import LonformError, Malformed, did_you_mean
from lonform.lon.device.properties import catalog_of
from lonform.lon.features.properties.declarations import split_name, under_field
from lonform.lon.features.properties.settings import resolve
from lonform.manifest.unit_system import UnitSystem
from lonform.sim.simulation import HasProperties, Simulation

_ADDRESS = re.compile(r"(?:lon\.node\.)?([^.]+)\.(?:properties\.)?(?!properties$)(.+)")


def set_property(site: Site, simulation: Simulation | None, address: str, text: str) -> str:
    """`address` is lon.node.NODE.properties.NAME, or NODE.NAME, with .FIELD if it has fields."""
    match = _ADDRESS.fullmatch(address)
    if not (match and site.lon and isinstance(simulation, HasProperties)) or match[1] == "lon":
        raise LonformError(
            f"only a LON node's property takes a value, and '{address}' is none",
            "Write it as lon.node.vav-1.properties.nciSetpoints.occupied_cool.",
        )
    name, key = match.groups()
    node, interface = site.lon.site.nodes.get(name), simulation.interface_of(name)
    if node is None or interface is None:
        remedy = "Give it a neuron_id." if node else did_you_mean(name, site.lon.site.nodes)
        raise LonformError(f"there is no simulated device for the node '{name}'", remedy)
    if node.interface and node.interface.program_id == interface.program_id:
        interface = site.lon.features.retyped(name, node.interface)
    seen: list[str] = []

    def change(old: bytes) -> bytes:
        new = setting.applied_to(old)
        seen.extend((setting.shown(old, new), setting.shown(new, old)))
        return new

    try:
        catalog = catalog_of(interface)
        label, field = split_name(catalog, key)
        setting = resolve(catalog, label, under_field(field, text), UnitSystem.of(site.source))
        if not simulation.rewrite_property(name, catalog.name_of(setting.property), change):
            raise ValueError("the simulated device has no such property")
    except (ValueError, Malformed) as error:
        raise LonformError(f"cannot set {name}.{key}: {error}") from None
    return f"{node.resource}.properties: changed {label}, {seen[0]} → {seen[1]}"
