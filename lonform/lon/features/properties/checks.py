"""What can be said of declared properties without a network."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from lonform.errors import Diagnostic, Malformed
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.data_types import STANDARD_SCOPE
from lonform.lon.device.program_profile import PROGRAM_PROFILE
from lonform.lon.device.properties import CFG_EXTERNAL, Catalog, Property, catalog_of
from lonform.lon.device.template import Flag
from lonform.lon.features.properties.settings import Setting, UnknownProperty, resolve
from lonform.lon.features.properties.store import can_stop_for
from lonform.lon.procedures.files import has_files, needs_transfer

# SCPTnvType, SCPTprogSelect and SCPTnvUsage.
_SET_BY_PROGRAMS = (254, 353, 364)
_OF_THE_HARDWARE = Flag.CONSTANT | Flag.DEVICE_SPECIFIC
# The standard types that describe one unit, and not the place where it is fitted.
_OF_ONE_UNIT = re.compile(r"SCPT(gain|offset|sensConst|manfDate|serialNumber|.*Calib)")


@dataclass
class Resolution:
    settings: list[Setting] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)  # by declared name
    unlisted: list[str] = field(default_factory=list)  # may be in a template that is not at hand


def is_set_by_programs(prop: Property) -> bool:
    return prop.scope == STANDARD_SCOPE and prop.type_index in _SET_BY_PROGRAMS


def is_calibration(prop: Property) -> bool:
    """Whether it is a factory property that may hold for one unit only.

    Makers also give that flag to a duct's area and its flows, so a standard type says which it is.
    """
    if prop.flags & (Flag.FACTORY | _OF_THE_HARDWARE) != Flag.FACTORY:
        return False
    return "#" in prop.type_name or bool(_OF_ONE_UNIT.match(prop.type_name))


def is_portable(catalog: Catalog, prop: Property) -> bool:
    """Whether its value can be declared, or copied to another device of the type."""
    if prop.flags & _OF_THE_HARDWARE or is_calibration(prop) or not catalog.name_of(prop):
        return False
    if prop in catalog.switches:
        return False
    if is_set_by_programs(prop) and any(b.profile == PROGRAM_PROFILE for b in catalog.blocks):
        return False
    return prop.nv is not None or can_stop_for(catalog, prop)


def resolve_node(site: Site, node: DeclaredNode, catalog: Catalog, is_whole: bool) -> Resolution:
    """`is_whole` says that the device has no template other than the catalog's."""
    result = Resolution()
    owners: dict[tuple[Property, int], str] = {}
    for name, declared in sorted(node.model.properties.items()):
        try:
            setting = resolve(catalog, name, declared)
            _check_writable(site, node, catalog, setting.property)
            for position in setting.elements:
                if (other := owners.setdefault((setting.property, position), name)) != name:
                    raise ValueError(f"it is the same property as '{other}'. Remove one.")
            result.settings.append(setting)
        except ValueError as error:
            if isinstance(error, UnknownProperty) and not is_whole and _may_be_in_a_file(name):
                result.unlisted.append(name)
            else:
                result.problems[name] = str(error)
    return result


def check_properties(site: Site) -> Iterator[Diagnostic]:
    catalogs: dict[str, Catalog | None] = {}
    for node in site.nodes.values():
        if node.type is None or node.is_absent or not node.model.properties:
            continue
        if node.type.name not in catalogs:
            try:
                catalogs[node.type.name] = catalog_of(node.type.interface)
            except Malformed as error:
                catalogs[node.type.name] = None
                yield site.source.error(("lon", "types", node.type.name, "xif"), error.message)
        if catalog := catalogs[node.type.name]:
            yield from _check_node(site, node, catalog)


def _check_node(site: Site, node: DeclaredNode, catalog: Catalog) -> Iterator[Diagnostic]:
    keys = ("lon", "nodes", node.name, "properties")
    result = resolve_node(
        site, node, catalog, catalog.has_template or not has_files(catalog.interface)
    )
    for name, problem in result.problems.items():
        yield site.source.error((*keys, name), f"property '{name}': {problem}")
    for setting in result.settings:
        prop = setting.property
        if prop in catalog.switches and setting.applied_to(None) != CFG_EXTERNAL:
            yield site.source.warning(
                (*keys, setting.name),
                f"property '{setting.name}' leaves self-installation on",
                "The device may drop its address and bindings at a reset. Remove the line.",
            )
        elif prop.flags & Flag.FACTORY and not is_portable(catalog, prop):
            message = f"property '{setting.name}' is meant to be set only at the factory"
            yield site.source.warning((*keys, setting.name), message, "It is written all the same.")


def _may_be_in_a_file(name: str) -> bool:
    return name.rpartition(".")[2].startswith(("SCPT", "UCPT"))


def _check_writable(site: Site, node: DeclaredNode, catalog: Catalog, prop: Property) -> None:
    if prop.flags & Flag.CONSTANT:
        raise ValueError("it is constant. Remove it.")
    programs = site.section.programs
    if is_set_by_programs(prop) and any(program.node == node.name for program in programs.values()):
        raise ValueError("the node's programs decide it. Use their 'nvs' and 'slot'.")
    interface = catalog.interface
    if prop.nv is not None:
        return
    if not has_files(interface):
        raise ValueError("it lies in a file, and the device has no NV that leads to its files")
    if needs_transfer(interface) and node.model.state is not DeclaredState.ONLINE:
        raise ValueError("it needs a file transfer, which works only while the node is online")
    if not can_stop_for(catalog, prop):
        raise ValueError("its block must be disabled first, and the device takes no such request")
