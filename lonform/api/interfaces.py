"""What an XIF file or a package says of a device."""

from collections.abc import Iterable
from pathlib import Path

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.declared.values import decode
from lonform.lon.device.data_types import Field
from lonform.lon.device.documentation import blocks_of
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.device.makers.packages import read_interface_file
from lonform.lon.device.properties import Catalog, Property, catalog_of
from lonform.lon.device.resources import Typing, load_resources, nv_typing

_KINDS = {"u": "number", "s": "number", "f": "float", "enum": "enumeration"}


def describe_xif(path: Path, resources: Iterable[Path] = ()) -> JsonObject:
    interface = read_interface_file(path, load_resources(resources))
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
        "dynamic_nvs": interface.dynamic_slots or None,
        "host_based": interface.host_based,
        "resources": [
            {"file": each.origin, "scope": each.scope}
            for each in interface.resources.for_program(interface.program_id)
        ],
        "nvs": [_nv(interface, nv) for nv in interface.nvs if nv.name],
        "tags": [
            {"index": tag.number, "name": tag.name, "bindable": tag.bindable}
            for tag in interface.tags
        ],
        "blocks": _blocks(interface),
        "properties": [_property(catalog, p) for p in catalog.properties if catalog.name_of(p)],
        "template_problem": problem,
    }


def _nv(interface: Interface, nv: NetworkVariable) -> JsonObject:
    return {
        "index": nv.index,
        "name": nv.name,
        "direction": "output" if nv.output else "input",
        "snvt_index": nv.snvt_index,
        "length": nv.length,
        "polled": nv.polled,
        "configuration": nv.configuration,
    } | _type(nv_typing(interface, nv.index))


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


def _property(catalog: Catalog, prop: Property) -> JsonObject:
    stated, typing = catalog.stated_type(prop), catalog.typing_of(prop)
    default = typing.type.default if typing.type else None
    return {
        "name": catalog.label(prop),
        "name_without_resources": catalog.name_of(prop),
        "property_type": stated.name if stated else None,
        "length": prop.length,
        "count": prop.count,
        "kept_in": "file" if prop.nv is None else "nv",
        "flags": [str(flag.name).lower() for flag in prop.flags],
        "default": None if default is None else decode(typing.type, default),
    } | _type(typing)


def _type(typing: Typing) -> JsonObject:
    """A structure has `fields`, and a type of one value has `value`."""
    found = typing.type
    described: JsonObject = {"type": found.name if found else None}
    if found and found.fields and found.fields[0].name:
        described["fields"] = [{"name": each.name} | _field(each) for each in found.fields]
    elif found and found.fields:
        described["value"] = _field(found.fields[0])
    return described | ({"type_problem": typing.problem} if typing.problem else {})


def _field(field: Field) -> JsonObject:
    """Limits and steps are in the field's unit."""
    described: JsonObject = {
        "kind": _KINDS.get(field.kind, field.kind),
        "first_bit": field.first_bit,
        "bits": field.bits,
        "unit": field.unit or None,
    }
    if field.enumeration:
        described["members"] = {name: n for n, name in sorted(field.enumeration.names.items())}
    elif field.kind in ("u", "s"):
        low, high = (float(field.scale * (raw + field.offset)) for raw in field.limits)
        described |= {"minimum": low, "maximum": high, "step": float(field.scale)}
    return described
