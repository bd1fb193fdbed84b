"""Talking to a router's two sides. Each write is read back."""

from collections.abc import Mapping
from dataclasses import replace

from lonform.errors import DeviceError, NotVerified, Refused, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.topology import Router, Side
from lonform.lon.procedures.access import AUTHENTICATION_BIT
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.key_matching import long_keys_of, match
from lonform.lon.procedures.keys import proven_key
from lonform.lon.procedures.network import Network
from lonform.lon.state.keys import KeyMatch
from lonform.lon.state.routers import Forwarding, RouterState, SideDomain, SideState
from lonform.lon.wire.authentication import is_long
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.lon.wire.management import AfterWrite, Memory
from lonform.lon.wire.router import (
    ALGORITHM_BITS,
    ALGORITHM_OFFSET,
    FIRST_READABLE_FIRMWARE,
    SEGMENTS,
    Algorithm,
    QueryRouterStatus,
    ReadTableSegment,
    RouterMode,
    Segment,
    SetRouterMode,
    WriteTableSegment,
    decode_segment,
)
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET


class NotARouter(Refused):
    """The device is an ordinary node."""


async def read_router(network: Network, router: Router) -> RouterState:
    try:
        sides = {s.channel: await _read_declared_side(network, router, s) for s in router.sides}
    except DeviceError as error:
        return RouterState(unreadable=str(error))
    state = RouterState(sides=sides)
    network.paths.note(router.name, state)
    return state


def side_device(network: Network, router: Router, channel: str) -> Device:
    network.paths.note(router.name, None)  # whoever has the handle may change the router
    near = router.near
    assert near.neuron_id is not None
    device = network.device(near.neuron_id, near.memberships[0].domain)
    device.store_seconds = router.model.store_seconds
    if channel == near.channel:
        return device
    return replace(
        device.far_side(), domain_keys=device.domain_keys, store_seconds=device.store_seconds
    )


async def _read_declared_side(network: Network, router: Router, side: Side) -> SideState:
    device = side_device(network, router, side.channel)
    try:
        found = await read_side(device)
    except Unreachable as error:
        remedy = "Check its power, and that each 'neuron_id' stands with the right channel."
        raise Unreachable(f"its '{side.channel}' side: {error.message}", remedy) from error
    if bytes.fromhex(found.neuron_id) != side.neuron_id:
        message = f"its '{side.channel}' side has the Neuron ID {found.neuron_id}"
        raise Refused(message, "Correct that side's 'neuron_id'.")
    if not found.authenticate:
        return found
    outdated = await _outdated_keys(network, device, found)
    long_keys = await long_keys_of(network, device)
    keys = {"has_previous_key": bool(outdated), "outdated_keys": outdated, "long_keys": long_keys}
    return found.model_copy(update=keys)


async def _outdated_keys(network: Network, device: Device, side: SideState) -> tuple[int, ...]:
    """Only a challenge tells that, so only of the near side. It alone checks lonform's key."""
    if not (network.previous_keys or any(map(is_long, network.keys.values()))):
        return ()
    outdated = []
    for index, domain in enumerate(side.domains):
        if domain and domain.entry.id in network.keys:
            held = await proven_key(device, index, domain.entry)
            verdict = match(network, device, domain.entry, held) if held else KeyMatch.OTHER
            outdated += [index] if verdict.is_given and verdict is not KeyMatch.CURRENT else []
    return tuple(outdated)


async def read_side(device: Device) -> SideState:
    status = await procedures.query_status(device)
    await device.access.establish()
    try:
        routing = await device.call(QueryRouterStatus())
    except Refused as error:
        raise NotARouter("it does not answer as a router", "Check its 'neuron_id'.") from error
    neuron_id = await procedures.read_memory(device, Memory.READ_ONLY, 0, NEURON_ID_LENGTH)
    first, second = [await procedures.query_domain(device, index) for index in (0, 1)]
    stored = active = None
    if status.firmware_version >= FIRST_READABLE_FIRMWARE:
        stored = await _read_table(device, 0, True), await _read_table(device, 1, True)
        active = stored  # what a learning router has learnt is no setting, and keeps changing
        if routing.algorithm is not Algorithm.LEARNING:
            active = await _read_table(device, 0, False), await _read_table(device, 1, False)
    return SideState(
        neuron_id=neuron_id.hex().upper(),
        firmware=status.firmware_version,
        state=status.state,
        online=status.online,
        algorithm=routing.algorithm,
        bridging=routing.mode is RouterMode.TEMPORARY_BRIDGE,
        domains=(first and SideDomain.of(first), second and SideDomain.of(second)),
        stored=stored,
        active=active,
        authenticate=await _authenticates(device),
    )


async def _authenticates(device: Device) -> bool:
    settings = device.access.settings
    if device.escape:
        settings = await _read_configuration_byte(device, TIMER_AND_AUTHENTICATION_OFFSET)
    return bool(settings & AUTHENTICATION_BIT)


async def _read_configuration_byte(device: Device, offset: int) -> int:
    return (await procedures.read_memory(device, Memory.CONFIGURATION, offset, 1))[0]


async def _read_table(device: Device, domain: int, stored: bool) -> Forwarding:
    found: dict[bool, frozenset[int]] = {False: frozenset(), True: frozenset()}
    for groups in found:
        for number in range(SEGMENTS):
            data = await device.call(ReadTableSegment(Segment(groups, domain, number, stored).byte))
            found[groups] |= decode_segment(number, data)
    return Forwarding(subnets=found[False], groups=found[True])


async def set_algorithm(device: Device, algorithm: Algorithm) -> None:
    """It takes full effect at the next reset."""
    others = await _read_configuration_byte(device, ALGORITHM_OFFSET) & ~ALGORITHM_BITS
    value, form = bytes([others | algorithm]), AfterWrite.CONFIGURATION_CHECKSUM
    await procedures.write_memory(device, Memory.CONFIGURATION, ALGORITHM_OFFSET, value, form=form)


async def reload_tables(device: Device, expected: Mapping[int, Forwarding]) -> None:
    await device.call(SetRouterMode(RouterMode.RELOAD))
    await _confirm_tables(device, expected)


async def _require_readable(device: Device) -> None:
    """Asked anew, so that no plan, however it was made, can disable a router."""
    if (await procedures.query_status(device)).firmware_version < FIRST_READABLE_FIRMWARE:
        raise Refused("its firmware is too old to have its forwarding tables read back")


async def write_segment(device: Device, segment: int, bits: bytes) -> None:
    await _require_readable(device)
    await device.call(WriteTableSegment(segment, bits))
    stored = Segment.from_byte(segment)._replace(stored=True)
    if await device.call(ReadTableSegment(stored.byte)) != bits:
        raise NotVerified("the forwarding table reads back differently from what was written")


async def start_routing(
    device: Device, algorithm: Algorithm, expected: Mapping[int, Forwarding]
) -> None:
    await procedures.set_online(device)
    status = await device.call(QueryRouterStatus())
    if status.algorithm is not algorithm or status.mode is RouterMode.TEMPORARY_BRIDGE:
        raise NotVerified(f"it does not route as a {algorithm.name.lower()} router")
    await _confirm_tables(device, expected)


async def _confirm_tables(device: Device, expected: Mapping[int, Forwarding]) -> None:
    for index, table in expected.items():
        await _require_readable(device)
        if await _read_table(device, index, False) != table:
            raise NotVerified("the forwarding tables in use differ from those that were stored")
