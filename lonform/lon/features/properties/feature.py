"""Configuration properties as a feature: declared ones, restored ones, and inherited ones."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.errors import Diagnostic, Malformed
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.changeable import (
    NvTypes,
    as_made,
    has_programs,
    known_catalog,
    type_properties,
    with_types,
)
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import NvType, from_hex
from lonform.lon.device.properties import (
    Catalog,
    Property,
    catalog_for,
    has_config_source,
)
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.properties import self_installation
from lonform.lon.features.properties.checks import check_properties, is_portable, resolve_node
from lonform.lon.features.properties.comparing import (
    add_unknown,
    compare_all,
    interface_of,
    is_off,
    send_again,
    settings_of,
)
from lonform.lon.features.properties.declarations import declared_names
from lonform.lon.features.properties.declared_types import declared_types, values_of, without_name
from lonform.lon.features.properties.heirs import note_undeclared_heirs
from lonform.lon.features.properties.inheriting import inherit
from lonform.lon.features.properties.planning import Difference, address_of
from lonform.lon.features.properties.record import SETTINGS, Record, read_what_it_gives
from lonform.lon.features.properties.restoring import add_restored, needs_its_types
from lonform.lon.features.properties.retyping import (
    TypeReading,
    fitting,
    mark_retyping,
    require_as_planned,
    require_taken,
    settle_types,
    types_for_bindings,
    types_in,
)
from lonform.lon.features.properties.settings import Setting
from lonform.lon.features.properties.store import PropertyStore, Templates, is_readable
from lonform.lon.features.properties.writing import write_properties
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files import has_files, needs_transfer
from lonform.lon.state.identity import has_its_nvs
from lonform.lon.state.nv_types import held_types, recorded_types
from lonform.lon.state.observed import Donor, ObservedNetwork, ObservedNode
from lonform.lon.steps import WriteProperties
from lonform.manifest.unit_system import UnitSystem


class Properties(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._templates: Templates = {}

    def check(self) -> list[Diagnostic]:
        return list(check_properties(self._site))

    def resources(self, node: DeclaredNode) -> list[str]:
        return [address_of(node.resource)] if node.model.properties else []

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """Only what is declared: a whole value file would take minutes on a large site."""
        switches = await self_installation.read_switches(device, interface_of(node, found))
        is_declared = bool(node.model.properties) and not node.is_absent
        if not (is_declared or _type_reading(node, found).nvs):
            return switches
        return switches | await self._read(device, node, found, ())

    async def read_types(self, device: Device, node: DeclaredNode, found: ObservedNode) -> NvTypes:
        """Those that its changeable NVs have now, whatever is declared."""
        interface = interface_of(node, found)
        if not (made := as_made(interface)):
            return {}
        reading = TypeReading(interface, made)
        with_files = reading.needs_files and is_readable(device, interface, found)
        record = await read_what_it_gives(
            device, interface, self._templates, lambda _: (), with_files, reading.wanted
        )
        return held_types(reading.as_json(record))

    def declared_types(
        self, node: DeclaredNode, interface: Interface, held: NvTypes
    ) -> dict[int, NvType]:
        catalog = known_catalog(node.interface or interface)
        result = resolve_node(self._site, node, catalog, is_whole=False)
        return declared_types(catalog, result.unlisted | values_of(result.settings), held)

    def carried_types(self, interface: Interface, donor: Donor) -> NvTypes:
        """Those that a replacement gets from its donor."""
        record = _to_inherit(donor)
        with suppress(Malformed):
            catalog = Record(record.layout).catalog(interface)
            props = type_properties(catalog)
            types = types_in(catalog, record).items()
            return {i: each for i, each in types if each and is_portable(catalog, props[i])}
        return {}

    async def read_to_compare(
        self, device: Device, node: DeclaredNode, found: ObservedNode, other: ObservedNode
    ) -> JsonObject:
        read: JsonObject = {}
        if self_installation.read_of(found) == Record():
            read = await self_installation.read_switches(device, interface_of(node, found))
        is_own = other.neuron_id == found.neuron_id
        names = (Record.of(other.application) if is_own else settings_of(other)).values
        if names.keys() <= Record.of(found.application).values.keys():
            return read
        return read | await self._read(device, node, found, names)

    async def read_settings(
        self, device: Device, node: DeclaredNode, found: ObservedNode
    ) -> JsonObject:
        def portable(catalog: Catalog) -> list[Property]:
            return [prop for prop in catalog.properties if is_portable(catalog, prop)]

        interface = interface_of(node, found)
        with_files = is_readable(device, interface, found)
        record = await read_what_it_gives(device, interface, self._templates, portable, with_files)
        if not with_files and not record.problem:
            record.problem = "it transfers files only while it is online in a declared domain"
        return record.as_json(SETTINGS) if record != Record() else {}

    def add_declared(self, goal: Goal) -> None:
        """A node that is only taken along for a binding keeps its settings."""
        for name, update in goal.nodes.items():
            node = update.declared
            stays = name == node.name and not node.is_absent
            if stays and (node.model.properties or update.donor):
                self._add_declared(goal, update)
            elif update.found.tables or update.is_reloaded:
                self._add_only_switches(goal, update)
            settle_types(update, update.declared.interface or update.interface)

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for update in goal.nodes.values():
            address = address_of(update.resource)
            if update.former and goal.includes(address, is_needed=goal.includes(update.resource)):
                add_restored(self._site, goal, update, update.former)
            elif update.former and needs_its_types(goal, update, update.former):
                add_restored(self._site, goal, update, update.former, only_types=True)
            elif update.goes_offline:
                self._add_only_switches(goal, update)
            settle_types(update, update.declared.interface or update.interface)

    async def write(
        self,
        device: Device,
        interface: Interface,
        step: WriteProperties,
        back_up: Callable[[JsonObject], None],
        own: Interface | None = None,
        read: JsonObject | None = None,
    ) -> str | None:
        """`own` is the interface that the device has told, where `interface` is its type's.

        `read` is what the plan saw of its application, unless that has been replaced since.
        """
        interface = self_installation.with_own_switches(interface, own)
        interface = with_types(interface, from_hex(step.inherits))
        store = PropertyStore(device, interface, None, {})
        if _leads_into_files(interface, step.values):
            store = await PropertyStore.open(device, interface, self._templates)
        await require_as_planned(store, step)
        was_read = read is None or Record.of(read).layout is not None
        return await write_properties(device, store, step, back_up, was_read)

    async def confirm_types(
        self, device: Device, interface: Interface, types: dict[int, str]
    ) -> None:
        store = PropertyStore(device, interface, None, {})
        if TypeReading(interface, types).needs_files:
            store = await PropertyStore.open(device, interface, self._templates)
        await require_taken(store, from_hex(types))

    def node_health(self, found: ObservedNode) -> JsonObject:
        problem = Record.of(found.application).problem
        return {"properties": f"unreadable: {problem}"} if problem else {}

    async def _read(
        self, device: Device, node: DeclaredNode, found: ObservedNode, more: Iterable[str]
    ) -> JsonObject:
        interface, types = interface_of(node, found), _type_reading(node, found)
        declared = (
            [] if node.is_absent else declared_names(catalog_for(interface), node.model.properties)
        )

        def wanted(catalog: Catalog) -> list[Property]:
            result = resolve_node(self._site, node, catalog, is_whole=True)
            # Which values suit a property of a changeable NV shows only with that NV's type.
            doubtful = [name.partition("[")[0] for name in result.problems if is_changeable]
            doubtful += result.problems if is_changeable else []
            others = (prop for name in (*more, *doubtful) for prop in catalog.named(name)[:1])
            return [*(setting.property for setting in result.settings if declared), *others]

        is_changeable = bool(declared and as_made(interface))
        with_files = is_readable(device, interface, found) and (
            types.needs_files or _leads_into_files(interface, [*declared, *more])
        )
        return types.as_json(
            await read_what_it_gives(
                device, interface, self._templates, wanted, with_files, types.wanted
            )
        )

    def _planned(self, update: NodeUpdate) -> Interface:
        """The interface once its steps are done. Another build may have its switches elsewhere."""
        node, found = update.declared, update.found
        if node.interface and update.is_reloaded and not has_its_nvs(self._site, node, found):
            return node.interface
        return interface_of(node, found)

    def _add_declared(self, goal: Goal, update: NodeUpdate) -> None:
        node, interface = update.declared, self._planned(update)
        retyped = with_types(interface, update.nv_types)
        difference = _difference(goal, update, retyped, UnitSystem.of(self._site.source))
        catalog, record = difference.catalog, difference.record
        is_whole = not record.problem and (
            record.layout is not None or catalog.has_template or not has_files(catalog.interface)
        )
        result = resolve_node(self._site, node, catalog, is_whole)
        is_wanted = bool(node.model.properties) and goal.includes(difference.address)
        settings = result.settings if is_wanted else types_for_bindings(difference, result.settings)
        is_concerned = is_wanted or bool(settings or update.donor)
        settings = fitting(difference, settings, result.problems)
        if update.donor:
            settings = inherit(difference, _with_its_types(update.donor), settings)
        switches_off = {s.property: s for s in result.settings if is_off(catalog, s)}
        compare_all(
            difference, [s for s in settings if s.property not in switches_off], result.problems
        )
        if not is_wanted and not goal.selection.is_excluded(difference.address):
            send_again(difference, [s for s in result.settings if s.property not in switches_off])
        for name in result.unlisted if is_wanted and not record.problem else ():
            if node.model.state is DeclaredState.ONLINE or not needs_transfer(catalog.interface):
                try:
                    difference.add_unlisted(
                        name, without_name(catalog, name, result.unlisted[name])
                    )
                except ValueError as error:
                    result.problems[name] = str(error)
            else:
                result.problems[name] = "it cannot be read while the node is offline"
        by_hand = {setting.property for setting in result.settings}
        for prop in catalog.switches:
            if prop in switches_off or prop not in by_hand:
                self._switch_off(difference, prop, switches_off.get(prop))
        self_installation.note_ordinary_inputs(difference)
        if is_wanted or update.donor:
            difference.enable(record.disabled)
        if is_concerned:
            add_unknown(
                difference, [f"they cannot be read: {record.problem}"] * bool(record.problem)
            )
            add_unknown(difference, (f"{name}: {why}" for name, why in result.problems.items()))
        difference.add_to_goal("set")
        mark_retyping(difference, interface)
        note_undeclared_heirs(difference, result.settings)

    def _add_only_switches(self, goal: Goal, update: NodeUpdate) -> None:
        interface = self._planned(update)
        if has_config_source(interface):
            difference = Difference(goal, update, catalog_for(interface), Record())
            for prop in difference.catalog.switches:
                self._switch_off(difference, prop, None)
            self_installation.note_ordinary_inputs(difference)
            difference.add_to_goal("set")

    def _switch_off(self, difference: Difference, prop: Property, declared: Setting | None) -> None:
        self_installation.switch_off(difference, prop, declared, self._site)


def _difference(
    goal: Goal, update: NodeUpdate, interface: Interface, units: UnitSystem
) -> Difference:
    """Without the properties in files if those cannot be read, which its record then says."""
    # What a new application will hold cannot be read from the old one.
    record = Record() if update.is_reloaded else Record.of(update.found.application)
    inherited = settings_of(update.donor.device) if update.donor else Record()
    is_better = record.layout is None and inherited.layout and not record.problem
    try:
        catalog = (Record(inherited.layout) if is_better else record).catalog(interface)
    except Malformed as error:
        catalog, record = catalog_for(interface), replace(record, problem=str(error))
    return Difference(goal, update, catalog, record, units)


def _type_reading(node: DeclaredNode, found: ObservedNode) -> TypeReading:
    """A programmable device's types are read with its Program blocks."""
    interface = interface_of(node, found)
    made = as_made(interface) if found.tables and found.program_id == interface.program_id else {}
    return TypeReading(interface, () if made and has_programs(interface) else made)


def _to_inherit(donor: Donor) -> Record:
    """Its settings are read only for a backup. What each read has, like its types, may be newer."""
    settings, read = settings_of(donor.device), Record.of(donor.device.application)
    if not recorded_types(donor.device.application):
        return settings
    return replace(
        settings, layout=settings.layout or read.layout, values=settings.values | read.values
    )


def _with_its_types(donor: Donor) -> Donor:
    application = donor.device.application | _to_inherit(donor).as_json(SETTINGS)
    return donor._replace(device=replace(donor.device, application=application))


def _leads_into_files(interface: Interface, names: Iterable[str]) -> bool:
    return not all(name in interface.by_name or name[1:].isdigit() for name in names)
