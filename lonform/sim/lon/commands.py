"""What management and diagnostic requests do, where the personalities agree."""

import struct
from collections.abc import Callable
from typing import Any

from lonform.lon.wire import diagnostics, expanded, management
from lonform.lon.wire.authentication import incremented_key
from lonform.lon.wire.frames import Group
from lonform.lon.wire.management import Mode, Selection
from lonform.lon.wire.request import Request, pack_index
from lonform.lon.wire.structures import DomainRecord, Identity, Status
from lonform.lon.wire.tables import KEY_LENGTH, NodeState, decode_nv, encode_nv
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.image import NO_PRIMARY
from lonform.sim.lon.long_keys import change_halves
from lonform.sim.lon.node import Node
from lonform.sim.lon.status import INDEX_ERRORS, Error, Failure, ResetCause, Silence

Handler = Callable[[Any, Node, Arrival], Any]

_COUNTERS = (
    "transmission_errors",
    "transaction_timeouts",
    "receive_transactions_full",
    "lost_messages",
    "missed_messages",
)
_OFFLINE_BIT = 0x08
_handlers: dict[type, Handler] = {}


def execute(request: Request[Any], node: Node, arrival: Arrival) -> Any:
    handler = _handlers.get(type(request))
    if handler is None:
        raise Failure
    return handler(request, node, arrival)


def statistics(node: Node) -> bytes:
    names = (*_COUNTERS, "received", "received", "transmitted")
    return struct.pack(">8H9x", *(min(node.counters[name], 0xFFFF) for name in names))


def part(data: bytes | bytearray, offset: int, count: int) -> bytes:
    """A read that crosses the end fails, and is not shortened."""
    if offset < 0 or offset + count > len(data):
        raise Failure
    return bytes(data[offset : offset + count])


def padded_part(data: bytes, offset: int, count: int, filler: bytes = b"\0") -> bytes:
    """A read that succeeds wherever it ends."""
    return data[offset : offset + count].ljust(count, filler)


def read_row(node: Node, table: str, index: int) -> bytes:
    if index >= len(node.image.rows[table]):
        raise Failure(INDEX_ERRORS[table])
    return node.image.rows[table][index]


def write_row(node: Node, table: str, index: int, row: bytes) -> None:
    old = read_row(node, table, index)
    node.image.write_keeping_selections(table, index, node.as_stored(table, row, old))


def _handles(request_type: type) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        _handlers[request_type] = handler
        return handler

    return register


@_handles(diagnostics.QueryStatus)
def _query_status(_: diagnostics.QueryStatus, node: Node, _arrival: Arrival) -> Status:
    condition = node.state | (_OFFLINE_BIT if node.reports_offline else 0)
    counts = [min(node.counters[name], 0xFFFF) for name in _COUNTERS]
    rest = [node.reset_cause, condition, node.firmware_version, node.error, node.model]
    return Status._make(counts + rest)


@_handles(diagnostics.ClearStatus)
def _clear_status(_: diagnostics.ClearStatus, node: Node, _arrival: Arrival) -> None:
    node.counters.clear()
    node.error, node.reset_cause = Error.NONE, ResetCause.CLEARED


@_handles(management.QueryId)
def _query_id(request: management.QueryId, node: Node, _: Arrival) -> Identity:
    qualifications: dict[int, bool] = {
        Selection.UNCONFIGURED: not node.configured,
        Selection.SELECTED: node.selected,
        Selection.SELECTED_AND_UNCONFIGURED: node.selected and not node.configured,
    }
    if request.selection not in qualifications:
        raise Failure
    if not qualifications[request.selection]:
        raise Silence
    if request.match:
        memory, offset, wanted = request.match
        if node.read_memory(memory, offset, len(wanted)) != wanted:
            raise Silence
    return Identity(node.neuron_id, node.program_id)


@_handles(management.RespondToQuery)
def _respond_to_query(request: management.RespondToQuery, node: Node, _: Arrival) -> None:
    node.selected = bool(request.selected)


@_handles(management.QueryDomain)
def _query_domain(request: management.QueryDomain, node: Node, _: Arrival) -> DomainRecord:
    return DomainRecord(read_row(node, "domains", request.index))


@_handles(management.UpdateDomain)
def _update_domain(request: management.UpdateDomain, node: Node, _: Arrival) -> None:
    length = request.entry[8]
    if not length & 0x80 and length & 7 not in (0, 1, 3, 6):
        raise Failure(Error.INVALID_DOMAIN)
    write_row(node, "domains", request.index, request.entry)


@_handles(management.LeaveDomain)
def _leave_domain(request: management.LeaveDomain, node: Node, _: Arrival) -> None:
    write_row(node, "domains", request.index, node.factory_rows["domains"])
    after_leaving(node)


def after_leaving(node: Node) -> None:
    if not any(node.image.domain_entries):
        if node.configured:
            node.set_state(NodeState.UNCONFIGURED)
        node.reset()


@_handles(management.UpdateKey)
def _update_key(request: management.UpdateKey, node: Node, _: Arrival) -> None:
    row = read_row(node, "domains", request.index)
    key = incremented_key(row[-KEY_LENGTH:], request.increment)
    write_row(node, "domains", request.index, row[:-KEY_LENGTH] + key)


@_handles(expanded.QueryDomainWithoutKey)
def _query_keyless(request: expanded.QueryDomainWithoutKey, node: Node, _: Arrival) -> bytes:
    return read_row(node, "domains", request.index)[:-KEY_LENGTH]


@_handles(expanded.UpdateDomainWithoutKey)
def _update_keyless(request: expanded.UpdateDomainWithoutKey, node: Node, arrival: Arrival) -> None:
    key = read_row(node, "domains", request.index)[-KEY_LENGTH:]
    _update_domain(management.UpdateDomain(request.index, request.entry + key), node, arrival)


@_handles(expanded.QueryLongKey)
def _query_long_key(_: expanded.QueryLongKey, node: Node, _arrival: Arrival) -> expanded.LongKey:
    halves = (read_row(node, "domains", index)[-KEY_LENGTH:] for index in range(2))
    return expanded.LongKey(b"".join(halves))


@_handles(expanded.UpdateLongKey)
def _update_long_key(request: expanded.UpdateLongKey, node: Node, _: Arrival) -> None:
    change_halves(node.image, request)


@_handles(management.QueryAddress)
def _query_address(request: management.QueryAddress, node: Node, _: Arrival) -> bytes:
    return read_row(node, "addresses", request.index)


@_handles(management.UpdateAddress)
def _update_address(request: management.UpdateAddress, node: Node, _: Arrival) -> None:
    write_row(node, "addresses", request.index, request.entry)


@_handles(management.UpdateGroupAddress)
def _update_group(request: management.UpdateGroupAddress, node: Node, arrival: Arrival) -> None:
    to, new = arrival.frame.destination, request.entry
    index = node.image.groups.get((arrival.frame.domain, to.group)) if type(to) is Group else None
    if index is None or not new[0] & 0x80:
        raise Failure
    old = read_row(node, "addresses", index)
    write_row(node, "addresses", index, bytes([new[0], old[1], new[2], new[3], old[4]]))


@_handles(management.QueryNvConfig)
def _query_nv(request: management.QueryNvConfig, node: Node, _: Arrival) -> bytes:
    row = read_row(node, *nv_or_alias(node, request.index))
    classic, primary = encode_nv(decode_nv(row[:4])), row[4:]
    if not primary:
        return classic
    return classic + (
        b"\xff" if primary == NO_PRIMARY else pack_index(int.from_bytes(primary), False)
    )


@_handles(management.UpdateNvConfig)
def _update_nv(request: management.UpdateNvConfig, node: Node, _: Arrival) -> None:
    table, index = nv_or_alias(node, request.index)
    read_row(node, table, index)
    row, primary = (
        encode_nv(decode_nv(request.entry[:3]), wide_address_index=True),
        request.entry[3:],
    )
    if bool(primary) != (table == "aliases"):
        raise Failure
    if primary:
        row += (primary[1:] or NO_PRIMARY) if primary[0] == 0xFF else bytes([0, primary[0]])
    write_row(node, table, index, row)


def nv_or_alias(node: Node, index: int) -> tuple[str, int]:
    count = len(node.interface.nvs)
    return ("nvs", index) if index < count else ("aliases", index - count)


@_handles(expanded.QueryExpandedNv)
def _query_expanded_nv(request: expanded.QueryExpandedNv, node: Node, _: Arrival) -> bytes:
    return read_row(node, "nvs", request.index)


@_handles(expanded.UpdateExpandedNv)
def _update_expanded_nv(request: expanded.UpdateExpandedNv, node: Node, _: Arrival) -> None:
    write_row(node, "nvs", request.index, request.entry)


@_handles(expanded.QueryExpandedAlias)
def _query_expanded_alias(request: expanded.QueryExpandedAlias, node: Node, _: Arrival) -> bytes:
    return read_row(node, "aliases", request.index)


@_handles(expanded.UpdateExpandedAlias)
def _update_expanded_alias(request: expanded.UpdateExpandedAlias, node: Node, _: Arrival) -> None:
    write_row(node, "aliases", request.index, request.entry)


@_handles(expanded.QueryCommandSet)
def _query_command_set(_: expanded.QueryCommandSet, _node: Node, _arrival: Arrival) -> object:
    return expanded.CommandSet(version=2, capabilities=0x065D)


@_handles(management.NvFetch)
def _fetch(request: management.NvFetch, node: Node, _: Arrival) -> bytes:
    if not node.has_nv(request.index):
        raise Failure(Error.INVALID_NV_INDEX)
    return node.values[request.index]


@_handles(management.ReadMemory)
def _read_memory(request: management.ReadMemory, node: Node, _: Arrival) -> bytes:
    return node.read_memory(request.memory, request.offset, request.count)


@_handles(management.Wink)
def _wink(_: management.Wink, node: Node, _arrival: Arrival) -> None:
    node.wink()


@_handles(management.SetNodeMode)
def _set_mode(request: management.SetNodeMode, node: Node, _: Arrival) -> None:
    if request.mode in (Mode.OFFLINE, Mode.ONLINE):
        node.set_online(request.mode == Mode.ONLINE)
    elif request.mode != Mode.CHANGE_STATE:
        node.reset()
    elif request.state not in tuple(NodeState):
        raise Failure
    else:
        state = NodeState(request.state or 0)
        # It jumps into an application that is not there.
        node.crashed = node.state is NodeState.APPLICATIONLESS and state >= NodeState.CONFIGURED
        node.set_state(state)
