"""Reading the types of a device's changeable NVs, and what a property write does to them."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed, NotVerified, Refused
from lonform.lon.device.changeable import (
    NvTypes,
    is_nv_type,
    known_catalog,
    type_properties,
    with_types,
)
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import INITIAL, NvType, from_hex
from lonform.lon.device.program_profile import Scpt
from lonform.lon.device.properties import Catalog, Property, catalog_for, retyped
from lonform.lon.device.template import Flag
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.features.properties.declared_types import (
    declared_types,
    too_long,
    typed_nvs,
    wrong_length,
)
from lonform.lon.features.properties.heirs import waiting_for, with_heirs
from lonform.lon.features.properties.planning import Difference
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.settings import Setting
from lonform.lon.features.properties.store import PropertyStore
from lonform.lon.procedures.files import has_files
from lonform.lon.state.image import bound_entries
from lonform.lon.state.nv_types import KEY, HeldType, held_types, recorded_types
from lonform.lon.steps import ConfirmTypes, LonStep, WriteProperties
from lonform.lon.wire.tables import Tables

_log = logging.getLogger(__name__)


class TypeReading:
    """What a read of a node's properties adds for its changeable NVs. Nothing, for most nodes."""

    def __init__(self, interface: Interface, nvs: Iterable[int]) -> None:
        self._interface, self.nvs = interface, list(nvs)

    @property
    def needs_files(self) -> bool:
        return bool(self.nvs) and not type_properties(catalog_for(self._interface)).keys() >= {
            *self.nvs
        }

    def wanted(self, catalog: Catalog) -> list[Property]:
        types = type_properties(catalog) if self.nvs else {}
        return [*types.values(), *_limits(catalog, types).values()]

    def as_json(self, record: Record) -> JsonObject:
        """The record and the types. A limit is no setting, so it leaves the record."""
        if not self.nvs:
            return record.as_json()
        catalog = known_catalog(self._interface)
        with suppress(Malformed):
            catalog = Record(record.layout).catalog(self._interface)
        is_whole = record.layout is not None or catalog.has_template
        is_whole |= not record.problem and not has_files(self._interface)
        limits = _limits(catalog, type_properties(catalog))
        held = {} if is_whole else dict.fromkeys(self.nvs, HeldType())
        for index, nv_type in types_in(catalog, record).items():
            longest = record.value(catalog, limits[index]) if index in limits else None
            held[index] = HeldType(nv_type, int.from_bytes(longest or b""))
        fixed = {catalog.name_of(prop) for prop in limits.values() if prop.flags & Flag.CONSTANT}
        values = {name: data for name, data in record.values.items() if name not in fixed}
        types = {str(index): each.dump() for index, each in sorted(held.items())}
        return replace(record, values=values).as_json() | {KEY: types}


def types_in(catalog: Catalog, record: Record) -> dict[int, NvType | None]:
    """None where the record has no value for an SCPTnvType."""
    types: dict[int, NvType | None] = {}
    for index, prop in type_properties(catalog).items():
        types[index] = None
        with suppress(Malformed):
            types[index] = NvType.decode(record.value(catalog, prop) or b"")
    return types


def types_for_bindings(difference: Difference, settings: list[Setting]) -> list[Setting]:
    """Those that give a type to an NV which the plan is to bind, and those that then inherit it."""
    goal, name = difference.goal, difference.update.name
    types = [setting for setting in settings if is_nv_type(setting.property)]
    if not types or not goal.includes(difference.address, is_needed=True):
        return []
    bound = {index for pair in goal.intent.required for node, index in pair if node == name}
    needed = [setting for setting in types if bound.intersection(setting.property.selected)]
    return with_heirs(difference, needed, settings)


def fitting(
    difference: Difference, settings: list[Setting], problems: dict[str, str]
) -> list[Setting]:
    """Without each new type that its NV cannot have, which goes to `problems`.

    So does a value that is coded for a type which will not be written.
    """
    update, catalog, record = difference.update, difference.catalog, difference.record
    interface = catalog.interface
    held = {} if update.is_reloaded else recorded_types(update.found.application)
    misfits = {
        setting.name: problem
        for setting in settings
        if is_nv_type(setting.property)
        for index in setting.property.selected
        if (wanted := update.nv_types.get(index))
        for now, longest in [held.get(index, HeldType())]
        if not now or now.meaning != wanted.meaning
        if (
            problem := too_long(interface, index, wanted, longest)
            or (not update.donor and wrong_length(interface, wanted))
            or _stays_untold(difference, setting.property, index, now)
        )
    }
    unwritten = [i for each in settings if each.name in misfits for i in each.property.selected]
    unwritten += [index for index, each in held.items() if record.problem and not each.type]
    misfits |= waiting_for(catalog, unwritten, settings)
    problems |= misfits
    return [setting for setting in settings if setting.name not in misfits]


def _stays_untold(difference: Difference, prop: Property, index: int, now: NvType | None) -> str:
    """Nothing would show later that the application has not heard of a type that it stores."""
    goal, update = difference.goal, difference.update
    can_tell = goal.runs(update.new) or (goal.runs(update.old) and not update.is_reloaded)
    if prop.nv is None or can_tell or prop.flags & (Flag.OFFLINE | Flag.DISABLE | Flag.RESET):
        return ""
    nv, wanted = update.interface.nvs[index], update.nv_types[index]
    if wanted and wanted.key(nv) == (now.key(nv) if now else nv.snvt_index):
        return ""
    return "its application takes a new type only while the node is online"


def mark_retyping(difference: Difference, interface: Interface) -> None:
    """Tells the node's steps, and so the gate and the order, what they do to NV types.

    `interface` has the types that the device was made with.
    """
    update, catalog, work = difference.update, difference.catalog, difference.update.work
    if not (update.nv_types or type_properties(catalog)):
        return
    held = {} if update.is_reloaded else held_types(update.found.application)
    held |= {i: known for i, known in types_in(catalog, difference.record).items() if known}
    written: dict[int, NvType] = {}
    for step in (*work.offline, *work.online):
        if isinstance(write := step.operation, WriteProperties):
            new = declared_types(catalog, write.values, held)
            inherited = update.nv_types if _inherits(catalog, write.values) else {}
            step.operation = replace(write, retypes=_in_hex(new), inherits=_in_hex(inherited))
            written |= new
    for index, wanted in written.items():
        nv, now = interface.nvs[index], held.get(index)
        if now is None or now.key(nv) != wanted.key(nv):
            _log.info("%s.%s is to become %s", update.name, nv.label, wanted)
            work.retyped[index] = now.key(nv) if now else 0, wanted.key(nv)
    changed = {index: each for index, each in written.items() if index in work.retyped}
    if changed and (update.new.is_configured or work.online):
        check = ConfirmTypes(_in_hex(changed))
        work.checks.append(
            LonStep(check, "check that it has taken the types", (difference.address,))
        )


def settle_types(update: NodeUpdate, interface: Interface) -> None:
    """Has a type confirmed before its NV runs bound, if the application is yet to judge it.

    An apply that was cut short may have written it. It is judged at a reset, or on going online.
    """
    work, application = update.work, update.found.application
    held = recorded_types(application)
    is_other = update.is_reloaded or update.found.program_id != interface.program_id
    if not held or is_other or not update.new.is_configured:
        return
    props = type_properties(known_catalog(interface))
    with suppress(Malformed):
        props = type_properties(Record.of(application).catalog(interface))
    old, new = ({e[2] for e in bound_entries(each.tables)} for each in (update.old, update.new))
    # A node that wakes is told again of what it may have stored without its event.
    writes = (step.operation for step in work.online if not update.old.online)
    told = {i for write in writes if isinstance(write, WriteProperties) for i in write.retypes}
    doubtful = {}
    for index in sorted((new - work.retyped.keys()) & held.keys() & props.keys()):
        if nv_type := held[index].type:
            resets = bool(props[index].flags & Flag.RESET)
            is_given = nv_type.category > INITIAL
            is_pending = (resets and update.old.is_configured) or (
                is_given and not update.old.online
            )
            if index in told or (is_pending and index not in old):
                doubtful[index] = nv_type
                work.retyped[index] = (nv_type.key(interface.nvs[index]),) * 2
                work.needs_reset |= resets
    if doubtful:
        work.checks.append(LonStep(ConfirmTypes(_in_hex(doubtful)), "check that it has the types"))


async def require_as_planned(store: PropertyStore, step: WriteProperties) -> None:
    """A plan has to guess what it could not read. The gate has judged only that guess."""
    catalog, interface = store.catalog, store.catalog.interface
    indexes = [index for name in step.values for index in typed_nvs(catalog, name)]
    props = {i: prop for i, prop in type_properties(catalog).items() if i in indexes}
    limits = _limits(catalog, props)
    wanted = list(dict.fromkeys([*props.values(), *limits.values()]))
    read = dict(zip(wanted, await store.read(wanted), strict=True))
    held = {index: NvType.decode(read[prop]) for index, prop in props.items()}
    planned = held | from_hex(step.retypes)
    for index, new in declared_types(catalog, step.values, held).items() if held else ():
        nv = interface.nvs[index]
        if index in planned and new.key(nv) != planned[index].key(nv):
            raise Refused(f"{nv.label} would become {new}, unlike in the plan", "Plan again.")
        longest = int.from_bytes(read[limits[index]]) if index in limits else None
        if problem := too_long(interface, index, new, longest):
            raise Refused(problem)


async def require_taken(store: PropertyStore, types: dict[int, NvType]) -> None:
    nvs = store.catalog.interface.nvs
    props = {i: prop for i, prop in type_properties(store.catalog).items() if i in types}
    for index, data in zip(props, await store.read(list(props.values())), strict=True):
        if (held := NvType.decode(data)).key(nvs[index]) != types[index].key(nvs[index]):
            raise NotVerified(
                f"it has not taken {types[index]} for {nvs[index].label}, which is {held}",
                "Choose a type that its maker allows for this NV.",
            )


def require_no_bound_nv_retyped(interface: Interface, tables: Tables, index: int) -> None:
    """For a change by hand of the NV with this index, which may be another's SCPTnvType."""
    props = type_properties(known_catalog(interface))
    for _, _, bound, _ in bound_entries(tables):
        if bound in props and props[bound].nv == index:
            raise Refused(
                f"it would change the type of {interface.label(bound)}, which is bound",
                "Declare the type under the node's properties, and apply.",
            )


def _in_hex(types: NvTypes) -> dict[int, str]:
    return {index: each.encode().hex() for index, each in sorted(types.items()) if each}


def _inherits(catalog: Catalog, names: Iterable[str]) -> bool:
    """Whether the type of one of these properties is that of a changeable NV."""
    interface = catalog.interface
    unknown = {nv.index: None for nv in interface.nvs if nv.given_type}
    untyped = retyped(catalog, with_types(interface, unknown))
    props = (p for n in names for p in catalog.named(n) or catalog.named(n.rpartition("[")[0]))
    return any(catalog.type_of(prop) != untyped.type_of(prop) for prop in props)


def _limits(catalog: Catalog, indexes: Iterable[int]) -> dict[int, Property]:
    found = ((index, catalog.find(Scpt.MAX_NV_LENGTH, nv=index)) for index in indexes)
    return {index: prop for index, prop in found if prop}
