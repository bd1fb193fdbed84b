"""The extended command set's requests: `70`, a command, a resource, and mostly an index."""

from enum import IntEnum

from lonform.lon.wire.structures import PRIORITY_SLOT_OFFSET, TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import KEY_LENGTH, NodeState
from lonform.sim.lon import host_tables
from lonform.sim.lon.extended_entries import ENTRY_LENGTHS, NONE
from lonform.sim.lon.host_domains import HEAD_LENGTH, UNUSED, HostDomains
from lonform.sim.lon.node import Node
from lonform.sim.lon.status import INDEX_ERRORS, Failure, Reason


class Command(IntEnum):
    INITIALIZE = 0x20
    CREATE = 0x21
    REMOVE = 0x22
    UPDATE = 0x25
    ENUMERATE = 0x26
    SET_KEY = 0x81
    JOIN_WITHOUT_KEY = 0x82
    ENUMERATE_WITHOUT_KEY = 0x83
    ENUMERATE_LONG_KEY = 0x84
    SET_LONG_KEY = 0x85


NODE = 1
LOCKING = (
    Command.CREATE,
    Command.UPDATE,
    Command.SET_KEY,
    Command.JOIN_WITHOUT_KEY,
    Command.SET_LONG_KEY,
)

_TABLES = {2: "domains", 3: "addresses", 5: "nvs", 6: "aliases"}
# Of what follows the index.
_LENGTHS: dict[int, int] = {Command.INITIALIZE: 2, Command.REMOVE: 2, Command.ENUMERATE: 0}
_DOMAIN_LENGTHS: dict[int, int] = {
    Command.SET_KEY: 1 + KEY_LENGTH,
    Command.JOIN_WITHOUT_KEY: 2 + HEAD_LENGTH,
    Command.ENUMERATE_WITHOUT_KEY: 0,
    Command.ENUMERATE_LONG_KEY: 0,
    Command.SET_LONG_KEY: 1 + 2 * KEY_LENGTH,
}
_ADDS, _KEEPS_AUTHENTICATION, _AUTHENTICATES = 0x80, 0x80, 0x08


def execute(node: Node, command: int, resource: int, data: bytes) -> bytes:
    """A request about a table. Returns the data of its response."""
    if resource == NODE and command == Command.ENUMERATE and len(data) == 2:
        raise Failure(reason=Reason.UNSUPPORTED)
    table = _TABLES.get(resource)
    if table is None or len(data) - 2 != _length(command, table):
        raise Failure
    index, data = int.from_bytes(data[:2]), data[2:]
    match command:
        case Command.REMOVE:
            raise Failure(reason=Reason.UNSUPPORTED)
        case Command.INITIALIZE:
            _initialize(node, table, index, int.from_bytes(data))
        case Command.CREATE | Command.UPDATE if table == "domains":
            HostDomains(node.image).update(index, data)
        case Command.CREATE | Command.UPDATE:
            host_tables.write_entry(node, table, index, data)
        case Command.JOIN_WITHOUT_KEY:
            HostDomains(node.image).join(index, data[2:], int.from_bytes(data[:2]))
        case Command.SET_KEY | Command.SET_LONG_KEY:
            domains = HostDomains(node.image)
            for each in range(len(domains.entries)):  # it reports no index that is past the end
                if index in (each, NONE):
                    domains.change_key(each, data[1:], add=bool(data[0] & _ADDS))
        case _:
            return _enumerate(node, command, table, index)
    return b""


def initialize_node(node: Node, data: bytes, domain_index: int | None) -> None:
    """Clears all tables, and sets a state unless that is 0. The key that may stay is the one of
    the domain that the request came in.
    """
    if not data or data[0] not in (0, *NodeState):
        raise Failure
    host_tables.clear_tables(node)
    domains = HostDomains(node.image)
    kept = domains.get(node.image.authenticating_entry(domain_index))
    for index in range(len(domains.entries)):
        domains.leave(index)
    if any(options & _KEEPS_AUTHENTICATION for options in data[1:2]):
        domains.put(0, kept._replace(head=UNUSED))
    else:
        node.image.configuration[TIMER_AND_AUTHENTICATION_OFFSET] &= ~_AUTHENTICATES
        node.image.configuration[PRIORITY_SLOT_OFFSET] = 0
    if data[0]:
        node.set_state(NodeState(data[0]))


def _length(command: int, table: str) -> int | None:
    if command in (Command.CREATE, Command.UPDATE):
        return ENTRY_LENGTHS[table]
    return (_LENGTHS | _DOMAIN_LENGTHS if table == "domains" else _LENGTHS).get(command)


def _initialize(node: Node, table: str, first: int, last: int) -> None:
    """It fails for an end that is too high only after it has cleared all up to there."""
    size = len(node.image.rows[table])
    for index in range(first, min(last + 1, size)):
        if table == "domains":
            HostDomains(node.image).leave(index)
        else:
            host_tables.clear_entry(node, table, index)
    if max(first, size) <= last < NONE:
        raise Failure(INDEX_ERRORS[table])


def _enumerate(node: Node, command: int, table: str, first: int) -> bytes:
    for index in range(first, len(node.image.rows[table])):
        if table == "domains":
            entry = _domain_in_use(node, command, index)
        else:
            entry = host_tables.entry_in_use(node, table, index)
        if entry:
            return index.to_bytes(2) + entry
    raise Failure(reason=Reason.END_OF_ENUMERATION)


def _domain_in_use(node: Node, command: int, index: int) -> bytes | None:
    domain = HostDomains(node.image).get(index)
    if not domain.is_used:
        return None
    if command == Command.ENUMERATE_LONG_KEY:
        return bytes([domain.is_long]) + domain.key
    return node.image.rows["domains"][index] if command == Command.ENUMERATE else domain.keyless
