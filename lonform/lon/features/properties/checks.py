"""What can be said of declared properties without a network."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lonform.errors import Diagnostic, Malformed
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.patterns import natural_order
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.changeable import as_made, is_nv_type
from lonform.lon.device.data_types import STANDARD_SCOPE
from lonform.lon.device.program_profile import PROGRAM_PROFILE
from lonform.lon.device.properties import CFG_EXTERNAL, Catalog, Property, catalog_of
from lonform.lon.device.template import Flag
from lonform.lon.features.properties.declarations import Piece, type_name_in
from lonform.lon.features.properties.declared_types import type_problems, with_declared_types
from lonform.lon.features.properties.merging import Fault, Merged, merger_for
from lonform.lon.features.properties.settings import Declared, Setting
from lonform.lon.features.properties.store import can_stop_for
from lonform.lon.features.properties.unlisted import may_be_in_a_file, merge_by_name
from lonform.lon.procedures.files import has_files, needs_transfer
from lonform.lon.state.wording import few
from lonform.manifest.source import Keys
from lonform.manifest.table import is_in_a_table
from lonform.manifest.tree import shown
from lonform.manifest.unit_system import UnitSystem

# SCPTnvType, SCPTprogSelect and SCPTnvUsage.
_SET_BY_PROGRAMS = (254, 353, 364)
_OF_THE_HARDWARE = Flag.CONSTANT | Flag.DEVICE_SPECIFIC
# The standard types that describe one unit, and not the place where it is fitted.
_OF_ONE_UNIT = re.compile(r"SCPT(gain|offset|sensConst|manfDate|serialNumber|.*Calib)")


@dataclass
class Resolution:
    settings: list[Setting] = field(default_factory=list)
    pieces: dict[Property, list[Piece]] = field(default_factory=dict)  # where each value is written
    faults: list[Fault] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)  # the first fault of each name
    # What may be in a template that is not at hand, in the order in which to write it.
    unlisted: dict[str, Declared] = field(default_factory=dict)


class _Finding(NamedTuple):
    problem: Diagnostic
    keys: Keys
    node: str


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
    # An SCPTnvType is often marked as device-specific, yet bindings depend on it.
    own = Flag.CONSTANT if is_nv_type(prop) else _OF_THE_HARDWARE
    if prop.flags & own or is_calibration(prop) or not catalog.name_of(prop):
        return False
    if prop in catalog.switches:
        return False
    if is_set_by_programs(prop) and any(b.profile == PROGRAM_PROFILE for b in catalog.blocks):
        return False
    return prop.nv is not None or can_stop_for(catalog, prop)


def resolve_node(site: Site, node: DeclaredNode, catalog: Catalog, is_whole: bool) -> Resolution:
    """`is_whole` says that the device has no template other than the catalog's."""
    merged = merger_for(site, catalog).node(node)
    result = _resolution(site, merged, is_whole)
    # A misspelt name may be meant to replace a default, which must not be written meanwhile.
    missed = {type_name_in(given.key) for given, _ in merged.unknown if not given.is_default}
    has_all = is_whole and (catalog.has_template or not has_files(catalog.interface))
    for prop, settings in merged.settings.items():
        pieces = merged.pieces[prop]
        if has_all and prop.type_name in missed and pieces[-1].given.is_default:
            continue
        try:
            _check_writable(site, node, catalog, prop)
        except ValueError as error:
            result.faults.append(Fault(pieces[-1].name, str(error), pieces[-1].given.keys))
        else:
            result.settings += settings
            result.pieces[prop] = pieces
    result.settings.sort(key=lambda setting: setting.name)
    for name, cause, keys in result.faults:
        is_elsewhere = keys[1] == "types" or is_in_a_table(site.source, keys)
        place = f" ({site.source.position(keys)})" if is_elsewhere else ""
        result.problems.setdefault(name, f"{cause.rstrip('.')}{place}" if place else cause)
    return result


def check_properties(site: Site) -> Iterator[Diagnostic]:
    nodes: dict[str, list[DeclaredNode]] = {name: [] for name in site.types}
    for node in site.nodes.values():
        if node.type and not node.is_absent and node.model.properties:
            nodes[node.type.name].append(node)
    found: list[_Finding] = []
    for name, device_type in site.types.items():
        if not (nodes[name] or site.section.types[name].properties):
            continue
        try:
            catalog = catalog_of(device_type.interface)
        except Malformed as error:
            yield site.source.error(("lon", "types", name, "xif"), error.message)
            continue
        is_whole = catalog.has_template or not has_files(catalog.interface)
        is_changeable = bool(as_made(catalog.interface))
        typed = catalog
        if is_changeable:
            defaults = merger_for(site, catalog).defaults(name).settings.values()
            typed = with_declared_types(catalog, (each for some in defaults for each in some))
        of_the_type = _resolution(site, merger_for(site, typed).defaults(name), is_whole).faults
        yield from (_error(site, fault) for fault in of_the_type)
        for node in nodes[name]:
            result = resolve_node(site, node, catalog, is_whole)
            if is_changeable:
                typed = with_declared_types(catalog, result.settings)
                result = resolve_node(site, node, typed, is_whole)
                found += _of_types(site, node, catalog, result)
            found += [
                _Finding(_error(site, fault), fault.keys, node.name)
                for fault in result.faults
                if fault not in of_the_type
            ]
            found += _warnings(site, node, catalog, result)
    yield from _each_once(site, found)


def _resolution(site: Site, merged: Merged, is_whole: bool) -> Resolution:
    """What the names and values alone give."""
    result, waiting = Resolution(faults=list(merged.faults)), []
    for given, fault in merged.unknown:
        if not is_whole and may_be_in_a_file(given):
            waiting.append(given)
        else:
            result.faults.append(fault)
    result.unlisted, faults = merge_by_name(waiting, UnitSystem.of(site.source))
    result.faults += faults
    return result


def _error(site: Site, fault: Fault) -> Diagnostic:
    return site.source.error(fault.keys, f"property '{shown(fault.name)}': {fault.cause}")


def _warnings(
    site: Site, node: DeclaredNode, catalog: Catalog, result: Resolution
) -> Iterator[_Finding]:
    for setting in result.settings:
        prop = setting.property
        if prop in catalog.switches and setting.applied_to(None) != CFG_EXTERNAL:
            message = f"property '{setting.name}' leaves self-installation on"
            remedy = "The device may drop its address and bindings at a reset. Remove the line."
        elif prop.flags & Flag.FACTORY and not is_portable(catalog, prop):
            message = f"property '{setting.name}' is meant to be set only at the factory"
            remedy = "It is written all the same."
        else:
            continue
        keys = [piece for piece in result.pieces[prop] if piece.name == setting.name][-1].given.keys
        yield _Finding(site.source.warning(keys, message, remedy), keys, node.name)


def _of_types(
    site: Site, node: DeclaredNode, catalog: Catalog, result: Resolution
) -> Iterator[_Finding]:
    for setting in result.settings:
        keys = result.pieces[setting.property][-1].given.keys
        for problem, is_certain in type_problems(catalog, setting):
            report = site.source.error if is_certain else site.source.warning
            yield _Finding(report(keys, f"property '{setting.name}': {problem}"), keys, node.name)


def _each_once(site: Site, found: list[_Finding]) -> Iterator[Diagnostic]:
    """A default or a column may be wrong for hundreds of nodes."""
    alike: dict[object, list[_Finding]] = {}
    for finding in found:
        problem, place = finding.problem, finding.problem.position
        if place and is_in_a_table(site.source, finding.keys):
            place = place._replace(line=0)
        alike.setdefault((place, problem.message), []).append(finding)
    for findings in alike.values():
        problem, keys, _ = min(findings, key=lambda finding: finding.problem.position or ())
        if keys[1] == "types" or (len(findings) > 1 and is_in_a_table(site.source, keys)):
            names = few(sorted({finding.node for finding in findings}, key=natural_order))
            problem = replace(problem, message=f"on {names}, {problem.message}")
        yield problem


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
