"""An operator's look at network variables, and update of one, in engineering units."""

from lonform.api.connection import Access
from lonform.api.lon_access import (
    find_node,
    lon_of,
    on_network,
    require_hardware,
    require_unprotected,
)
from lonform.api.site import Site
from lonform.engine.plan import JsonObject
from lonform.errors import LonformError, Refused
from lonform.lon import procedures
from lonform.lon.declared import values
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.references import find_nv
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_node
from lonform.lon.procedures.storing import stated_store_seconds
from lonform.lon.state.conformity import require_its_nvs
from lonform.lon.wire.tables import NodeState


def get_variables(site: Site, access: Access, reference: str) -> list[JsonObject]:
    """Of NODE.NV, or every one of NODE."""
    node, label = _split(site, reference)

    async def work(network: Network) -> list[JsonObject]:
        with network.reading():
            interface, _ = await _look_at(site, network, node)
            device, rows = network.node(node.name), []
            defined = [nv for nv in interface.nvs if nv.name or nv.bindable]
            for nv in [find_nv(node.name, interface, label)] if label else defined:
                rows.append(_row(node, nv, await procedures.fetch_nv(device, nv.index)))
            return rows

    return on_network(site, access, work, about=node.resource)


def set_variable(
    site: Site, access: Access, reference: str, text: str, *, allow_protected: bool = False
) -> JsonObject:
    """Returns the value as it was read back."""
    node, label = _split(site, reference)
    if not label:
        raise LonformError(f"'{reference}' names no NV", f"Write it as {node.name}.NV.")
    if not allow_protected:
        require_unprotected(node)

    async def work(network: Network) -> JsonObject:
        interface, state = await _look_at(site, network, node)
        nv, device = find_nv(node.name, interface, label), network.node(node.name)
        if nv.output:
            raise Refused(f"{nv.label} is an output, which only its own application can set")
        if state is not NodeState.CONFIGURED:
            raise Refused("it is not in service, so it takes no update", "See `lonform plan`.")
        standard = snvt_by_index(nv.snvt_index)
        current = await procedures.fetch_nv(device, nv.index)
        try:
            has_fields = isinstance(values.decode(standard, current), dict)
            data = values.encode(standard, _parse(text, has_fields), current)
        except ValueError as error:
            raise LonformError(f"cannot set {node.name}.{nv.label}: {error}") from None
        await procedures.write_nv(device, nv.index, data)
        device.store_seconds = stated_store_seconds(network.site, node)
        await procedures.wait_until_stored(device)
        return _row(node, nv, data)

    entry = {"command": f"set {label} to {text}"}
    return on_network(site, access, work, about=node.resource, journal=entry)


def _split(site: Site, reference: str) -> tuple[DeclaredNode, str]:
    name, _, label = reference.removeprefix("lon.node.").partition(".")
    node = find_node(site, name)
    require_hardware(node)
    return node, label


async def _look_at(site: Site, network: Network, node: DeclaredNode) -> tuple[Interface, NodeState]:
    """An index means another NV on another application, so the device is identified first."""
    found = await read_node(network, network.node(node.name), node)
    if found.interface is None or (node.interface or found).program_id != found.program_id:
        raise Refused("it does not run the application of its type", "See `lonform plan`.")
    require_its_nvs(network.site, node, found)
    return lon_of(site).features.retyped(node.name, found.interface), found.state


def _parse(text: str, has_fields: bool) -> Value:
    """One value, or fields as `value=50,state=1` or as `{value: 50, state: 1}`."""
    is_braced = text.startswith("{") and text.endswith("}")
    if not (is_braced or text.startswith(f"{values.RAW}=") or (has_fields and "=" in text)):
        return text
    items = (item.partition(":" if is_braced else "=") for item in text.strip("{}").split(","))
    return {name.strip(): value.strip() for name, _, value in items}


def _row(node: DeclaredNode, nv: NetworkVariable, data: bytes) -> JsonObject:
    standard = snvt_by_index(nv.snvt_index)
    is_typed = standard is not None and standard.size == len(data)
    value, unit = values.decode(standard, data), values.unit_of(standard) if is_typed else ""
    return {
        "nv": f"{node.name}.{nv.label}",
        "index": nv.index,
        "direction": "output" if nv.output else "input",
        "type": standard.name if standard else None,
        "value": value,
        "unit": unit or None,
        "text": values.as_text(value, unit),
        "hex": data.hex().upper(),
    }
