"""Talking to routers: read both sides, and carry out one step with its read-back."""

from lonform.engine.plan import JsonObject, Step
from lonform.errors import DeviceError, LonformError, NotVerified, Refused, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.topology import RESOURCE_PREFIX, Router, Side, Topology
from lonform.lon.features.routers.planner import bars_the_way
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.network import Network
from lonform.lon.state.routers import Forwarding, RouterState, SideDomain, SideState
from lonform.lon.wire.frames import NEURON_ID_LENGTH
from lonform.lon.wire.management import AfterWrite, Memory
from lonform.lon.wire.router import (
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
from lonform.lon.wire.tables import NodeState


class NotARouter(Refused):
    """The device is an ordinary node."""


async def read_routers(topology: Topology, network: Network) -> JsonObject:
    """Outwards, so that no time goes on waiting for those behind one that passes nothing."""
    states: dict[str, RouterState] = {}
    for name, router in topology.routers.items():
        if router.awaits_hardware:
            continue
        barring = [n for n in router.upstream if bars_the_way(topology.routers[n], states)]
        try:
            if barring:
                raise Unreachable(f"it is behind router '{barring[0]}', which is not set up")
            sides = {s.channel: await _read_declared_side(network, router, s) for s in router.sides}
            states[name] = RouterState(sides=sides)
        except DeviceError as error:
            states[name] = RouterState(unreadable=str(error))
    return {name: state.model_dump(mode="json") for name, state in states.items()}


def _device(network: Network, router: Router, channel: str) -> Device:
    near = router.near
    assert near.neuron_id is not None
    device = network.device(near.neuron_id, near.memberships[0].domain)
    return device if channel == near.channel else device.far_side()


async def _read_declared_side(network: Network, router: Router, side: Side) -> SideState:
    device = _device(network, router, side.channel)
    try:
        found = await read_side(device)
    except Unreachable as error:
        remedy = "Check its power, and that each 'neuron_id' stands with the right channel."
        raise Unreachable(f"its '{side.channel}' side: {error.message}", remedy) from error
    if bytes.fromhex(found.neuron_id) != side.neuron_id:
        message = f"its '{side.channel}' side has the Neuron ID {found.neuron_id}"
        raise Refused(message, "Correct that side's 'neuron_id'.")
    return found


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
    )


async def _read_table(device: Device, domain: int, stored: bool) -> Forwarding:
    found: dict[bool, frozenset[int]] = {False: frozenset(), True: frozenset()}
    for groups in found:
        for number in range(SEGMENTS):
            data = await device.call(ReadTableSegment(Segment(groups, domain, number, stored).byte))
            found[groups] |= decode_segment(number, data)
    return Forwarding(subnets=found[False], groups=found[True])


async def run_step(topology: Topology, network: Network, step: Step) -> None:
    router, data = topology.routers[step.device.removeprefix(RESOURCE_PREFIX)], step.data
    device = _device(network, router, data["channel"])
    match step.action:
        case "write_forwarding":
            await _write_segment(device, data["segment"], bytes.fromhex(data["bits"]))
        case "write_algorithm":
            value = bytes([Algorithm[data["algorithm"].upper()]])
            form = AfterWrite.CONFIGURATION_CHECKSUM
            await procedures.write_memory(
                device, Memory.CONFIGURATION, ALGORITHM_OFFSET, value, form=form
            )
        case "write_domain" if data["domain"]:
            entry = SideDomain.model_validate(data["domain"]).entry
            await procedures.update_domain(device, data["index"], entry)
        case "write_domain":
            await procedures.leave_domain(device, data["index"])
        case "checksum":
            await procedures.recalculate_checksum(device)
        case "set_state":
            await procedures.set_state(device, NodeState[data["state"].upper()])
        case "reset":
            await procedures.reset(device)
        case "reload":
            await device.call(SetRouterMode(RouterMode.RELOAD))
            await _confirm_tables(device, data["tables"])
            await network.announce_changes()
        case "online":
            await _go_online(device, Algorithm[data["algorithm"].upper()])
            await _confirm_tables(device, data["tables"])
            await network.announce_changes()
        case _:
            raise LonformError(f"a router has no step '{step.action}'", "Make the plan again.")


async def _require_readable(device: Device) -> None:
    """Asked anew, so that no plan, however it was made, can disable a router."""
    if (await procedures.query_status(device)).firmware_version < FIRST_READABLE_FIRMWARE:
        raise Refused("its firmware is too old to have its forwarding tables read back")


async def _write_segment(device: Device, segment: int, bits: bytes) -> None:
    await _require_readable(device)
    await device.call(WriteTableSegment(segment, bits))
    stored = Segment.from_byte(segment)._replace(stored=True)
    if await device.call(ReadTableSegment(stored.byte)) != bits:
        raise NotVerified("the forwarding table reads back differently from what was written")


async def _go_online(device: Device, algorithm: Algorithm) -> None:
    await procedures.set_online(device)
    status = await device.call(QueryRouterStatus())
    if status.algorithm is not algorithm or status.mode is RouterMode.TEMPORARY_BRIDGE:
        raise NotVerified(f"it does not route as a {algorithm.name.lower()} router")


async def _confirm_tables(device: Device, tables: JsonObject) -> None:
    for index, table in tables.items():
        await _require_readable(device)
        if await _read_table(device, int(index), False) != Forwarding.model_validate(table):
            raise NotVerified("the forwarding tables in use differ from those that were stored")
