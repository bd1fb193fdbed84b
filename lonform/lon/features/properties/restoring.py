"""The way back to the properties that a backup holds."""

from dataclasses import replace

from lonform.engine.plan import Remark
from lonform.errors import Malformed
from lonform.lon.declared.site import Site
from lonform.lon.device.changeable import (
    is_nv_type,
)
from lonform.lon.device.properties import (
    CFG_EXTERNAL,
    Property,
    catalog_for,
)
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.properties import self_installation
from lonform.lon.features.properties.checks import resolve_node
from lonform.lon.features.properties.comparing import (
    add_unknown,
    compare_all,
    interface_of,
    is_off,
    settings_of,
)
from lonform.lon.features.properties.heirs import with_heirs
from lonform.lon.features.properties.planning import Difference, address_of
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.retyping import (
    mark_retyping,
)
from lonform.lon.features.properties.settings import Setting, raw_setting
from lonform.lon.features.properties.store import blocks_to_disable
from lonform.lon.procedures.files import needs_transfer
from lonform.lon.state.nv_types import recorded_types
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.wording import few
from lonform.manifest.unit_system import UnitSystem


def add_restored(
    site: Site, goal: Goal, update: NodeUpdate, former: ObservedNode, only_types: bool = False
) -> None:
    record, interface = (
        Record.of(update.found.application),
        interface_of(update.declared, update.found),
    )
    backup = _backed_up(former, record)
    try:
        catalog = backup.catalog(interface) if backup.values else catalog_for(interface)
    except Malformed as error:
        reason = f"they cannot be restored: {error}"
        goal.findings.unknown.append(Remark(address_of(update.resource), reason))
        catalog, backup, record = catalog_for(interface), Record(), Record()
    difference = Difference(
        goal, update, catalog, replace(record, problem=""), UnitSystem.of(site.source)
    )
    declared = resolve_node(site, update.declared, catalog, is_whole=False).settings
    left_on = {s.property for s in declared if not is_off(catalog, s)}
    switches = [prop for prop in catalog.switches if prop not in left_on]
    own = {catalog.name_of(prop) for prop in switches}
    if missing := [name for name in record.values if name not in {*backup.values, *own}]:
        difference.note(f"the backup has no value for {few(missing)}, so that stays as it is")
    problems: dict[str, str] = {}
    settings = _restorable(difference, backup, switches)
    if only_types:
        types = [setting for setting in settings if is_nv_type(setting.property)]
        settings = with_heirs(difference, types, settings)
    compare_all(difference, settings, problems)
    stopped = set(record.disabled).difference(Record.of(former.application).disabled)
    needed = (block for each in settings for block in blocks_to_disable(catalog, each.property))
    difference.enable(sorted(stopped.intersection(needed)))
    for prop in switches:
        _restore_switch(site, difference, prop, former)
    difference.add_to_goal("restore")
    mark_retyping(difference, interface)
    if backup.values or switches:
        goal.findings.resources.append(difference.address)
    add_unknown(difference, (f"{name}: {why}" for name, why in problems.items()))


def _restore_switch(
    site: Site, difference: Difference, prop: Property, former: ObservedNode
) -> None:
    """It goes off wherever the restore would otherwise not last, and never back on."""
    then, now = (
        self_installation.value_in(self_installation.read_of(device), prop)
        for device in (former, difference.update.found)
    )
    if then == CFG_EXTERNAL or difference.update.goes_offline or difference.has_offline_work:
        self_installation.switch_off(difference, prop, None, site)
    if then not in (None, CFG_EXTERNAL) and now == CFG_EXTERNAL:
        difference.note(
            f"{difference.catalog.name_of(prop)} stays CFG_EXTERNAL, unlike in the backup: "
            "with self-installation on, the device would drop the restored tables"
        )


def needs_its_types(goal: Goal, update: NodeUpdate, former: ObservedNode) -> bool:
    """A node that goes back for the sake of a binding needs the types that its NVs had then."""
    then, now = (recorded_types(each.application) for each in (former, update.found))
    return then != now and goal.includes(address_of(update.resource), is_needed=True)


def _backed_up(former: ObservedNode, now: Record) -> Record:
    """What is declared today may not have been then."""
    backup, undeclared = Record.of(former.application), settings_of(former)
    since = {name: data for name, data in undeclared.values.items() if name in now.values}
    return Record(backup.layout or undeclared.layout, since | backup.values)


def _restorable(difference: Difference, backup: Record, but: list[Property]) -> list[Setting]:
    goal, update, catalog = difference.goal, difference.update, difference.catalog
    # An NV is written after the tables, unless the node leaves service.
    takes_updates = goal.hears(update.new if update.new.is_configured else update.old)
    runs = goal.runs(update.old) or goal.runs(update.new) or not needs_transfer(catalog.interface)
    settings, left = [], []
    for name in backup.values:
        for prop in catalog.named(name)[:1]:
            if prop in but or not (data := backup.value(catalog, prop)):
                continue
            if runs if prop.nv is None else takes_updates:
                settings.append(raw_setting(catalog, name, prop, data))
            elif difference.record.value(catalog, prop) != data:
                left.append(name)
    if left:
        difference.note(
            f"{few(left)} cannot be restored, since the node does not run in a declared domain"
        )
    return settings
