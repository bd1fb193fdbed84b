"""The fields of the configuration structure that are safe to change."""

from lonform.lon.procedures.access import AUTHENTICATION_BIT, WrongKey
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.domain_commands import domains_of, query_with_key
from lonform.lon.procedures.memory import read_memory, write_memory
from lonform.lon.wire.management import AfterWrite, Memory, WriteMemory
from lonform.lon.wire.structures import (
    CONFIGURATION_LENGTH,
    LOCATION_LENGTH,
    LOCATION_OFFSET,
    PRIORITY_SLOT_OFFSET,
    TIMER_AND_AUTHENTICATION_OFFSET,
    ConfigurationData,
    decode_configuration,
)
from lonform.lon.wire.tables import has_long_key

_TIMER_BITS = 0xF0
_THROUGH_PRIORITY_SLOTS = PRIORITY_SLOT_OFFSET + 2 - LOCATION_OFFSET


async def read_configuration(device: Device) -> ConfigurationData:
    """In one read: the channel ID and the transceiver's parameters are left zero."""
    await device.access.establish()
    part = await read_memory(device, Memory.CONFIGURATION, LOCATION_OFFSET, _THROUGH_PRIORITY_SLOTS)
    settings = await _read_settings(device) if device.escape else device.access.settings
    data = (bytes(LOCATION_OFFSET) + part).ljust(CONFIGURATION_LENGTH - 1, b"\0")
    return decode_configuration(data + bytes([settings]))


async def set_location(device: Device, location: bytes) -> None:
    await _write(device, LOCATION_OFFSET, location.ljust(LOCATION_LENGTH, b"\0")[:LOCATION_LENGTH])


async def set_priority_slot(device: Device, slot: int) -> None:
    """It takes effect at the next reset."""
    await _write(device, PRIORITY_SLOT_OFFSET, bytes([slot]))


async def set_non_group_timer(device: Device, code: int) -> None:
    await _change_settings(device, _TIMER_BITS, code << 4, "the non-group timer")


async def set_authentication(device: Device, on: bool) -> None:
    """Refuses to switch it on while the node's key is one that the manifest does not give."""
    await device.access.establish()
    if on and device.access.key is None:
        await _require_known_key(device)
    device.access.expect(on)
    bit = AUTHENTICATION_BIT if on else 0
    await _change_settings(device, AUTHENTICATION_BIT, bit, "the authentication bit")


async def _require_known_key(device: Device) -> None:
    records = [await query_with_key(device, i) for i in sorted({0, *device.facts.domains})]
    if any(has_long_key(record.data) for record in records):
        if has_long_key(records[0].data) and device.access.was_given(
            await domains_of(device).query_long_key(0)
        ):
            return
        raise WrongKey(
            "the manifest lacks its 96-bit key, so authentication would lock lonform out",
            "Plan again.",
        )
    if any(record.entry and device.access.was_given(record.key) for record in records):
        return
    raise WrongKey(
        "it has no key that the manifest gives, so authentication would lock lonform out",
        "Give its domain a 'key', and apply again.",
    )


async def _read_settings(device: Device) -> int:
    return (await read_memory(device, Memory.CONFIGURATION, TIMER_AND_AUTHENTICATION_OFFSET, 1))[0]


async def _change_settings(device: Device, mask: int, bits: int, what: str) -> None:
    settings = await _read_settings(device) & ~mask | bits

    async def holds() -> bool:
        device.access.forget()
        return await _read_settings(device) == settings

    command = WriteMemory(
        Memory.CONFIGURATION,
        TIMER_AND_AUTHENTICATION_OFFSET,
        bytes([settings]),
        AfterWrite.CONFIGURATION_CHECKSUM,
    )
    await device.write(command, holds, f"{what} does not read back as written")


async def _write(device: Device, offset: int, data: bytes) -> None:
    # Without the checksum in the same message, the node goes unconfigured.
    form = AfterWrite.CONFIGURATION_CHECKSUM
    await write_memory(device, Memory.CONFIGURATION, offset, data, form=form)
