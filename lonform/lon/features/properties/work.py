"""Configuration properties, as the planner and the session see them."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from lonform.engine.plan import JsonObject, Remark
from lonform.engine.system import Context
from lonform.errors import DeviceError, Diagnostic, Malformed, Refused
from lonform.lon import procedures
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.declared.values import RAW
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog
from lonform.lon.device.template import Flag
from lonform.lon.features.operations import NodeWork
from lonform.lon.features.properties.checks import check_properties, resolve_node
from lonform.lon.features.properties.planning import WRITE, Difference
from lonform.lon.features.properties.record import Record, read_record
from lonform.lon.features.properties.settings import Setting, apply_all, resolve, split
from lonform.lon.features.properties.store import PropertyStore, Templates, is_readable
from lonform.lon.procedures import node_object
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files import has_files
from lonform.lon.state.observed import ObservedNode
from lonform.lon.wire.tables import NodeState


class Properties:
    actions = (WRITE,)

    def __init__(self, site: Site) -> None:
        self._site = site
        self._templates: Templates = {}
        self._interfaces: dict[str, Interface] = {}  # as read, for the nodes that have no type

    def check(self) -> list[Diagnostic]:
        return list(check_properties(self._site))

    async def read(self, device: Device, node: DeclaredNode, found: ObservedNode) -> JsonObject:
        """Only what is declared: a whole value file would take minutes on a large site."""
        interface = node.interface or found.interface
        if interface is None or node.is_absent:
            return {}
        self._interfaces[node.name] = interface
        if not node.model.properties:
            return {}
        try:
            names = node.model.properties if is_readable(interface, found) else ()
            store = await self._open(device, interface, names)
            settings = resolve_node(self._site, node, store.catalog, is_whole=True).settings
            record = await read_record(device, store, (s.property for s in settings))
        except DeviceError as error:
            record = Record(problem=str(error))
        return record.as_json()

    def plan(self, node: DeclaredNode, found: ObservedNode) -> NodeWork:
        interface = node.interface or found.interface
        if interface is None or not node.model.properties:
            return NodeWork()
        record = Record.of(found.application)
        try:
            catalog = record.catalog(interface)
        except Malformed as error:
            return _unknown(node, [f"they cannot be read: {error}"])
        is_whole = record.layout is not None or catalog.has_template or not has_files(interface)
        result = resolve_node(self._site, node, catalog, is_whole)
        difference = Difference(_address(node), catalog, record)
        _compare(difference, result.settings, result.problems)
        for name in result.unlisted:
            if node.model.state is DeclaredState.ONLINE or is_readable(interface, found):
                difference.add_unlisted(name, node.model.properties[name])
            else:
                result.problems[name] = "it cannot be read while the node is offline"
        difference.enable(record.disabled)
        work = difference.work("set")
        work.extend(_unknown(node, (f"{name}: {why}" for name, why in result.problems.items())))
        return work

    def plan_restore(self, node: DeclaredNode, was: ObservedNode, now: ObservedNode) -> NodeWork:
        backup, record = Record.of(was.application), Record.of(now.application)
        interface = node.interface or now.interface
        if interface is None or not backup.values:
            return NodeWork()
        try:
            catalog = backup.catalog(interface)
        except Malformed as error:
            return _unknown(node, [f"they cannot be restored: {error}"])
        difference, problems = Difference(_address(node), catalog, record), dict[str, str]()
        can_update_nvs = {was.state, now.state} != {NodeState.UNCONFIGURED}
        settings = [
            s for s in _as_settings(catalog, backup) if can_update_nvs or s.property.nv is None
        ]
        _compare(difference, settings, problems)
        work = difference.work("restore")
        work.extend(_unknown(node, (f"{name}: {why}" for name, why in problems.items())))
        return work

    async def run(
        self, device: Device, node: DeclaredNode, action: str, data: JsonObject, context: Context
    ) -> str | None:
        interface = node.interface or self._interfaces.get(node.name)
        if interface is None:
            raise Refused("its interface has not been read", "Plan again.")
        store = await self._open(device, interface, data["values"])
        try:
            settings = [resolve(store.catalog, *entry) for entry in data["values"].items()]
            properties = list(dict.fromkeys(setting.property for setting in settings))
            current = dict(zip(properties, await store.read(properties), strict=True))
            wanted = apply_all(settings, current)
        except ValueError as error:
            raise Refused(f"{', '.join(data['values'])} cannot be set: {error}") from None
        async with _taking_updates(device, any(prop.nv is not None for prop in wanted)):
            changed = await store.write(wanted, current)
        for block in data.get("enable", ()):
            await node_object.set_disabled(device, interface, block, False)
        if any(prop.flags & Flag.RESET for prop in changed) and not data["reset_follows"]:
            await _reset_in_place(device)
            return "it was reset, as a property's flags demand"
        return None

    def health(self, found: ObservedNode) -> JsonObject:
        problem = Record.of(found.application).problem
        return {"properties": f"unreadable: {problem}"} if problem else {}

    async def _open(
        self, device: Device, interface: Interface, names: Iterable[str]
    ) -> PropertyStore:
        """Its files are left alone if all the names are those of NVs."""
        if all(name in interface.by_name or name[1:].isdigit() for name in names):
            return PropertyStore(device, interface, None, {})
        return await PropertyStore.open(device, interface, self._templates)


def _address(node: DeclaredNode) -> str:
    return f"{node.resource}.properties"


def _unknown(node: DeclaredNode, reasons: Iterable[str]) -> NodeWork:
    return NodeWork(unknown=[Remark(_address(node), reason) for reason in reasons])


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
                elements = {at: {RAW: part.hex()} for at, part in enumerate(split(prop, data))}
                yield Setting(name, prop, catalog.type_of(prop), elements)


@asynccontextmanager
async def _taking_updates(device: Device, is_needed: bool) -> AsyncIterator[None]:
    """A Neuron chip stores an NV update while soft offline, and in no state but configured."""
    state = (await procedures.query_status(device)).state if is_needed else NodeState.CONFIGURED
    if state is NodeState.CONFIGURED:
        yield
        return
    await procedures.set_state(device, NodeState.CONFIGURED)
    try:
        await procedures.set_offline(device)
        yield
    finally:
        await procedures.set_state(device, state)


async def _reset_in_place(device: Device) -> None:
    """For a flag that only the device's template showed, so that the plan has no reset."""
    was_online = (await procedures.query_status(device)).online
    await procedures.recalculate_checksum(device)
    await procedures.wait_until_stored(device)
    await procedures.reset(device)
    await (procedures.set_online if was_online else procedures.set_offline)(device)
