"""An operator's look at network variables, and update of one, in engineering units."""

from dataclasses import replace

from lonform.api.connection import Access
from lonform.api.lon_access import (
    lon_of,
    look_at,
    on_network,
    require_unprotected,
    split_reference,
)
from lonform.api.site import Site
from lonform.engine.plan import JsonObject
from lonform.errors import LonformError, NotVerified, Refused
from lonform.lon import procedures
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.references import find_defined_nv
from lonform.lon.declared.site import DeclaredNode, stated_store_seconds
from lonform.lon.device.data_types import STANDARD_SCOPE, DataType
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.properties import Catalog
from lonform.lon.device.resources import nv_type
from lonform.lon.device.template import parse_nv_declaration
from lonform.lon.features.properties.retyping import require_no_bound_nv_retyped
from lonform.lon.features.properties.value_types import value_type
from lonform.lon.procedures.network import Network
from lonform.lon.state.observed import ObservedNode
from lonform.lon.wire.tables import NodeState
from lonform.manifest.unit_system import UnitSystem


def get_variables(site: Site, access: Access, reference: str) -> list[JsonObject]:
    """Of NODE.NV, or every one of NODE."""
    node, label = split_reference(site, reference)

    async def work(network: Network) -> list[JsonObject]:
        with network.reading():
            interface, _ = await _look_at(site, network, node)
            device, rows = network.node(node.name), []
            defined = [nv for nv in interface.nvs if nv.name or nv.bindable]
            for nv in [find_defined_nv(node.name, interface, label)] if label else defined:
                rows.append(
                    _row(site, node, interface, nv, await procedures.fetch_nv(device, nv.index))
                )
            return rows

    return on_network(site, access, work, about=node.resource)


def set_variable(
    site: Site, access: Access, reference: str, text: str, *, allow_protected: bool = False
) -> JsonObject:
    """Returns the value as it was read back."""
    node, label = split_reference(site, reference)
    if not label:
        raise LonformError(f"'{reference}' names no NV", f"Write it as {node.name}.NV.")
    if not allow_protected:
        require_unprotected(node)

    async def work(network: Network) -> JsonObject:
        interface, found = await _look_at(site, network, node)
        nv, device = find_defined_nv(node.name, interface, label), network.node(node.name)
        if nv.output:
            raise Refused(f"{nv.label} is an output, which only its own application can set")
        if found.state is not NodeState.CONFIGURED:
            raise Refused("it is not in service, so it takes no update", "See `lonform plan`.")
        data_type = _type_of(interface, nv)
        declared = lon_of(site).features.retyped(node.name, found.interface or interface)
        if data_type and not declared.nvs[nv.index].snvt_index:  # only SCPTnvType may type it
            data_type = replace(data_type, takes_bare_hex=True)
        current = await procedures.fetch_nv(device, nv.index)
        try:
            has_fields = isinstance(values.decode(data_type, current), dict)
            data = values.encode(data_type, _parse(text, has_fields), current, site.manifest.units)
        except ValueError as error:
            raise LonformError(f"cannot set {node.name}.{nv.label}: {error}") from None
        if found.tables and data != current:
            require_no_bound_nv_retyped(interface, found.tables, nv.index)
        try:
            await procedures.write_nv(device, nv.index, data)
        except NotVerified:
            if not nv.offline_to_change:
                raise
            raise NotVerified(
                f"it did not take the update, since {nv.label} changes only while it is offline",
                "Declare the value under the node's properties, and apply.",
            ) from None
        device.store_seconds = stated_store_seconds(network.site, node)
        await procedures.wait_until_stored(device)
        return _row(site, node, interface, nv, data)

    entry = {"command": f"set {label} to {text}"}
    return on_network(site, access, work, about=node.resource, journal=entry)


async def _look_at(
    site: Site, network: Network, node: DeclaredNode
) -> tuple[Interface, ObservedNode]:
    found = await look_at(network, node)
    assert found.interface is not None
    return await lon_of(site).features.as_held(network.node(node.name), node, found), found


def _type_of(interface: Interface, nv: NetworkVariable) -> DataType | None:
    """A configuration NV is typed as its property, which may make it a difference."""
    if nv.configuration or parse_nv_declaration(nv.documentation):
        catalog = Catalog(interface)
        for prop in catalog.properties:
            if prop.nv == nv.index and (found := value_type(catalog, prop)):
                return replace(found, takes_bare_hex=not nv.snvt_index)
    found = nv_type(interface, nv.index)
    return found and replace(found, holder=nv.name, takes_bare_hex=not nv.snvt_index)


def _parse(text: str, has_fields: bool) -> Value:
    """One value, or fields as `value=50,state=1` or as `{value: 50, state: 1}`."""
    is_braced = text.startswith("{") and text.endswith("}")
    if not (is_braced or text.startswith(f"{values.RAW}=") or (has_fields and "=" in text)):
        return text
    fields: dict[str, str] = {}
    for item in text.strip("{}").split(","):
        name, separator, value = (
            part.strip() for part in item.partition(":" if is_braced else "=")
        )
        if not separator:
            raise ValueError(
                f"expected a field and its value, not '{name}'. A number has no comma."
            )
        if name in fields:
            raise ValueError(f"the field '{name}' is given twice")
        fields[name] = value
    return fields


def value_row(data_type: DataType | None, data: bytes, units: UnitSystem) -> JsonObject:
    """A value for JSON. A structure has its fields' units under `units`."""
    by_field, value = values.units_of(data_type, data, units), values.decode(data_type, data, units)
    # Scripts read the text of a standard structure, so in SI it stays bare numbers.
    is_standard = (
        data_type and data_type.scope == STANDARD_SCOPE and not values.takes_bare_hex(data_type)
    )
    stays_bare = is_standard and isinstance(value, dict) and units is UnitSystem.SI
    return {
        "type": data_type.name if data_type else None,
        "value": value,
        "unit": by_field.pop("", None),
        **({"units": by_field} if by_field else {}),
        "text": values.as_text(value if stays_bare else values.shown(data_type, data, units)),
        "hex": data.hex().upper(),
    }


def _row(
    site: Site, node: DeclaredNode, interface: Interface, nv: NetworkVariable, data: bytes
) -> JsonObject:
    return {
        "nv": f"{node.name}.{nv.label}",
        "index": nv.index,
        "direction": "output" if nv.output else "input",
    } | value_row(_type_of(interface, nv), data, site.manifest.units)
