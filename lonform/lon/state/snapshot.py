"""The `lon` section of a snapshot. The tables are loaded from their raw entries alone."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed
from lonform.lon.device.interface import Interface, format_program_id
from lonform.lon.state.keys import LongKeys
from lonform.lon.state.observed import (
    Chip,
    Donor,
    KeyMatch,
    ObservedNetwork,
    ObservedNode,
    RawTables,
)
from lonform.lon.state.routers import dump_routers, load_routers
from lonform.lon.wire import ecs_entries, tables
from lonform.lon.wire.tables import NO_ADDRESS, NodeState, Tables

Entry = TypeVar("Entry")
_Byte = Annotated[int, Field(ge=0, le=255)]
_DOMAIN = "^([0-9A-F]{2}){0,6}"
_Group = Annotated[str, Field(pattern=_DOMAIN + "/[0-9]{1,3}$")]
_Address = Annotated[str, Field(pattern=_DOMAIN + "/[0-9]{1,3}/[0-9]{1,3}$")]
_SixBytes = Annotated[str, Field(pattern="^[0-9A-Fa-f]{12}$")]


class _InterfaceRecord(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
    interface: Interface


class _RawRecord(BaseModel):
    domains: list[str]
    addresses: list[str]
    nvs: list[str]
    aliases: list[str]


class _ExtendedRecord(BaseModel):
    """Address indexes above 14, by NV or alias index. A classic entry has no room for them."""

    nvs: dict[int, _Byte] = Field(default_factory=dict)
    aliases: dict[int, _Byte] = Field(default_factory=dict)


class _ChipRecord(BaseModel):
    model: _Byte
    firmware: _Byte | None
    protected: bool


class _NodeRecord(BaseModel):
    neuron_id: _SixBytes
    program_id: Annotated[str, Field(pattern="^[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){7}$")]
    state: str
    online: bool
    location: _SixBytes
    interface: str | None
    raw: _RawRecord | None
    extended_addresses: _ExtendedRecord | None = None
    authenticate: bool
    keys: tuple[KeyMatch, ...]
    non_group_timer: Annotated[int, Field(ge=0, le=15)]
    priority_slot: _Byte
    priority_slots: _Byte
    application: JsonObject
    health: JsonObject
    channel: str | None = None
    chip: _ChipRecord | None = None
    self_identified: bool = True
    flipped: tuple[int, ...] = ()
    found_on: str | None = None
    ecs_locked: bool = Field(False, description="Only the extended command set reaches its tables.")
    has_ecs: bool = False
    has_classic_commands: bool = True
    wide_by_ecs: bool = Field(False, description="Only ECS reaches more than 15 address entries.")
    long_keys: LongKeys | None = Field(None, description="Only if the manifest had a 96-bit key.")


class _DonorRecord(BaseModel):
    device: _NodeRecord
    heir: _SixBytes
    backup: str = ""


class _PartRecord(BaseModel):
    unread: list[_SixBytes] = Field([], description="The declared devices that were left out.")
    outlines: dict[_SixBytes, _RawRecord] = Field({}, description="What those nodes did tell.")
    for_audit: bool = False


class NetworkRecord(BaseModel):
    nodes: dict[str, _NodeRecord] = {}
    predecessors: dict[str, _NodeRecord] = {}
    unreadable: dict[str, str] = {}
    routers: JsonObject = {}
    interfaces: dict[str, JsonObject] = {}
    undeclared: dict[str, _NodeRecord] = Field({}, description="Read for a restore.")
    remembered: dict[str, _NodeRecord] = Field({}, description="Not read: as a backup has them.")
    foreseen: dict[str, _NodeRecord] = Field({}, description="As the apply may have left them.")
    rewritten_tags: dict[_SixBytes, list[_Byte]] = Field({}, description="By the apply.")
    donors: dict[str, _DonorRecord] = Field({}, description="What replacements are to inherit.")
    groups_asked: dict[_Group, bool] = Field({}, description="Is an undeclared device in it?")
    addresses_asked: dict[_Address, bool] = Field({}, description="Has an undeclared device it?")
    interrupted: list[_SixBytes] = Field([], description="Left out of service by the last run.")
    link_repairs: str = Field("", description="What joining the channel put right.")
    part: _PartRecord = Field(_PartRecord(), description="Only if it is not of the whole site.")


def dump_network(observed: ObservedNetwork) -> JsonObject:
    interfaces: JsonObject = {}
    names: dict[int, str] = {}  # by the object's identity: most nodes share one

    def dump(node: ObservedNode) -> JsonObject:
        if node.interface and id(node.interface) not in names:
            name, interfaces[name] = _dump_interface(node.interface)
            names[id(node.interface)] = name
        return _dump_node(node, names.get(id(node.interface)))

    def dump_all(nodes: dict[str, ObservedNode]) -> JsonObject:
        return {name: dump(node) for name, node in sorted(nodes.items())}

    section = {
        "nodes": dump_all(observed.nodes),
        "predecessors": dump_all(observed.predecessors),
        "unreadable": dict(sorted(observed.unreadable.items())),
        "routers": dump_routers(observed.routers),
    }
    optional: JsonObject = {
        "undeclared": dump_all(observed.undeclared),
        "remembered": dump_all(observed.remembered),
        "foreseen": dump_all(observed.foreseen),
        "rewritten_tags": {i.hex().upper(): t for i, t in sorted(observed.rewritten_tags.items())},
        "donors": {
            name: {"device": dump(device), "heir": heir.hex().upper(), "backup": backup}
            for name, (device, heir, backup) in sorted(observed.donors.items())
        },
        "groups_asked": {_joined(*k): v for k, v in sorted(observed.groups_asked.items())},
        "addresses_asked": {_joined(*k): v for k, v in sorted(observed.addresses_asked.items())},
        "interrupted": sorted(neuron_id.hex().upper() for neuron_id in observed.interrupted),
        "link_repairs": observed.link_repairs,
        "part": observed.unread and _dump_part(observed),
    }
    section |= {name: part for name, part in optional.items() if part}
    return section | {"interfaces": dict(sorted(interfaces.items()))}


def _dump_part(observed: ObservedNetwork) -> JsonObject:
    return {
        "unread": sorted(neuron_id.hex().upper() for neuron_id in observed.unread),
        "outlines": {
            neuron_id.hex().upper(): _dump_raw(outline, RawTables((), (), (), ()))
            for neuron_id, outline in sorted(observed.outlines.items())
        },
        "for_audit": observed.is_for_audit,
    }


def _load_outlines(part: _PartRecord) -> dict[bytes, Tables]:
    try:
        return {bytes.fromhex(i): _load_tables(raw, None)[0] for i, raw in part.outlines.items()}
    except (Malformed, ValueError) as error:
        raise _damaged(f"part.outlines: {error}") from None


def _joined(domain_id: bytes, *numbers: int) -> str:
    return "/".join([domain_id.hex().upper(), *map(str, numbers)])


def _split(text: str) -> Any:
    domain_id, *numbers = text.split("/")
    return bytes.fromhex(domain_id), *map(int, numbers)


def load_network(document: JsonObject) -> ObservedNetwork:
    try:
        record = NetworkRecord.model_validate(document)
        interfaces = {name: _load_interface(data) for name, data in record.interfaces.items()}
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise _damaged(f"{place}: {first['msg'].lower()}") from None

    def load(records: dict[str, _NodeRecord]) -> dict[str, ObservedNode]:
        nodes = {}
        for name, node in records.items():
            try:
                nodes[name] = _load_node(node, interfaces)
            except (Malformed, ValueError) as error:
                raise _damaged(f"node '{name}': {error}") from None
        return nodes

    donors = load({name: donor.device for name, donor in record.donors.items()})
    return ObservedNetwork(
        load(record.nodes),
        record.unreadable,
        load_routers(record.routers),
        load(record.predecessors),
        load(record.undeclared),
        load(record.remembered),
        load(record.foreseen),
        {n: Donor(donors[n], bytes.fromhex(d.heir), d.backup) for n, d in record.donors.items()},
        {_split(group): answer for group, answer in record.groups_asked.items()},
        {_split(address): answer for address, answer in record.addresses_asked.items()},
        set(map(bytes.fromhex, record.interrupted)),
        link_repairs=record.link_repairs,
        unread=frozenset(map(bytes.fromhex, record.part.unread)),
        outlines=_load_outlines(record.part),
        is_for_audit=record.part.for_audit,
        rewritten_tags={bytes.fromhex(i): tags for i, tags in record.rewritten_tags.items()},
    )


def _damaged(cause: str) -> Malformed:
    return Malformed(f"the snapshot's lon section is damaged at {cause}", "Take a new snapshot.")


def _dump_interface(interface: Interface) -> tuple[str, JsonObject]:
    record = _InterfaceRecord(interface=interface)
    data: JsonObject = record.model_dump(mode="json", exclude_defaults=True)["interface"]
    digest = hashlib.sha256(json.dumps(data).encode()).hexdigest()
    return f"{interface.program_id.hex().upper()}-{digest[:12]}", data


def _load_interface(data: JsonObject) -> Interface:
    interface = _InterfaceRecord.model_validate_json(json.dumps({"interface": data})).interface
    if any(nv.index != index for index, nv in enumerate(interface.nvs)):
        raise _damaged("interfaces: the NVs are not in index order")
    return interface


def _dump_node(node: ObservedNode, interface: str | None) -> JsonObject:
    data: JsonObject = {
        "neuron_id": node.neuron_id.hex().upper(),
        "program_id": format_program_id(node.program_id),
        "state": node.state.name.lower(),
        "online": node.online,
        "location": node.location.hex(),
        "authenticate": node.authenticate,
        "keys": [match.value for match in node.keys],
        "non_group_timer": node.non_group_timer,
        "priority_slot": node.priority_slot,
        "priority_slots": node.priority_slots,
        "interface": interface,
        "raw": None,
        "application": node.application,
        "health": node.health,
    }
    if node.channel:
        data["channel"] = node.channel
    if node.found_on:
        data["found_on"] = node.found_on
    if node.chip:
        data["chip"] = node.chip._asdict()
    if not node.is_self_identified:
        data["self_identified"] = False
    if node.flipped:
        data["flipped"] = list(node.flipped)
    if node.long_keys:
        data["long_keys"] = [node.long_keys.is_supported, list(map(list, node.long_keys.domains))]
    flags = {
        "ecs_locked": node.ecs_locked,
        "has_ecs": node.has_ecs,
        "wide_by_ecs": node.is_wide_by_ecs,
    }
    data |= {name: True for name, is_set in flags.items() if is_set}
    if not node.has_classic_commands:
        data["has_classic_commands"] = False
    if node.tables:
        data["raw"] = _dump_raw(node.tables, node.raw or RawTables((), (), (), ()))
        nvs = _high_addresses(node.tables.nvs)
        aliases = _high_addresses(alias and alias.nv for alias in node.tables.aliases)
        if nvs or aliases:
            data["extended_addresses"] = {"nvs": nvs, "aliases": aliases}
    return data


def _dump_raw(decoded: Tables, raw: RawTables) -> JsonObject:
    def dump(
        entries: Sequence[Entry],
        as_read: Sequence[bytes],
        encode: Callable[[Entry], bytes],
        decode: Callable[[bytes], Entry],
    ) -> list[str]:
        """The bytes as they were read, wherever they still say what the entry says."""
        pairs = zip(entries, [*as_read, *[b""] * len(entries)], strict=False)
        return [(data if data and decode(data) == e else encode(e)).hex() for e, data in pairs]

    return {
        "domains": dump(decoded.domains, raw.domains, tables.encode_domain, tables.decode_domain),
        "addresses": dump(
            decoded.addresses, raw.addresses, ecs_entries.dump_address, ecs_entries.load_address
        ),
        "nvs": dump(decoded.nvs, raw.nvs, ecs_entries.dump_nv, ecs_entries.load_nv),
        "aliases": dump(
            decoded.aliases, raw.aliases, ecs_entries.dump_alias, ecs_entries.load_alias
        ),
    }


def _high_addresses(entries: Iterable[tables.NvEntry | None]) -> dict[str, int]:
    return {
        str(index): entry.address
        for index, entry in enumerate(entries)
        if entry and entry.address is not None and entry.address >= NO_ADDRESS
        if not ecs_entries.needs_ecs(entry)
    }


def _load_node(record: _NodeRecord, interfaces: dict[str, Interface]) -> ObservedNode:
    if record.state.upper() not in NodeState.__members__:
        raise Malformed(f"'{record.state}' is not a node state")
    state = NodeState[record.state.upper()]
    interface = interfaces.get(record.interface or "")
    decoded = raw = None
    if record.raw and interface:
        decoded, raw = _load_tables(record.raw, record.extended_addresses)
        if len(decoded.nvs) != len(interface.nvs):
            raise Malformed("its NV table does not have the size of its interface")
    elif state is not NodeState.APPLICATIONLESS:
        raise Malformed("its interface or its tables are missing")
    return ObservedNode(
        neuron_id=bytes.fromhex(record.neuron_id),
        program_id=bytes.fromhex(record.program_id.replace(":", "")),
        state=state,
        online=record.online,
        location=bytes.fromhex(record.location),
        interface=interface if decoded else None,
        tables=decoded,
        authenticate=record.authenticate,
        keys=record.keys,
        non_group_timer=record.non_group_timer,
        priority_slot=record.priority_slot,
        priority_slots=record.priority_slots,
        application=record.application,
        health=record.health,
        channel=record.channel,
        raw=raw,
        chip=Chip(chip.model, chip.firmware, chip.protected) if (chip := record.chip) else None,
        is_self_identified=record.self_identified,
        flipped=record.flipped,
        found_on=record.found_on,
        ecs_locked=record.ecs_locked,
        long_keys=record.long_keys,
        has_ecs=record.has_ecs,
        has_classic_commands=record.has_classic_commands,
        is_wide_by_ecs=record.wide_by_ecs,
    )


def _load_tables(record: _RawRecord, extended: _ExtendedRecord | None) -> tuple[Tables, RawTables]:
    rows = (record.domains, record.addresses, record.nvs, record.aliases)
    raw = RawTables(*(tuple(map(bytes.fromhex, table)) for table in rows))
    nvs = list(map(ecs_entries.load_nv, raw.nvs))
    aliases = list(map(ecs_entries.load_alias, raw.aliases))
    if extended:
        for index, nv in enumerate(nvs):
            nvs[index] = nv._replace(address=extended.nvs.get(index, nv.address))
        for index, alias in enumerate(aliases):
            if alias and index in extended.aliases:
                aliases[index] = alias._replace(
                    nv=alias.nv._replace(address=extended.aliases[index])
                )
    domains = tuple(map(tables.decode_domain, raw.domains))
    addresses = tuple(map(ecs_entries.load_address, raw.addresses))
    return Tables(domains, addresses, tuple(nvs), tuple(aliases)), raw
