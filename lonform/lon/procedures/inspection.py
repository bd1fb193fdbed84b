"""Reads one node whole: its status, identity, configuration and tables."""

from dataclasses import replace
from functools import partial

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.lon.procedures import ecs_lock, tables
from lonform.lon.procedures.configuration import read_configuration
from lonform.lon.procedures.descriptions import confirm_names
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.domain_entries import read_domain
from lonform.lon.procedures.identification import (
    Expected,
    Identified,
    chip_of,
    read_identity,
    read_interface,
)
from lonform.lon.procedures.key_matching import long_keys_of, match_keys
from lonform.lon.procedures.modes import query_status
from lonform.lon.procedures.network import Network
from lonform.lon.state.image import bound_entries, factory_tables
from lonform.lon.state.observed import ObservedNode, RawTables
from lonform.lon.wire.ecs_entries import load_address
from lonform.lon.wire.structures import ReadOnlyData, Status
from lonform.lon.wire.tables import (
    CLASSIC_ADDRESS_ENTRIES,
    NodeState,
    NvEntry,
    Tables,
    decode_domain,
    encode_nv,
    unbound_selector,
)


async def inspect_node(
    network: Network, device: Device, expected: Expected | None, *, is_read_back: bool = False
) -> ObservedNode:
    """It gets the NVs of `expected`, unless it describes other ones itself.

    A read-back asks only for the entries that steps have written since the last read. A node that
    has dropped out of service may have lost others, and is read whole.
    """
    status, answers = await query_status(device), device.facts.answers
    if device.facts.ecs_locked and not is_read_back:  # an unlocked device enumerates too
        await ecs_lock.find_lock(device)
    with (
        answers.recalling() if is_read_back and status.state.is_configured else answers.recording()
    ):
        return await _inspect(network, device, status, expected)


async def _inspect(
    network: Network, device: Device, status: Status, expected: Expected | None
) -> ObservedNode:
    device.access.forget()
    configuration = await read_configuration(device)
    identity = await read_identity(device, status)
    node = ObservedNode(
        neuron_id=device.neuron_id,
        program_id=identity.program_id,
        state=status.state,
        online=status.online,
        location=configuration.location,
        interface=None,
        tables=None,
        authenticate=configuration.authenticate,
        non_group_timer=configuration.non_group_timer,
        priority_slot=configuration.priority_slot,
        priority_slots=configuration.priority_slots,
        health=_health(status),
        chip=chip_of(identity),
        long_keys=await long_keys_of(network, device),
    )
    if status.state is NodeState.APPLICATIONLESS:
        return node
    read = partial(_with_tables, network, device, node, identity, expected)
    return await ecs_lock.either_way(device, read)


async def _with_tables(
    network: Network,
    device: Device,
    node: ObservedNode,
    identity: ReadOnlyData,
    expected: Expected | None,
) -> ObservedNode:
    records = [await read_domain(device, index) for index in range(identity.domains)]
    addresses = await tables.read_addresses(device, min(identity.address_entries, 1))
    device.prefer_own_domain()
    while True:  # twice at most: a description that was borrowed in error is then replaced
        identified = await read_interface(device, identity, expected, network.descriptions)
        interface = ecs_lock.with_whole_address_table(device, identified.interface)
        size = interface.extended_address_entries or interface.address_entries
        addresses += await tables.read_addresses(device, size, len(addresses))
        raw = RawTables(tuple(record.data for record, _ in records), tuple(addresses), (), ())
        decoded, raw = await _read_variables(device, identified._replace(interface=interface), raw)
        bound = {nv for _, _, nv, _ in bound_entries(decoded) if nv < len(decoded.nvs)}
        if await confirm_names(device, network.descriptions, bound):
            break
    keys = await match_keys(network, device, records)
    if not (expected and interface.nvs is expected.interface.nvs):
        interface = _with_directions(interface, decoded)
    stated = device.facts.capabilities
    return replace(
        node,
        ecs_locked=device.facts.ecs_locked,
        has_ecs=ecs_lock.has_ecs(device),
        is_wide_by_ecs=size > CLASSIC_ADDRESS_ENTRIES
        and not identified.interface.extended_address_entries,
        has_classic_commands=not (stated and stated.lowest_version),
        interface=network.site.with_resources(interface, expected and expected.interface),
        tables=decoded,
        raw=raw,
        keys=keys,
        is_self_identified=identified.own is not None,
        flipped=tuple(
            index
            for index, entry in enumerate(decoded.nvs)
            if identified.own_direction(index) == (not entry.output)
        ),
    )


async def _read_variables(
    device: Device, identified: Identified, raw: RawTables
) -> tuple[Tables, RawTables]:
    interface = identified.interface
    count = len(interface.nvs)
    access = tables.tables_of(device, count, is_wide=bool(interface.extended_address_entries))
    as_made = {
        nv.index: entry._replace(output=True) if identified.own_direction(nv.index) else entry
        for nv, entry in zip(interface.nvs, factory_tables(interface).nvs, strict=True)
        if not nv.is_empty_slot
    }
    found = await access.read_nvs(as_made)
    nvs = [found.get(index) or _empty_slot(index) for index in range(count)]
    aliases = await access.read_aliases(interface.aliases)
    decoded = Tables(
        tuple(map(decode_domain, raw.domains)),
        tuple(map(load_address, raw.addresses)),
        tuple(entry for entry, _ in nvs),
        tuple(entry for entry, _ in aliases),
    )
    return decoded, raw._replace(
        nvs=tuple(data for _, data in nvs), aliases=tuple(data for _, data in aliases)
    )


def _empty_slot(index: int) -> tuple[NvEntry, bytes]:
    entry = NvEntry(unbound_selector(index), False)
    return entry, encode_nv(entry)


def _with_directions(interface: Interface, decoded: Tables) -> Interface:
    """Self-identification leaves a static NV's direction to its table entry."""
    pairs = zip(interface.nvs, decoded.nvs, strict=True)
    nvs = (nv if nv.dynamic else replace(nv, output=entry.output) for nv, entry in pairs)
    return replace(interface, nvs=tuple(nvs))


def _health(status: Status) -> JsonObject:
    return {
        "last_error": status.error_name if status.error else "",
        "reset_cause": status.reset_cause_name,
        "transmission_errors": status.transmission_errors,
        "transaction_timeouts": status.transaction_timeouts,
        "receive_transactions_full": status.receive_transactions_full,
        "lost_messages": status.lost_messages,
        "missed_messages": status.missed_messages,
    }
