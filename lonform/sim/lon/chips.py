"""Which chip and firmware a simulated Neuron device has."""

from lonform.lon.device.interface import Interface
from lonform.lon.device.platforms import FIRST_SOFTWARE_STACK, SERIES_6000, Platform
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES
from lonform.sim.lon.self_identification import address_table_size

_MOST_IN_SIX_BITS = 62  # NVs or aliases, before firmware 16
_BY_AGE = (Platform(0, 13), Platform(32, 19), Platform(36, 21))


def can_hold(platform: Platform, interface: Interface) -> bool:
    """A made-up XIF file may name a chip that has no room for its tables."""
    if platform.model >= FIRST_SOFTWARE_STACK:
        return False
    if address_table_size(interface) > CLASSIC_ADDRESS_ENTRIES:
        return platform.model in SERIES_6000
    if platform.firmware < 6 and (interface.aliases or interface.message_tags):
        return False
    largest = max(len(interface.nvs), interface.aliases)
    return platform.firmware >= 16 or largest <= _MOST_IN_SIX_BITS


def oldest_chip_for(interface: Interface) -> Platform:
    return next(platform for platform in _BY_AGE if can_hold(platform, interface))
