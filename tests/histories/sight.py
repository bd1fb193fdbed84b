"""What the simulated devices hold and deliver. Nothing here asks lonform."""

from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from lonform.lon.wire.application import ApplicationMessage
from lonform.lon.wire.structures import LOCATION_LENGTH, LOCATION_OFFSET
from lonform.lon.wire.tables import CLASSIC_FIELDS, AddressKind, NodeState, Selection
from lonform.sim.lon.application.property_layout import GO_OFFLINE, AppliesTo
from lonform.sim.lon.host import HostNode
from tests.histories.catalogue import CHANGEABLE, PROGRAMS, SNVT_INDEXES, TYPES
from tests.histories.design import Address, Edge, End, role_of

_TYPE_NAMES = {bytes.fromhex(each.program_id): name for name, each in TYPES.items()}
_VALUE_FILE, _PROGRAM_FILE = 1, 3
_NV_TYPE_LENGTH = 19  # of an SCPTnvType. A plc's value file has one for each changeable NV
_LONGEST_RECEIVE_TIMER = 25
_SCPT_NV_TYPE = 254


class Program(NamedTuple):
    revision: str  # empty if none is loaded
    is_running: bool
    types: dict[str, int | None]  # SNVT indexes, by NV. None for an NV that is not in use


class Slot(NamedTuple):
    """A dynamic NV."""

    name: str  # empty until it is given one
    is_output: bool
    snvt: int


@dataclass(frozen=True)
class Device:
    """Two are equal if a write cannot have come between them."""

    name: str = field(compare=False)
    is_plugged: bool = field(compare=False)
    channel: int
    type: str | None  # None for a router's side, and for a node that is being loaded
    state: NodeState
    is_online: bool
    addresses: frozenset[Address]  # empty unless it is configured
    keys: dict[str | None, str]  # by domain ID; under None, the one for any other domain
    authenticates: bool
    tables: object
    settings: dict[str, object]
    properties: dict[str, float]
    program: Program | None
    other_memory: tuple[bytes, ...]
    is_other_build: bool = False  # its NVs are not in its type's order
    installs_itself: bool = False
    nv_types: dict[str, int] = field(default_factory=dict)  # SNVT indexes, by SCPTnvType
    is_ecs_locked: bool = False
    slots: dict[int, Slot] = field(default_factory=dict)  # those in use, by index
    is_loading: bool = field(default=False, compare=False)  # a program, which needs only time

    @property
    def is_configured(self):
        return self.state in (NodeState.CONFIGURED, NodeState.HARD_OFFLINE)

    @property
    def dynamic_indexes(self):
        return {slot.name: index for index, slot in self.slots.items() if slot.name}

    def nv_type(self, name):
        """Of a dynamic NV. None if it has none of that name."""
        return next((slot.snvt for slot in self.slots.values() if slot.name == name), None)

    @property
    def needs_ecs(self):
        """Its tables hold what no classic command can write."""
        entries = [*self.tables.nvs, *(alias.nv for alias in self.tables.aliases if alias)]
        is_restricted = any(address.restriction for address in self.tables.addresses)
        return is_restricted or any(entry.ecs != CLASSIC_FIELDS for entry in entries)


@dataclass(frozen=True)
class Sight:
    """Deliveries count what is unplugged or offline, since that may end at any moment."""

    devices: dict[str, Device] = field(default_factory=dict)  # by Neuron ID
    sent: frozenset[Edge] = frozenset()  # updates that really arrived
    probed: frozenset[Edge] = frozenset()
    matched: dict[Edge, AddressKind] = field(default_factory=dict)  # whatever routers and keys say
    mistyped: frozenset[Edge] = frozenset()  # between running ends of different types
    tags: frozenset[tuple[str, str]] = frozenset()  # a message tag's sender and receiver
    tags_sent: frozenset[tuple[str, str]] = frozenset()  # messages that really arrived

    def label(self, edge):
        return " > ".join(f"{self.devices[end.device].name}.{end.nv}" for end in edge)

    def tag_label(self, pair):
        return "{}.tag#0 > {}".format(*(self.devices[each].name for each in pair))


def look(copy_network):
    """`copy_network` gives a fresh copy of the devices each time, which this disturbs."""
    network = copy_network()
    devices, edges = devices_of(network), probed(network)
    online = {id_of(node) for node in network.nodes.values() if _runs(node)}
    matched, tags = _matched(network), _tags(network)
    with _all_in_service(network):
        sent, tags_sent = send_markers(network), send_on_tags(network)
    # Two devices at one address spoil each other's challenges, so the one on the wire goes alone.
    held = [address for device in devices.values() for address in device.addresses]
    if len(held) > len(set(held)):
        network = copy_network()
        with _all_in_service(network):
            for node in network.nodes.values():
                device = devices[id_of(node)]
                node.plugged = device.is_plugged or all(held.count(a) < 2 for a in device.addresses)
            sent |= send_markers(network)
    mistyped = {
        edge
        for edge in of_different_types(network, edges | sent)
        if online.issuperset(end.device for end in edge)
    }
    sent, edges, mistyped = map(frozenset, (sent, edges, mistyped))
    return Sight(devices, sent, edges, matched, mistyped, tags, tags_sent)


def id_of(node):
    return node.neuron_id.hex().upper()


def devices_of(network):
    return {id_of(node): _device(node) for node in network.nodes.values()}


def send_markers(network):
    """Has each bound output send a value of its own, and sees where that is stored."""
    nodes, edges = list(network.nodes.values()), set()
    bound = [(node, index) for node in nodes for index in node.image.senders]
    for number, (node, index) in enumerate(bound):
        marker = bytes([0xA0 + number]) * len(node.values[index])
        node.set_value(index, marker)
        network.clock.advance(_LONGEST_RECEIVE_TIMER)
        edges |= {
            Edge(_end(node, index), _end(peer, stored_in))
            for peer in nodes
            for stored_in, value in enumerate(peer.values)
            if value == marker and (peer, stored_in) != (node, index)
        }
    return edges


def send_on_tags(network):
    """Has each bound tag send a message of its own, and sees which applications get it."""
    nodes, pairs = list(network.nodes.values()), set()
    for node in filter(_has_a_bound_tag, nodes):
        message = ApplicationMessage(1, node.neuron_id)
        node.send_on_tag(0, message)
        network.clock.advance(_LONGEST_RECEIVE_TIMER)
        pairs |= {(id_of(node), id_of(peer)) for peer in nodes if message in peer.messages}
    return frozenset(pairs)


def probed_tags(network):
    """As `probed`, for messages."""
    senders = list(filter(_has_a_bound_tag, network.nodes.values()))
    with _all_in_service(network) if senders else nullcontext():
        found = [(node, name) for node in senders for name in network.probe_tag(node, 0)]
    return {(id_of(node), id_of(network.nodes[name])) for node, name in found}


def slots_of(node):
    nvs = node.interface.nvs if node.interface.dynamic_slots else ()
    return {
        nv.index: Slot(nv.name, nv.output, nv.snvt_index)
        for nv in nvs
        if nv.dynamic and not nv.is_empty_slot
    }


def probed(network):
    """The deliveries, without sending anything. It is safe in the middle of a command."""
    with _all_in_service(network):
        pairs = network.connections()
    return {Edge(*(_end(network.nodes[name], nv) for name, nv in pair)) for pair in pairs}


def of_different_types(network, edges):
    nodes = {id_of(node): node for node in network.nodes.values()}
    return {
        edge for edge in edges if len(set().union(*(_types(nodes[d], nv) for d, nv in edge))) > 1
    }


def running(network, edges):
    """Those of the edges whose ends both run."""
    ids = {id_of(node) for node in network.nodes.values() if _runs(node)}
    return {edge for edge in edges if all(end.device in ids for end in edge)}


def program_of(node):
    if _TYPE_NAMES.get(node.interface.program_id) != "plc":
        return None
    block = node.application.programs.blocks[1]
    revision = block.program.revision if block.state.is_loaded else ""
    return _program(revision, block.state, _file(node, _VALUE_FILE))


@lru_cache(maxsize=256)  # a controller is looked at whenever it speaks
def _program(revision, state, values):
    types = {}
    for position, nv in enumerate(PROGRAMS["1.0"]):
        record = values[position * _NV_TYPE_LENGTH :]
        types[nv] = int.from_bytes(record[9:11]) if record[11] else None
    return Program(revision, state.name == "RUNNING", types)


@contextmanager
def _all_in_service(network):
    nodes = list(network.nodes.values())
    saved = [(node.plugged, node.powered, node.soft_offline, node.state) for node in nodes]
    for node in nodes:
        node.plugged, node.powered, node.soft_offline = True, True, False
        node.state = NodeState.CONFIGURED if node.configured else node.state
    try:
        yield
    finally:
        for node, values in zip(nodes, saved, strict=True):
            node.plugged, node.powered, node.soft_offline, node.state = values


def _end(node, index):
    return End(id_of(node), node.interface.label(index))


def _has_a_bound_tag(node):
    tags = node.image.address_entries[: node.interface.message_tags]
    return any(entry.kind is not AddressKind.UNUSED for entry in tags)


def _runs(node):
    program = program_of(node)
    return node.online and (program is None or program.is_running)


def _types(node, nv):
    """The type that the device gives an NV, and the one that its program was written for."""
    program = program_of(node)
    if program is None or nv not in program.types:
        return {_type_in_effect(node, nv)}
    written_for = {SNVT_INDEXES[PROGRAMS[program.revision][nv]]} if program.revision else set()
    return {program.types[nv]} | written_for


def _type_in_effect(node, nv):
    variable = node.interface.by_name.get(nv)
    if variable is None or variable.dynamic:  # a dynamic NV may be gone, or have no name yet
        return variable and variable.snvt_index
    parts = getattr(node.application, "parts", None)
    return parts.changeable.type_of(variable.index)[1] if parts else variable.snvt_index


def may_be_retyped(node):
    return any(nv.documentation.endswith(b"?") for nv in node.interface.nvs)


def types_in_effect(node):
    """Of the NVs that an SCPTnvType can retype, by name."""
    names = CHANGEABLE.get(_TYPE_NAMES.get(node.interface.program_id), ())
    return {nv: _type_in_effect(node, nv) for nv in names}


def _types_once_online(node):
    """Those whose flag makes the application look at them when it goes online."""
    types = {}
    for name in types_in_effect(node):
        settings, nv = node.application.parts.settings, node.interface.by_name[name]
        prop = settings.layout.standard(_SCPT_NV_TYPE, AppliesTo.NVS, nv.index)
        if prop and prop.flags & GO_OFFLINE:
            record = settings.get(prop)
            types[name] = int.from_bytes(record[9:11]) if record[11] else nv.snvt_index
    return types


def _matched(network):
    nodes, matched = [node for node in network.nodes.values() if node.configured], {}
    for node in nodes:
        for index, entry in ((i, e) for i, each in node.image.senders.items() for e in each):
            if entry.address is None or entry.address >= len(node.image.address_entries):
                continue
            if entry.ecs.filter_only or not node.interface.nvs[index].output:
                continue
            address = node.image.address_entries[entry.address]
            domain = node.image.domain(address.domain)
            for peer in nodes if domain else ():
                if peer is not node and _takes(peer, domain.id, address):
                    for target in _inputs(peer, entry.selector, domain):
                        matched[Edge(_end(node, index), _end(peer, target))] = address.kind
    return matched


def _inputs(node, selector, source):
    """The first that has the selector; on LON Stack EX, each that admits the source."""
    candidates = node.image.candidates.get((selector, False), [])
    if not isinstance(node, HostNode):
        return [index for index, _ in candidates[:1]]
    return [i for i, entry in candidates if node.has_nv(i) and _admits(node.image, entry, source)]


def _admits(image, entry, source):
    if entry.ecs.updates is not Selection.BY_SOURCE or entry.address is None:
        return entry.ecs.updates is Selection.ALWAYS
    named = image.address_entries[entry.address]
    if named.kind is not AddressKind.NODE:
        return named.kind is not AddressKind.UNUSED
    home = image.domain(named.domain)
    return bool(home) and (home.id, named.subnet, named.node) == source[:3]


def _tags(network):
    nodes = [node for node in network.nodes.values() if node.configured]
    return frozenset(
        (id_of(node), id_of(peer))
        for node in nodes
        for address in node.image.address_entries[: node.interface.message_tags]
        if (domain := node.image.domain(address.domain))
        for peer in nodes
        if peer is not node and _takes(peer, domain.id, address)
    )


def _takes(node, domain_id, to):
    homes = [entry for entry in node.image.domain_entries if entry and entry.id == domain_id]
    if to.kind is AddressKind.GROUP:
        return (domain_id, to.group) in node.image.groups
    if to.kind is AddressKind.BROADCAST:
        return any(to.subnet in (0, home.subnet) for home in homes)
    return to.kind is AddressKind.NODE and any(home[1:3] == (to.subnet, to.node) for home in homes)


def _device(node):
    image, device_type = node.image, _TYPE_NAMES.get(node.program_id)
    is_router = role_of(id_of(node)) is None
    homes = [
        (Address(entry.id.hex().upper(), entry.subnet, entry.node), _key(node, index))
        for index, entry in enumerate(image.domain_entries)
        if entry
    ]
    keys = {address.domain: key for address, key in homes} | {None: _key(node, 0)}
    settings = {
        "location": bytes(image.configuration[LOCATION_OFFSET:][:LOCATION_LENGTH]),
        "receive timer": image.non_group_timer,
        "algorithm": node.algorithm if is_router else None,
    }
    other = [bytes(image.configuration)]
    other += [bytes(node.stored), bytes(node.active)] if is_router else []
    program = program_of(node)
    other += [_file(node, _PROGRAM_FILE)] if program else []
    return Device(
        name=node.name,
        is_plugged=node.plugged,
        channel=int(node.channel.name.removeprefix("ch")),
        type=device_type,
        state=node.state,
        is_online=node.online,
        addresses=frozenset(address for address, _ in homes if node.configured),
        keys={domain: key.hex().upper() for domain, key in keys.items()},
        authenticates=node.configured and image.authenticates_management,
        tables=node.tables,
        settings=settings,
        properties=_properties(node),
        program=program,
        nv_types=types_in_effect(node) | ({} if node.online else _types_once_online(node)),
        other_memory=tuple(other),
        is_other_build=[nv.name for nv in node.interface.nvs[:2]] == ["nviLevel", "nviTemp"],
        installs_itself=any(
            nv.name == "nciNetConfig" and not any(node.values[nv.index])
            for nv in node.interface.nvs
        ),
        is_ecs_locked=isinstance(node, HostNode) and node.locked,
        slots=slots_of(node),
        is_loading=bool(program) and node.application.programs.blocks[1].state.name == "LOADING",
    )


def _key(node, domain_index):
    return node.long_key(domain_index) or node.image.key(domain_index)


def _properties(node):
    device_type = _TYPE_NAMES.get(node.interface.program_id)
    names = TYPES[device_type].properties if device_type else ()
    if device_type == "vav":
        data = _file(node, _VALUE_FILE)
        values = [data[:2], data[2:4]]
    else:
        indexes = [node.interface.by_name[name].index for name in names]
        # What an application has not been told counts as not set, once it runs.
        told = node.application.parts.settings.in_effect if node.online and names else None
        values = [told(index) if told else node.values[index] for index in indexes]
    return {name: int.from_bytes(value) / 10 for name, value in zip(names, values, strict=True)}


def _file(node, index):
    return bytes(node.application.parts.files.files[index].data)
