"""Configuration properties as a feature: declared ones, restored ones, and inherited ones."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from lonform.engine.plan import JsonObject, Remark
from lonform.errors import DeviceError, Diagnostic, Malformed
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.declared.values import RAW
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.device.template import Flag
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.properties.checks import check_properties, is_portable, resolve_node
from lonform.lon.features.properties.planning import Difference
from lonform.lon.features.properties.record import SETTINGS, Record, read_record
from lonform.lon.features.properties.settings import Setting, apply_all, split
from lonform.lon.features.properties.store import PropertyStore, Templates, is_readable
from lonform.lon.features.properties.writing import write_properties
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files import has_files, needs_transfer
from lonform.lon.state.observed import Donor, ObservedNetwork, ObservedNode
from lonform.lon.state.wording import few
from lonform.lon.steps import WriteProperties


class Properties(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._templates: Templates = {}

    def check(self) -> list[Diagnostic]:
        return list(check_properties(self._site))

    def resources(self, node: DeclaredNode) -> list[str]:
        return [_address(node.resource)] if node.model.properties else []

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """Only what is declared: a whole value file would take minutes on a large site."""
        if not node.model.properties or node.is_absent:
            return {}
        return await self._read(device, node, found, ())

    async def read_to_compare(
        self, device: Device, node: DeclaredNode, found: ObservedNode, other: ObservedNode
    ) -> JsonObject:
        is_own = other.neuron_id == found.neuron_id
        names = (Record.of(other.application) if is_own else _settings_of(other)).values
        if names.keys() <= Record.of(found.application).values.keys():
            return {}
        return await self._read(device, node, found, names)

    async def read_settings(
        self, device: Device, node: DeclaredNode, found: ObservedNode
    ) -> JsonObject:
        interface = _interface(node, found)
        try:
            store = PropertyStore(device, interface, None, {})
            if is_readable(device, interface, found):
                store = await PropertyStore.open(device, interface, self._templates)
            portable = [p for p in store.catalog.properties if is_portable(store.catalog, p)]
            record = await read_record(device, store, portable)
        except DeviceError as error:
            record = Record(problem=str(error))
        return record.as_json(SETTINGS) if record != Record() else {}

    def add_declared(self, goal: Goal) -> None:
        """A node that is only taken along for a binding keeps its settings."""
        for name, update in goal.nodes.items():
            node = update.declared
            if name != node.name or node.is_absent:
                continue
            is_wanted = bool(node.model.properties) and goal.includes(_address(node.resource))
            if is_wanted or update.donor:
                try:
                    self._add_declared(goal, update, is_wanted)
                except Malformed as error:
                    _unknown(goal, update, [f"they cannot be read: {error}"])

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for update in goal.nodes.values():
            address = _address(update.resource)
            if update.former and goal.includes(address, is_needed=goal.includes(update.resource)):
                try:
                    _add_restored(goal, update, update.former)
                except Malformed as error:
                    _unknown(goal, update, [f"they cannot be restored: {error}"])

    async def write(
        self,
        device: Device,
        interface: Interface,
        step: WriteProperties,
        back_up: Callable[[JsonObject], None],
    ) -> str | None:
        store = await self._open(device, interface, step.values)
        return await write_properties(device, store, step, back_up)

    def node_health(self, found: ObservedNode) -> JsonObject:
        problem = Record.of(found.application).problem
        return {"properties": f"unreadable: {problem}"} if problem else {}

    async def _read(
        self, device: Device, node: DeclaredNode, found: ObservedNode, more: Iterable[str]
    ) -> JsonObject:
        interface = _interface(node, found)
        try:
            names = [*node.model.properties, *more] if is_readable(device, interface, found) else ()
            store = await self._open(device, interface, names)
            settings = resolve_node(self._site, node, store.catalog, is_whole=True).settings
            wanted = [setting.property for setting in settings]
            wanted += [prop for name in more for prop in store.catalog.named(name)[:1]]
            record = await read_record(device, store, wanted)
        except DeviceError as error:
            record = Record(problem=str(error))
        return record.as_json()

    def _add_declared(self, goal: Goal, update: NodeUpdate, is_wanted: bool) -> None:
        node, found = update.declared, update.found
        interface, record = _interface(node, found), Record.of(found.application)
        inherited = _settings_of(update.donor.device) if update.donor else Record()
        is_better = record.layout is None and inherited.layout and not record.problem
        catalog = (inherited if is_better else record).catalog(interface)
        is_whole = record.layout is not None or catalog.has_template or not has_files(interface)
        result = resolve_node(self._site, node, catalog, is_whole)
        difference = Difference(_address(node.resource), catalog, record)
        settings = result.settings if is_wanted else []
        if update.donor:
            settings = _inherit(goal, update, update.donor, catalog, settings)
        _compare(difference, settings, result.problems)
        for name in result.unlisted if is_wanted else ():
            if node.model.state is DeclaredState.ONLINE or not needs_transfer(interface):
                difference.add_unlisted(name, node.model.properties[name])
            else:
                result.problems[name] = "it cannot be read while the node is offline"
        difference.enable(record.disabled)
        goal.findings.changes += difference.add_to(update.work, "set")
        _unknown(goal, update, (f"{name}: {why}" for name, why in result.problems.items()))

    async def _open(
        self, device: Device, interface: Interface, names: Iterable[str]
    ) -> PropertyStore:
        """Its files are left alone if all the names are those of NVs."""
        if all(name in interface.by_name or name[1:].isdigit() for name in names):
            return PropertyStore(device, interface, None, {})
        return await PropertyStore.open(device, interface, self._templates)


def _add_restored(goal: Goal, update: NodeUpdate, former: ObservedNode) -> None:
    backup, record = Record.of(former.application), Record.of(update.found.application)
    address, undeclared = _address(update.resource), Record.of(former.application, SETTINGS)
    # What is declared today may not have been then.
    since = {name: data for name, data in undeclared.values.items() if name in record.values}
    backup = Record(backup.layout or undeclared.layout, since | backup.values)
    if missing := [name for name in record.values if name not in backup.values]:
        reason = f"the backup has no value for {few(missing)}, so that stays as it is"
        goal.findings.notes.append(Remark(address, reason))
    if not backup.values:
        return
    catalog = backup.catalog(_interface(update.declared, update.found))
    # An NV is written after the tables, unless the node leaves service.
    takes_updates = goal.hears(update.new if update.new.is_configured else update.old)
    runs = goal.runs(update.old) or goal.runs(update.new) or not needs_transfer(catalog.interface)
    settings, left = [], []
    for setting in _as_settings(catalog, backup):
        prop = setting.property
        if runs if prop.nv is None else takes_updates:
            settings.append(setting)
        elif record.value(catalog, prop) != backup.value(catalog, prop):
            left.append(setting.name)
    if left:
        reason = f"{few(left)} cannot be restored, since the node does not run in a declared domain"
        goal.findings.notes.append(Remark(address, reason))
    difference, problems = Difference(address, catalog, record), dict[str, str]()
    _compare(difference, settings, problems)
    goal.findings.changes += difference.add_to(update.work, "restore")
    goal.findings.resources.append(address)
    _unknown(goal, update, (f"{name}: {why}" for name, why in problems.items()))


def _inherit(
    goal: Goal, update: NodeUpdate, donor: Donor, catalog: Catalog, declared: list[Setting]
) -> list[Setting]:
    """The declared settings on top of the replaced device's, with notes on what comes of those."""
    record, runs = _settings_of(donor.device), update.new.online
    can_transfer = runs or not needs_transfer(catalog.interface)
    settings, carried, lost = list(declared), [], []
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
                    settings.append(_as_setting(catalog, name, prop, merged))
                    carried.append(name)
        elif name and not own and _is_a_setting(catalog, prop):
            lost.append(name)
    notes, address = goal.findings.notes, _address(update.resource)
    if carried:
        notes.append(Remark(address, f"carried over from {donor.source}: {', '.join(carried)}"))
    if lost or record.problem:
        what = ", ".join(lost) or f"the settings that could not be read ({record.problem})"
        notes.append(Remark(address, f"not carried over from {donor.source}: {what}"))
    return settings


def _is_a_setting(catalog: Catalog, prop: Property) -> bool:
    """Whether a person may have set it, as opposed to the maker or a program."""
    return (
        is_portable(catalog, prop)
        or prop.flags & (Flag.DEVICE_SPECIFIC | Flag.CONSTANT) == Flag.DEVICE_SPECIFIC
    )


def _settings_of(device: ObservedNode) -> Record:
    return Record.of(device.application, SETTINGS)


def _interface(node: DeclaredNode, found: ObservedNode) -> Interface:
    interface = node.interface or found.interface
    assert interface is not None, "a node without an application has a type"
    return interface


def _address(node: str) -> str:
    return f"{node}.properties"


def _unknown(goal: Goal, update: NodeUpdate, reasons: Iterable[str]) -> None:
    goal.findings.unknown += [Remark(_address(update.resource), reason) for reason in reasons]


def _compare(difference: Difference, settings: list[Setting], problems: dict[str, str]) -> None:
    for setting in settings:
        try:
            difference.compare(setting)
        except ValueError as error:  # the device's NV has another length than its type says
            problems[setting.name] = str(error)


def _as_settings(catalog: Catalog, backup: Record) -> Iterable[Setting]:
    for name in backup.values:
        for prop in catalog.named(name)[:1]:
            if data := backup.value(catalog, prop):
                yield _as_setting(catalog, name, prop, data)


def _as_setting(catalog: Catalog, name: str, prop: Property, data: bytes) -> Setting:
    elements = {at: {RAW: part.hex()} for at, part in enumerate(split(prop, data))}
    return Setting(name, prop, catalog.type_of(prop), elements)
