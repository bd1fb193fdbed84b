"""Carries out one step that sets properties."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from lonform.engine.plan import JsonObject
from lonform.errors import Refused
from lonform.lon import procedures
from lonform.lon.device.template import Flag
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.settings import apply_all, resolve
from lonform.lon.features.properties.store import PropertyStore
from lonform.lon.procedures import node_object
from lonform.lon.procedures.device import Device
from lonform.lon.steps import WriteProperties
from lonform.lon.wire.tables import NodeState


async def write_properties(
    device: Device,
    store: PropertyStore,
    step: WriteProperties,
    back_up: Callable[[JsonObject], None],
    was_read: bool,
) -> str | None:
    """`back_up` gets the old values first: a node that did not run could not tell them earlier.

    Unless `was_read`, the plan has not seen its files, nor whether their blocks are disabled.
    """
    catalog = store.catalog
    try:
        settings = [resolve(catalog, *entry) for entry in step.values.items()]
        properties = list(dict.fromkeys(setting.property for setting in settings))
        current = dict(zip(properties, await store.read(properties), strict=True))
        wanted = apply_all(settings, current)
    except ValueError as error:
        raise Refused(f"{', '.join(step.values)} cannot be set: {error}") from None
    old = {catalog.name_of(prop): data.hex() for prop, data in current.items()}
    back_up(Record(store.layout if store.files else None, old).as_json())
    async with _taking_updates(device, any(prop.nv is not None for prop in wanted)):
        changed = await store.write(wanted, current, sends_every_nv=True)
    for block in () if was_read else store.blocks_stopped_for(wanted):
        await node_object.enable_if_disabled(device, catalog.interface, block)
    if any(prop.flags & Flag.RESET for prop in changed) and not step.reset_follows:
        await _reset_in_place(device)
        return "it was reset, as a property's flags demand"
    return None


@asynccontextmanager
async def _taking_updates(device: Device, is_needed: bool) -> AsyncIterator[None]:
    """A Neuron chip stores an NV update while soft offline, and in no state but configured."""
    state = (await procedures.query_status(device)).state if is_needed else NodeState.CONFIGURED
    if state is NodeState.CONFIGURED:
        yield
        return
    await procedures.set_state(device, NodeState.CONFIGURED)
    try:
        await procedures.set_offline(device)
        yield
    finally:
        await procedures.set_state(device, state)


async def _reset_in_place(device: Device) -> None:
    """For a flag that only the device's template showed, so that the plan has no reset."""
    was_online = (await procedures.query_status(device)).online
    await procedures.recalculate_checksum(device)
    await procedures.wait_until_stored(device)
    await procedures.reset(device)
    await (procedures.set_online if was_online else procedures.set_offline)(device)
