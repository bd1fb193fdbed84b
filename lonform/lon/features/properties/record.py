"""What was read of a node's properties, as a snapshot holds it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from pydantic import TypeAdapter, ValidationError

from lonform.engine.plan import JsonObject
from lonform.errors import DeviceError, Malformed
from lonform.lon.device.interface import Interface
from lonform.lon.device.properties import Catalog, Property, catalog_of
from lonform.lon.features.properties.store import PropertyStore, Templates, catalog_from
from lonform.lon.procedures import node_object
from lonform.lon.procedures.device import Device

KEY = "properties"  # what a manifest, a backup or a replacement asks for
SETTINGS = "settings"  # all that a replacement would get; a restore leaves these alone


@dataclass
class Record:
    layout: JsonObject | None = None  # None when its files were not looked at
    values: dict[str, str] = field(default_factory=dict)  # in hex, by each one's plainest name
    # Of the blocks that lonform disables to change a property, those that are disabled now.
    disabled: list[int] = field(default_factory=list)
    problem: str = ""  # why it is not whole; it may still have the values of NVs

    @classmethod
    def of(cls, application: JsonObject, key: str = KEY) -> Self:
        try:
            record = cls(**application.get(key, {}))
            _VALUES.validate_python((record.layout, record.values, record.disabled), strict=True)
        except (TypeError, ValidationError):
            return cls(problem="the snapshot's record of them is damaged")
        return record

    def as_json(self, key: str = KEY) -> JsonObject:
        blank = vars(Record())
        return {key: {name: part for name, part in vars(self).items() if part != blank[name]}}

    def catalog(self, interface: Interface) -> Catalog:
        """By the device's template if it was read, or else the interface's. Raises Malformed."""
        if self.problem:
            raise Malformed(self.problem)
        return (
            catalog_of(interface) if self.layout is None else catalog_from(interface, self.layout)
        )

    def value(self, catalog: Catalog, prop: Property) -> bytes | None:
        with suppress(KeyError, ValueError):
            data = bytes.fromhex(self.values[catalog.name_of(prop)])
            return data if prop.nv is not None or len(data) == prop.size else None
        return None


_VALUES: TypeAdapter[object] = TypeAdapter(tuple[JsonObject | None, dict[str, str], list[int]])


async def read_what_it_gives(
    device: Device,
    interface: Interface,
    templates: Templates | None,
    choose: Callable[[Catalog], Iterable[Property]],
    with_files: bool,
    also: Callable[[Catalog], Iterable[Property]] = lambda _catalog: (),
) -> Record:
    """If its files fail, that is the record's problem, and its NVs are read all the same.

    `also` chooses those that are only looked at, so that their blocks may be disabled.
    """

    async def read(store: PropertyStore) -> Record:
        return await read_record(device, store, choose(store.catalog), also(store.catalog))

    problem = ""
    if with_files:
        try:
            store = await PropertyStore.open(device, interface, templates)
            return await read(store)
        except DeviceError as error:
            problem = str(error)
    store = PropertyStore(device, interface, None, {})
    try:
        return replace(await read(store), problem=problem)
    except DeviceError as error:
        return Record(problem=problem or str(error))


async def read_record(
    device: Device, store: PropertyStore, wanted: Iterable[Property], also: Iterable[Property] = ()
) -> Record:
    catalog, properties = store.catalog, list(dict.fromkeys(wanted))
    every = list(dict.fromkeys([*properties, *also]))
    values = zip(every, await store.read(every), strict=True)
    record = Record(
        store.layout if store.files else None,
        {catalog.name_of(prop): data.hex() for prop, data in values},
    )
    for block in store.blocks_stopped_for(properties):
        request = (device, catalog.interface, block, node_object.UPDATE_STATUS)
        if (await node_object.request(*request)).disabled:
            record.disabled.append(block)
    return record
