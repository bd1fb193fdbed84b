"""What an XIF file says of a device."""

from pathlib import Path

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.documentation import blocks_of
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.device.properties import Catalog, catalog_of
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.device.xif import read_xif


def describe_xif(path: Path) -> JsonObject:
    interface = read_xif(path)
    try:
        catalog, problem = catalog_of(interface), None
    except Malformed as error:
        catalog, problem = Catalog(interface), str(error)
    return {
        "program_id": format_program_id(interface.program_id),
        "domains": interface.domains,
        "address_entries": interface.address_entries,
        "extended_address_entries": interface.extended_address_entries or None,
        "aliases": interface.aliases,
        "message_tags": interface.message_tags,
        "host_based": interface.host_based,
        "nvs": [_nv(nv) for nv in interface.nvs if nv.name],
        "blocks": _blocks(interface),
        "properties": _properties(catalog),
        "template_problem": problem,
    }


def _nv(nv: NetworkVariable) -> JsonObject:
    snvt = snvt_by_index(nv.snvt_index)
    return {
        "index": nv.index,
        "name": nv.name,
        "direction": "output" if nv.output else "input",
        "snvt_index": nv.snvt_index,
        "length": nv.length,
        "type": snvt.name if snvt else None,
        "polled": nv.polled,
        "configuration": nv.configuration,
    }


def _blocks(interface: Interface) -> list[JsonObject]:
    return [
        {
            "index": block.index,
            "profile": block.profile,
            "name": block.name,
            "nvs": [interface.label(member.nv) for member in block.members],
        }
        for block in blocks_of(interface)
    ]


def _properties(catalog: Catalog) -> list[JsonObject]:
    return [
        {
            "name": name,
            "type": standard.name if (standard := catalog.type_of(prop)) else None,
            "length": prop.length,
            "count": prop.count,
            "kept_in": "file" if prop.nv is None else "nv",
            "flags": [str(flag.name).lower() for flag in prop.flags],
        }
        for prop in catalog.properties
        if (name := catalog.name_of(prop))
    ]
