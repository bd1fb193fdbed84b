"""Neuron chips and their firmware: what an application image is linked for."""

from typing import NamedTuple

SERIES_6000 = range(36, 40)  # of the model numbers
FIRST_SOFTWARE_STACK = 112  # the chips come before it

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
        return f"chip model {self.model}{family} with firmware {self.firmware}"

    @property
    def config_offset(self) -> int:
        """The length of the read-only structure, which the configuration structure follows."""
        if self.model in SERIES_6000:
            return 0x2F
        return 0x2E if self.firmware >= 16 else 0x29 if self.firmware >= 6 else 0x24
