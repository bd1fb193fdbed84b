"""The settings that a replacement gets from the device that it replaces."""

from contextlib import suppress

from lonform.lon.device.properties import Catalog, Property
from lonform.lon.device.template import Flag
from lonform.lon.features.properties.checks import is_calibration, is_portable
from lonform.lon.features.properties.planning import Difference
from lonform.lon.features.properties.record import SETTINGS, Record
from lonform.lon.features.properties.settings import Setting, apply_all, raw_setting
from lonform.lon.procedures.files import has_files, needs_transfer
from lonform.lon.state.observed import Donor


def inherit(difference: Difference, donor: Donor, declared: list[Setting]) -> list[Setting]:
    """The declared settings on top of the replaced device's, with notes on what comes of those."""
    catalog, record = difference.catalog, Record.of(donor.device.application, SETTINGS)
    can_transfer = difference.update.new.online or not needs_transfer(catalog.interface)
    settings, carried, lost, unread = list(declared), [], list[str](), list[str]()
    for prop in catalog.properties:
        name, own = catalog.name_of(prop), [s for s in declared if s.property == prop]
        data = record.value(catalog, prop) if is_portable(catalog, prop) else None
        if data and (prop.nv is not None or can_transfer):
            with suppress(ValueError):  # another length than the new device's type says
                merged, opposite = (
                    apply_all(own, {prop: value}).get(prop, value)
                    for value in (data, bytes(byte ^ 0xFF for byte in data))
                )
                if merged != opposite:  # or else the manifest decides all of it
                    settings = [s for s in settings if s not in own]
                    settings.append(raw_setting(catalog, name, prop, merged))
                    carried.append(catalog.label(prop))
        elif name and not own and _is_a_setting(catalog, prop):
            is_unread = record.problem and not data and is_portable(catalog, prop)
            (unread if is_unread else lost).append(catalog.label(prop))
    if record.problem and has_files(catalog.interface) and not catalog.has_template:
        unread.append("the properties in its files")
    if carried:
        difference.note(f"carried over from {donor.source}: {', '.join(carried)}")
    if lost:
        difference.note(f"not carried over from {donor.source}: {', '.join(lost)}")
    if unread:
        difference.note(
            f"not carried over from {donor.source}, which could not be read in full "
            f"({record.problem}): {', '.join(unread)}"
        )
    return settings


def _is_a_setting(catalog: Catalog, prop: Property) -> bool:
    """Whether it may differ between two devices, other than by what lonform and programs set."""
    is_its_own = prop.flags & (Flag.DEVICE_SPECIFIC | Flag.CONSTANT) == Flag.DEVICE_SPECIFIC
    return prop not in catalog.switches and (
        is_portable(catalog, prop) or is_its_own or is_calibration(prop)
    )
