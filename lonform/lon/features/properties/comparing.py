"""What planning for a manifest and for a backup have in common."""

from collections.abc import Iterable
from contextlib import suppress

from lonform.engine.plan import Remark
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import (
    CFG_EXTERNAL,
    Catalog,
)
from lonform.lon.features.properties import self_installation
from lonform.lon.features.properties.planning import Difference
from lonform.lon.features.properties.record import SETTINGS, Record
from lonform.lon.features.properties.settings import Setting
from lonform.lon.state.observed import ObservedNode


def is_off(catalog: Catalog, setting: Setting) -> bool:
    return setting.property in catalog.switches and setting.applied_to(None) == CFG_EXTERNAL


def settings_of(device: ObservedNode) -> Record:
    return Record.of(device.application, SETTINGS)


def interface_of(node: DeclaredNode, found: ObservedNode) -> Interface:
    interface = node.interface or found.interface
    assert interface is not None, "a node without an application has a type"
    return self_installation.with_own_switches(interface, found.interface)


def add_unknown(difference: Difference, reasons: Iterable[str]) -> None:
    difference.goal.findings.unknown += [Remark(difference.address, why) for why in reasons]


def compare_all(difference: Difference, settings: list[Setting], problems: dict[str, str]) -> None:
    record = difference.record
    for setting in settings:
        if record.problem and record.value(difference.catalog, setting.property) is None:
            continue
        try:
            difference.compare(setting)
        except ValueError as error:  # the device's NV has another length than its type says
            problems[setting.name] = str(error)


def send_again(difference: Difference, settings: list[Setting]) -> None:
    """Those that the node holds already, since it is only taken along."""
    for setting in settings:
        current = difference.record.value(difference.catalog, setting.property)
        with suppress(ValueError):
            if setting.applied_to(current) == current:
                difference.send_again(setting)
