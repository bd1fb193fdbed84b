"""A node's state, tables and values as JSON, keys included, and back."""

from lonform.engine.plan import JsonObject
from lonform.lon.wire.tables import KEY_LENGTH, NodeState
from lonform.sim.lon.core import NodeCore
from lonform.sim.lon.extended_entries import ENTRY_LENGTHS
from lonform.sim.lon.image import NetworkImage
from lonform.sim.lon.variables import initial_values


def dump_node(node: NodeCore) -> JsonObject:
    usual = initial_values(node.interface)
    extended = {
        table: {str(index): data.hex() for index, data in sorted(entries.items())}
        for table, entries in node.image.extended.items()
        if entries
    }
    return {
        "state": int(node.state),
        **{name: int(getattr(node, name)) for name in node.stored_fields},
        "tables": {name: b"".join(rows).hex() for name, rows in node.image.rows.items()},
        **({"extended": extended} if extended else {}),
        "configuration": node.image.configuration.hex(),
        "values": {str(i): value.hex() for i, value in enumerate(node.values) if value != usual[i]},
    }


def load_node(node: NodeCore, memory: JsonObject) -> None:
    """Raises ValueError, LookupError or TypeError unless a node of this kind was dumped."""
    node.state = NodeState(memory["state"])
    for name in node.stored_fields:
        [byte] = bytes([memory[name]])
        setattr(node, name, bool(byte) if isinstance(getattr(node, name), bool) else byte)
    image = node.image
    for table, rows in image.rows.items():
        data, size = _sized(memory["tables"][table], sum(map(len, rows))), len(b"".join(rows[:1]))
        for index, old in enumerate(rows):
            if (row := data[index * size : (index + 1) * size]) != old:
                image.write(table, index, row)
    for table, entries in dict(memory.get("extended", {})).items():
        for position, text in dict(entries).items():
            _load_extended(image, table, int(position), text)
    image.configuration[:] = _sized(memory["configuration"], len(image.configuration))
    node.values = initial_values(node.interface)
    for position, value in dict(memory["values"]).items():
        node.values[int(position)] = bytes.fromhex(value)


def _load_extended(image: NetworkImage, table: str, index: int, text: str) -> None:
    if index not in range(len(image.rows[table])):
        raise ValueError("an entry is outside its table")
    if table == "domains":
        image.extended[table][index] = _sized(text, 2 * KEY_LENGTH if text else 0)
    else:
        image.write_extended(table, index, _sized(text, ENTRY_LENGTHS[table]))


def _sized(text: str, size: int) -> bytes:
    data = bytes.fromhex(text)
    if len(data) != size:
        raise ValueError("a table has the wrong size")
    return data
