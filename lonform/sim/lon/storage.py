"""A node's state, tables and values as JSON, keys included, and back."""

from lonform.engine.plan import JsonObject
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon.core import NodeCore
from lonform.sim.lon.variables import initial_values


def dump_node(node: NodeCore) -> JsonObject:
    usual = initial_values(node.interface)
    return {
        "state": int(node.state),
        **{name: int(getattr(node, name)) for name in node.stored_fields},
        "tables": {name: b"".join(rows).hex() for name, rows in node.image.rows.items()},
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
    image.configuration[:] = _sized(memory["configuration"], len(image.configuration))
    node.values = initial_values(node.interface)
    for position, value in dict(memory["values"]).items():
        node.values[int(position)] = bytes.fromhex(value)


def _sized(text: str, size: int) -> bytes:
    data = bytes.fromhex(text)
    if len(data) != size:
        raise ValueError("a table has the wrong size")
    return data
