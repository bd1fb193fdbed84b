"""Whether a chip can take an image. A plan asks first, and the download again before it writes."""

from lonform.errors import Refused
from lonform.lon.device.application_image import ApplicationImage
from lonform.lon.device.platforms import (
    FIRST_CUSTOM_VERSION,
    FIRST_SOFTWARE_STACK,
    NO_SERIES_6000,
    SERIES_6000,
    USE_THE_MAKERS_TOOL,
    Platform,
)
from lonform.lon.state.observed import Chip
from lonform.lon.wire.structures import ERROR_NAMES
from lonform.lon.wire.tables import NodeState

_DAMAGED_APPLICATION = ERROR_NAMES[152]


def host_refusal() -> Refused:
    return Refused(
        "it is host-based, so an image cannot be loaded into it",
        "Check its 'neuron_id' and 'type'.",
    )


def protection_refusal() -> Refused:
    return Refused(
        "its application is write-protected, so no image can be loaded over the network",
        "Check its 'neuron_id' and 'type', or ask its maker how to erase it.",
    )


def require_fit(
    image: ApplicationImage, chip: Chip, *, reported: int | None = None, finishes: bool = False
) -> None:
    """Raises Refused unless the chip takes the image and can run it, as far as both are known.

    `reported` is the version in Query Status, which a custom system image has of its own.
    """
    if chip.model >= FIRST_SOFTWARE_STACK:
        raise host_refusal()
    if chip.model in SERIES_6000:
        raise Refused(f"it is chip model {chip.model}, and {NO_SERIES_6000}", USE_THE_MAKERS_TOOL)
    if chip.protected and not finishes:
        raise protection_refusal()
    if (linked := image.platform) is None:
        return
    firmware = reported if linked.firmware >= FIRST_CUSTOM_VERSION else chip.firmware or reported
    if linked != (chip.model, linked.firmware if firmware is None else firmware):
        own = Platform(chip.model, firmware or chip.firmware or 0)
        raise Refused(
            f"it is {own}, and its type's image is linked for {linked}",
            "Check its 'neuron_id' and 'type', or get the build for this chip from its maker.",
        )


def awaits_its_start(
    image: ApplicationImage, chip: Chip, state: NodeState, program_id: bytes, last_error: str
) -> bool:
    """Whether a download was cut short after its last write, which protects the chip.

    It cannot be redone, only finished. A chip that has lost its application by a checksum error
    looks the same but for that error, and must not be started.
    """
    is_stopped = state is NodeState.APPLICATIONLESS and last_error != _DAMAGED_APPLICATION
    return is_stopped and chip.protected and image.protects and program_id == image.program_id
