"""LON Stack EX's address, NV and alias tables, as the extended command set (ECS) reaches them."""

from lonform.lon.wire.tables import AddressKind, NvEntry, unbound_selector
from lonform.sim.lon import extended_entries as entries
from lonform.sim.lon.commands import read_row
from lonform.sim.lon.image import NO_PRIMARY, is_bound, unbound_nvs
from lonform.sim.lon.node import Node
from lonform.sim.lon.status import Error, Failure

_ADDRESS_TYPES = (0, 1, 2, 3)  # and the groups, which have the top bit
_CLEARED_ALIAS = bytes.fromhex("30000ff0ffff")


def entry_in_use(node: Node, table: str, index: int) -> bytes | None:
    image = node.image
    row = image.rows[table][index]
    if table == "addresses":
        if image.address_entries[index].kind is AddressKind.UNUSED:
            return None
        return image.extended[table].get(index) or entries.widen_address(row)
    entry = image.nv_entry(table, index)
    is_used = is_bound(entry) if table == "nvs" else row[4:] != NO_PRIMARY
    return entries.nv_bytes(entry) + row[4:] if is_used else None


def write_entry(node: Node, table: str, index: int, data: bytes) -> None:
    """An NV has no entry of its own until it is first bound, so other changes to it are lost."""
    if table == "addresses" and not data[0] & 0x80 and data[0] not in _ADDRESS_TYPES:
        raise Failure(Error.BAD_ADDRESS_TYPE)
    read_row(node, table, index)
    if table != "nvs" or index in node.image.once_bound or is_bound(entries.read_nv(data)):
        node.image.write_extended(table, index, data)


def clear_entry(node: Node, table: str, index: int) -> None:
    """An NV keeps its direction, service, priority and authentication."""
    image = node.image
    if table == "nvs":
        old = image.nv(index)
        kept = old.service, False, old.authenticated, old.priority
        image.set_nv(index, NvEntry(unbound_selector(index), old.output, None, *kept))
    elif table == "addresses":
        image.write(table, index, node.factory_rows[table])
    elif image.rows[table][index][4:] != NO_PRIMARY:
        image.write(table, index, _CLEARED_ALIAS)


def clear_tables(node: Node) -> None:
    for table in ("addresses", "nvs", "aliases"):
        for index in range(len(node.image.rows[table])):
            clear_entry(node, table, index)


def forget_unbound_entries(node: Node, indexes: range) -> None:
    """It stores no entry that is unbound, so after a restart those have their NV's defaults."""
    image, defaults = node.image, unbound_nvs(node.interface)
    for index in indexes:
        if not is_bound(image.nv(index)):
            image.write("nvs", index, defaults[index])
            image.once_bound.discard(index)
    image.once_bound.update(alias.primary for alias in image.tables.aliases if alias)
