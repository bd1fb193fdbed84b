"""Leaves a node or a router as well as can be after one of its steps has failed.

A device goes back into service only if its tables are wholly the old ones or wholly the new ones.
Those are states that the gate has judged. One that is half written stays out, and is named.
"""

from collections.abc import Sequence

from lonform.engine.system import Aftermath
from lonform.errors import DeviceError
from lonform.lon import procedures, steps
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.declared.topology import Router
from lonform.lon.features.programs.reading import read_blocks
from lonform.lon.features.properties.feature import Properties
from lonform.lon.plan.table_writes import table_writes
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_node
from lonform.lon.procedures.routers import read_side, side_device
from lonform.lon.state.nv_types import recorded_types
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.programs import holdings_of, running_types
from lonform.lon.state.routers import SideState
from lonform.lon.state.wording import side_state_text
from lonform.lon.steps import LonStep
from lonform.lon.wire.tables import NodeState

_ROUTER_WRITES = steps.WriteDomain | steps.WriteKey | steps.WriteForwarding | steps.WriteAlgorithm
_RETYPING = steps.ChangeProgram | steps.WriteProperties | steps.ConfirmTypes


def is_left_out_of_service(begun: Sequence[LonStep]) -> bool:
    """Whether a device that has got this far must be taken to be offline or unconfigured."""
    stopped: dict[str | None, bool] = {}  # by side
    for step in begun:
        match step.operation:
            case steps.GoOffline() | steps.SetState(NodeState.UNCONFIGURED):
                stopped[step.channel] = True
            case steps.GoOnline() | steps.StartRouting() if step is not begun[-1]:
                stopped[step.channel] = False
    return any(stopped.values())


async def revive_node(
    network: Network, node: DeclaredNode, before: ObservedNode, undone: Sequence[LonStep]
) -> Aftermath:
    device = network.device(before.neuron_id)
    now = await read_node(network, device, node)
    if now.state is not NodeState.CONFIGURED:
        return Aftermath(True, f"it is left {now.state.name.lower().replace('_', ' ')}")
    operations = [step.operation for step in undone]
    is_untouched = now.tables == before.tables and before.online
    is_finished = not any(isinstance(each, steps.TableWrite) for each in operations)
    if not is_untouched and not (is_finished and steps.GoOnline() in operations):
        await procedures.set_offline(device)
        return Aftermath(True, "its tables are half written, so it is left offline")
    await _go_online(device)
    return Aftermath(False, f"it is back online with its {'old' if is_untouched else 'new'} tables")


def has_unbound_for_nothing(failed: LonStep) -> bool:
    """Whether the step's visit may have unbound NVs for a retyping that has not come about."""
    return isinstance(failed.operation, _RETYPING) and failed.visit.endswith("/prepare")


async def writes_to_rebind(
    network: Network, node: DeclaredNode, before: ObservedNode
) -> list[steps.Operation]:
    """After a failed retyping, the way back to the tables that the old types ran with.

    There is none unless the NVs have those types again. No peer has changed by then.
    """
    device = network.device(before.neuron_id)
    now = await read_node(network, device, node)
    if not (now.interface and now.tables and before.tables) or now.tables == before.tables:
        return []
    holdings = (
        holdings_of(before.application),
        holdings_of(await read_blocks(device, now.interface, now)),
    )
    old, new = ({b: running_types(h, now.interface) for b, h in each.items()} for each in holdings)
    if old != new:
        return []
    held = {index: each.type for index, each in recorded_types(before.application).items()}
    if held and await Properties(network.site).read_types(device, node, now) != held:
        return []
    count, is_wide = len(now.tables.nvs), bool(now.interface.extended_address_entries)
    writes = table_writes(now.tables, before.tables, in_service=True)
    rebinding = [steps.table_write(write, count, is_wide) for write in writes]
    return [steps.GoOffline(), *rebinding, steps.RecalculateChecksum(), steps.GoOnline()]


async def revive_router(
    network: Network, router: Router, before: dict[str, SideState], undone: Sequence[LonStep]
) -> Aftermath:
    devices = {side.channel: side_device(network, router, side.channel) for side in router.sides}
    now = {channel: await read_side(device) for channel, device in devices.items()}
    is_finished = not any(isinstance(step.operation, _ROUTER_WRITES) for step in undone)
    # A power cut may have taken writes that were read back.
    is_finished &= all(side.has_joined(0) or side.has_joined(1) for side in now.values())
    is_untouched = all(
        before[c].online and (side.domains, side.stored) == (before[c].domains, before[c].stored)
        for c, side in now.items()
    )
    stopped = [channel for channel, side in now.items() if not side.online]
    cut_off = f"what lies behind it is cut off, from channel '{router.far.channel}' on"
    if not stopped:
        is_split = len({frozenset(a[0] for a in side.addresses) for side in now.values()}) > 1
        return (
            Aftermath(True, f"its sides are in different domains, so {cut_off}")
            if is_split
            else Aftermath()
        )
    if not (is_finished or is_untouched):
        state = side_state_text(now[stopped[0]])
        return Aftermath(True, f"its '{stopped[0]}' side is left {state}, so {cut_off}")
    try:
        for channel in stopped:  # the near side first, as it answers challenges for both
            await procedures.recalculate_checksum(devices[channel])
            await procedures.set_state(devices[channel], NodeState.CONFIGURED)
        for channel in reversed(devices):
            await procedures.reset(devices[channel])
            await procedures.set_online(devices[channel])
    except DeviceError as error:
        return Aftermath(True, f"it could not be brought back online ({error}), so {cut_off}")
    return Aftermath(False, f"it is back online with its {'old' if is_untouched else 'new'} tables")


async def _go_online(device: Device) -> None:
    await procedures.recalculate_checksum(device)
    await procedures.set_online(device)
