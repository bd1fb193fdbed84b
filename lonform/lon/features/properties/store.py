"""Reads and writes one device's configuration properties, by whichever route each takes."""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Self

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed, Refused
from lonform.lon.device.documentation import NODE_OBJECT
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog, Property, catalog_for
from lonform.lon.device.template import Flag, Target
from lonform.lon.procedures import fetch_nv, node_object, query_status, write_nv
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files import Files, FileType, needs_transfer, open_files
from lonform.lon.procedures.files.base import Span
from lonform.lon.state.observed import ObservedNode

# Templates by program ID and file directory, so that alike devices need not each send theirs.
Templates = dict[object, bytes]


def is_readable(device: Device, interface: Interface, found: ObservedNode) -> bool:
    """Whether the properties in its files can be reached as the node is now."""
    return not needs_transfer(interface) or runs_within_reach(device, found)


def runs_within_reach(device: Device, found: ObservedNode) -> bool:
    """Whether its application runs, and in the domain in which lonform talks to it."""
    return found.online and any(address[0] == device.route.domain_id for address in found.addresses)


def catalog_from(interface: Interface, layout: JsonObject) -> Catalog:
    """The catalog of a store, from its `layout`. Raises Malformed."""
    try:
        template = layout.get("template", "").encode("latin-1")
        return catalog_for(interface, template, [int(i) for i in layout.get("value_files", ())])
    except (ValueError, TypeError, AttributeError):
        raise Malformed("the record of its property template is damaged") from None


def blocks_to_disable(catalog: Catalog, prop: Property) -> list[int]:
    """For changing it while the node is online. Disabling the node object disables every block."""
    if not prop.flags & (Flag.DISABLE | Flag.OFFLINE):
        return []
    if prop.flags & Flag.OFFLINE or prop.target is Target.DEVICE:
        return [block.index for block in catalog.blocks if block.profile == NODE_OBJECT][:1]
    if prop.target is Target.BLOCK:
        return list(prop.selected)
    return [b.index for b in catalog.blocks if any(m.nv in prop.selected for m in b.members)]


def can_stop_for(catalog: Catalog, prop: Property) -> bool:
    """Whether what must stop while this property in a file changes can be stopped."""
    if not needs_transfer(catalog.interface) or not prop.flags & (Flag.DISABLE | Flag.OFFLINE):
        return True
    return bool(blocks_to_disable(catalog, prop)) and node_object.takes_requests(catalog.interface)


class PropertyStore:
    def __init__(
        self, device: Device, interface: Interface, files: Files | None, layout: JsonObject
    ) -> None:
        self._device, self._interface = device, interface
        self.files, self.layout = files, layout
        self.catalog = catalog_from(interface, layout)

    @classmethod
    async def open(
        cls, device: Device, interface: Interface, templates: Templates | None = None
    ) -> Self:
        """With the device's own template: an interface file can be another version's."""
        files = open_files(device, interface)
        directory = await files.directory() if files else []
        template = next((entry for entry in directory if entry.type == FileType.TEMPLATE), None)
        if not files or not template:
            return cls(device, interface, files, {})
        values = [entry for entry in directory if entry.type == FileType.VALUE]
        templates = {} if templates is None else templates
        key = (interface.program_id, template, *values)
        if key not in templates:
            templates[key] = await files.read(template.index)
        layout = {
            "template": templates[key].partition(b"\0")[0].decode("latin-1"),
            "value_files": [entry.index for entry in values],
        }
        store = cls(device, interface, files, layout)
        for entry in values[:2]:
            needed = store.catalog.file_sizes[entry.index]
            if needed > entry.size:
                raise Malformed(
                    f"its property template describes {needed} bytes "
                    f"of file {entry.index}, which has {entry.size}"
                )
        return store

    async def read(self, properties: Sequence[Property]) -> list[bytes]:
        values = {p: await fetch_nv(self._device, p.nv) for p in properties if p.nv is not None}
        for index, inside in _by_file(properties).items():
            assert self.files is not None
            parts = await self.files.read_parts(index, [Span(p.offset, p.size) for p in inside])
            values.update(zip(inside, parts, strict=True))
        return [values[prop] for prop in properties]

    async def write(
        self,
        values: Mapping[Property, bytes],
        current: Mapping[Property, bytes] | None = None,
        *,
        sends_every_nv: bool = False,
    ) -> list[Property]:
        """Writes those that differ, and returns them. A reset that they ask for is the caller's.

        With `sends_every_nv`, an NV that has its value already is sent for the sake of its event.
        """
        current = current or dict(zip(values, await self.read(list(values)), strict=True))
        changed = [prop for prop, value in values.items() if value != current[prop]]
        for prop in changed:
            name = self.catalog.name_of(prop) or prop.type_name
            if prop.flags & Flag.CONSTANT:
                raise Refused(f"{name} is constant")
            if prop.nv is None and not can_stop_for(self.catalog, prop):
                raise Refused(f"{name} needs its block disabled, and it takes no such request")
            if len(values[prop]) != len(current[prop]):
                raise Refused(f"{name} has {len(current[prop])} bytes, not {len(values[prop])}")
        async with self._out_of_use(changed):
            for prop in values if sends_every_nv else changed:
                if prop.nv is not None:
                    self._device.prefer_own_domain()
                    await write_nv(self._device, prop.nv, values[prop])
            for index, inside in _by_file(changed).items():
                assert self.files is not None
                await self.files.write_parts(index, {p.offset: values[p] for p in inside})
        return changed

    def blocks_stopped_for(self, properties: Iterable[Property]) -> list[int]:
        """Those that a file transfer of these properties disables."""
        files, catalog = self.files, self.catalog
        if not (
            files and files.needs_application and node_object.takes_requests(catalog.interface)
        ):
            return []
        return sorted(
            {b for p in properties if p.nv is None for b in blocks_to_disable(catalog, p)}
        )

    @asynccontextmanager
    async def _out_of_use(self, properties: list[Property]) -> AsyncIterator[None]:
        """A node that is offline has nothing in use. One that transfers files cannot be offline."""
        device, interface = self._device, self._interface
        blocks = sorted({b for prop in properties for b in blocks_to_disable(self.catalog, prop)})
        async with AsyncExitStack() as stack:
            if blocks and (await query_status(device)).online:
                for block in await self._to_disable(blocks):
                    enable = (device, interface, block, False)
                    stack.push_async_callback(node_object.set_disabled, *enable)
                    await node_object.set_disabled(device, interface, block, True)
            yield

    async def _to_disable(self, blocks: list[int]) -> list[int]:
        """Enabling the node object again would also start a block that an operator has stopped."""
        every = self.catalog.blocks
        whole = [b.index for b in every if b.profile == NODE_OBJECT and b.index in blocks]
        asked, enabled = [b.index for b in every] if whole else blocks, []
        for block in asked:
            request = (self._device, self._interface, block, node_object.UPDATE_STATUS)
            if not (await node_object.request(*request)).disabled:
                enabled.append(block)
        return whole if whole and enabled == asked else [b for b in enabled if b not in whole]


def _by_file(properties: Iterable[Property]) -> dict[int, list[Property]]:
    inside = defaultdict(list)
    for prop in properties:
        if prop.nv is None:
            inside[prop.file].append(prop)
    return inside
