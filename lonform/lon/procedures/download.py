"""Loads an application image into a Neuron chip, by the seven steps of Appendix B."""

from collections.abc import Callable

from lonform.errors import NotVerified, Refused
from lonform.lon import procedures
from lonform.lon.device.application_image import ApplicationImage
from lonform.lon.device.interface import format_program_id
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.identification import read_identity
from lonform.lon.wire.management import Memory
from lonform.lon.wire.structures import Status
from lonform.lon.wire.tables import NodeState

_FIRST_SOFTWARE_STACK = 112  # of the model numbers; the chips come before it


async def download(
    device: Device, image: ApplicationImage, progress: Callable[[int], object]
) -> None:
    """Leaves the node unconfigured. Until the last step it is applicationless, so a download that
    is cut short shows as one that is needed. `progress` gets the bytes written so far.
    """
    await _require_neuron(device, await procedures.query_status(device))
    await procedures.set_offline(device)
    status = await procedures.query_status(device)
    if status.state is not NodeState.APPLICATIONLESS:
        await procedures.set_state(device, NodeState.APPLICATIONLESS)
    if status.bypass:
        await procedures.reset(device)
    device.facts.domains.clear()
    written = 0
    for address, data in image.records:
        if data:
            await procedures.write_memory(device, Memory.ABSOLUTE, address, data)
            written += len(data)
            progress(written)
        else:
            await procedures.reset(device)
    await procedures.recalculate_checksum(device, application=True)
    await procedures.set_state(device, NodeState.UNCONFIGURED)
    found = (await read_identity(device, await procedures.query_status(device))).program_id
    if found != image.program_id:
        raise NotVerified(f"after the download it reports program ID {format_program_id(found)}")


async def _require_neuron(device: Device, status: Status) -> None:
    # Without an application, the pointer that marks a host may just be erased memory.
    has_application = status.state is not NodeState.APPLICATIONLESS
    if status.model >= _FIRST_SOFTWARE_STACK or (
        has_application and (await read_identity(device, status)).host_based
    ):
        raise Refused(
            "it is host-based, so an image cannot be loaded into it",
            "Check its 'neuron_id' and 'type'.",
        )
