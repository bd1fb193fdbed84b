"""Chips and host stacks by their model numbers, and what an application image is linked for."""

from typing import NamedTuple

SERIES_6000 = range(36, 40)  # of the model numbers
FIRST_SOFTWARE_STACK = 112  # the chips come before it
LON_STACK_EX = (0x72, 0x80)
EX_MODELS = (0x70, *LON_STACK_EX)  # with its forerunner
DX_MODELS = (0x74, 0xA8, 0xD0)  # LON Stack DX 2, 4 and 1
FIRST_CUSTOM_VERSION = 64  # from here on, a version is that of a maker's own system image

# Their images have records for serial flash, whose commands no source that was found gives.
NO_SERIES_6000 = "an image cannot be loaded into a series 6000 chip"
USE_THE_MAKERS_TOOL = "Load it with its maker's tool, and remove 'image'."

_FAMILIES = {
    range(3): "3150",
    range(8, 17): "3120",
    range(17, 18): "3170",
    range(32, 34): "series 5000",
    SERIES_6000: "series 6000",
}


class Platform(NamedTuple):
    model: int
    firmware: int

    def __str__(self) -> str:
        family = "".join(f" ({name})" for span, name in _FAMILIES.items() if self.model in span)
        firmware = f" with firmware {self.firmware}" if self.firmware else ""
        return f"chip model {self.model}{family}{firmware}"

    @property
    def config_offset(self) -> int:
        """The length of the read-only structure, which the configuration structure follows."""
        if self.model in SERIES_6000:
            return 0x2F
        return 0x2E if self.firmware >= 16 else 0x29 if self.firmware >= 6 else 0x24
