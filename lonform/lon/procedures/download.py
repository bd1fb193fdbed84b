"""Loads an application image into a Neuron chip, by the seven steps of Appendix B."""

import logging
from collections.abc import Callable

from lonform.errors import NotVerified
from lonform.lon import procedures
from lonform.lon.device.application_image import ApplicationImage
from lonform.lon.device.interface import format_program_id
from lonform.lon.device.platforms import FIRST_SOFTWARE_STACK
from lonform.lon.procedures import download_checks as checks
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.identification import chip_of, read_identity
from lonform.lon.procedures.memory import read_memory
from lonform.lon.wire.diagnostics import ClearStatus
from lonform.lon.wire.management import Memory
from lonform.lon.wire.structures import READ_ONLY_ADDRESS, READ_ONLY_LENGTH
from lonform.lon.wire.tables import NodeState

_log = logging.getLogger(__name__)


async def download(
    device: Device, image: ApplicationImage, progress: Callable[[int], object]
) -> None:
    """Leaves the node unconfigured. Until the last step it is applicationless, so a download that
    is cut short shows as one that is needed. `progress` gets the bytes written so far.
    """
    if await _check_chip(device, image):
        _log.info("%s holds the whole image, and is only started", device.neuron_id.hex())
        await procedures.reset(device)
    else:
        await _stop_application(device)
        if image.protects:
            await device.call(ClearStatus())  # an old checksum error would pass for this image's
        await _write_records(device, image, progress)
    await procedures.recalculate_checksum(device, application=True)
    await procedures.set_state(device, NodeState.UNCONFIGURED)
    found = (await read_identity(device, await procedures.query_status(device))).program_id
    if found != image.program_id:
        raise NotVerified(f"after the download it reports program ID {format_program_id(found)}")


async def _check_chip(device: Device, image: ApplicationImage) -> bool:
    """Raises Refused if it cannot take the image. Returns whether all of it is written already."""
    status = await procedures.query_status(device)
    identity = await read_identity(device, status)
    # Without an application, the pointer that marks a host may just be erased memory.
    has_application = status.state is not NodeState.APPLICATIONLESS
    if status.model >= FIRST_SOFTWARE_STACK or (has_application and identity.host_based):
        raise checks.host_refusal()
    chip = chip_of(identity)
    _log.info("%s is %s, and the image is for %s", device.neuron_id.hex(), chip, image.platform)
    finishes = checks.awaits_its_start(
        image, chip, status.state, identity.program_id, status.error_name
    )
    # Protection hides the real version of a custom system image, which was checked before.
    is_hidden = finishes and chip.firmware is None
    reported = None if is_hidden else status.firmware_version
    checks.require_fit(image, chip, reported=reported, finishes=finishes)
    if finishes:
        # A power failure in an earlier write leaves 0xFF, which sets the protect bit too.
        held = await read_memory(device, Memory.READ_ONLY, 0, READ_ONLY_LENGTH)
        if any(image.memory.get(at, b) != b for at, b in enumerate(held, READ_ONLY_ADDRESS)):
            raise checks.protection_refusal()
    return finishes


async def _stop_application(device: Device) -> None:
    await procedures.set_offline(device)
    status = await procedures.query_status(device)
    if status.state is not NodeState.APPLICATIONLESS:
        await procedures.set_state(device, NodeState.APPLICATIONLESS)
    if status.bypass:
        await procedures.reset(device)
    device.facts.domains.clear()


async def _write_records(
    device: Device, image: ApplicationImage, progress: Callable[[int], object]
) -> None:
    written = 0
    for address, data in image.records:
        if data:
            await procedures.write_memory(device, Memory.ABSOLUTE, address, data)
            written += len(data)
            progress(written)
        else:
            await procedures.reset(device)
