"""What an integrator wants of a site, and the manifest that says so.

Channels form a chain from lonform's own, and channel N has subnet N in every domain.
A node has a *role*, which outlasts its name and its hardware, and which its Neuron ID spells.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from tests.histories import catalogue
from tests.histories.catalogue import DYNAMIC_SLOTS, PROGRAMS, TYPES, Hardware, is_output
from tests.histories.style import Style

DOMAIN_IDS = {"main": ("2A", "2B"), "annex": ("3A", "3B3B3B")}
FIRST_STRANGER = 90  # from here on, the roles are another tool's devices
MISTYPED = 9  # the generation of a key that nobody meant
LONG = 10  # a generation above it is a 96-bit key
TAG, MSG_IN = "tag#0", "msg_in"


class End(NamedTuple):
    device: str  # its Neuron ID
    nv: str


class Edge(NamedTuple):
    output: End
    input: End


class Address(NamedTuple):
    domain: str  # its ID
    subnet: int
    node: int

    def __str__(self):
        return f"{self.domain}:{self.subnet}/{self.node}"


def role_of(neuron_id):
    """None for a router's side."""
    return int(neuron_id[8:10]) if neuron_id.startswith("05AA") else None


def is_long(generation):
    return (generation or 0) > LONG


def key_of(domain, generation):
    """A device has one 96-bit key for both its domains."""
    if is_long(generation):
        return f"C0FFEE9600{generation}FACADE9601{generation}"
    return f"C0FFEE{DOMAIN_IDS[domain][0]}00{generation:02}"


@dataclass
class Node:
    role: int
    name: str
    type: str
    channel: int
    numbers: dict[str, int]  # its node number in each domain, with its first domain first
    hardware: int = 1
    state: str = "online"
    authenticate: bool = False
    protect: bool = False
    location: str | None = None
    keep: list[str] = field(default_factory=list)
    properties: dict[str, int] = field(default_factory=dict)
    program: str | None = None  # the revision
    retyped: dict[str, str] = field(default_factory=dict)  # by SCPTnvType
    dynamic: dict[str, str] = field(default_factory=dict)  # the types of its dynamic NVs
    is_classic: bool = False  # it is to be unlocked, if it is locked

    @property
    def neuron_id(self):
        return f"05AA0000{self.role:02}{self.hardware:02}"

    @property
    def nvs(self):
        if self.program:
            return PROGRAMS[self.program]
        return TYPES[self.type].nvs | self.retyped | self.dynamic

    @property
    def foreign_nvs(self):
        """The dynamic NVs that it keeps, and does not declare."""
        return [nv for nv in self.keep if nv not in self.nvs]


@dataclass
class Router:
    channel: int  # on its near side; the far side is on the next
    numbers: list[int]  # of the two sides, in every domain
    algorithm: str = "configured"
    protect: bool = False

    @property
    def name(self):
        return f"r{self.channel}"

    @property
    def sides(self):
        """The Neuron ID, channel and node number of each."""
        return [
            (f"05CC0000{self.channel:02}{far:02}", self.channel + far, number)
            for far, number in enumerate(self.numbers)
        ]


@dataclass
class Binding:
    domain: str
    outputs: list[tuple[int, str]]  # a role and an NV
    inputs: list[tuple[int, str]]
    addressing: str = "auto"
    service: str = "acknowledged"
    authenticate: bool = False

    @property
    def ends(self):
        return self.outputs + self.inputs


@dataclass
class TagBinding:
    domain: str
    sender: int  # a role
    receivers: list[int]  # with none, the tag is declared to be unbound
    addressing: str = "auto"


@dataclass
class Design:
    domains: dict[str, str]  # the IDs, by name
    routers: list[Router] = field(default_factory=list)
    nodes: dict[int, Node] = field(default_factory=dict)  # by role; a leftover by Neuron ID
    bindings: dict[str, Binding] = field(default_factory=dict)
    manager: int = 127
    key: int | None = None  # the generation of every domain's key
    previous_key: int | None = None
    hardware: Hardware = field(default_factory=Hardware)
    style: Style = field(default_factory=Style)
    tags: dict[str, TagBinding] = field(default_factory=dict)
    secret: str | None = None  # of a signed channel

    @property
    def present(self):
        return [node for node in self.nodes.values() if node.state != "absent"]

    @property
    def addresses(self):
        """Those of every declared device, by Neuron ID."""
        addresses = {node.neuron_id: frozenset() for node in self.nodes.values()}
        for node in self.present:
            addresses[node.neuron_id] = frozenset(
                Address(self.domains[domain], node.channel, number)
                for domain, number in node.numbers.items()
            )
        for router in self.routers:
            for neuron_id, channel, number in router.sides:
                addresses[neuron_id] = self._in_every_domain(channel, number)
        return addresses

    @property
    def manager_addresses(self):
        return self._in_every_domain(1, self.manager)

    @property
    def protected(self):
        sides = {side[0] for router in self.routers if router.protect for side in router.sides}
        return sides | {node.neuron_id for node in self.nodes.values() if node.protect}

    @property
    def environment(self):
        return self.keys | _given(CHANNEL_SECRET=self.secret)

    @property
    def keys(self):
        generations = {"KEY": self.key, "OLD_KEY": self.previous_key}
        return {
            f"{domain.upper()}_{name}": key_of(domain, generation)
            for domain, (name, generation) in product(self.domains, generations.items())
            if generation
        }

    def types_of(self, node):
        """What its SCPTnvTypes declare, by NV."""
        return {nv: node.nvs[nv] for nv in catalogue.changeable_nvs(node.type, self.hardware)}

    def edges(self, names=None):
        """What these bindings, or all, are to deliver."""
        return {
            Edge(self._end(*output), self._end(*target))
            for name, binding in self.bindings.items()
            if names is None or name in names
            for output, target in product(binding.outputs, binding.inputs)
        }

    def tag_pairs(self, names=None):
        """The Neuron IDs between which these tag bindings, or all, are to deliver."""
        return {
            (self.nodes[tag.sender].neuron_id, self.nodes[role].neuron_id)
            for name, tag in self.tags.items()
            if names is None or name in names
            for role in tag.receivers
        }

    def declares_tag_of(self, neuron_id):
        return any(tag.sender == role_of(neuron_id) for tag in self.tags.values())

    def owns(self, neuron_id):
        """Whether it declares this device, or a successor to it."""
        return role_of(neuron_id) in self.nodes or neuron_id in self.nodes

    def keeps(self, end):
        """A replaced device's NV counts as its successor's, unless it is declared by itself."""
        node = self.nodes.get(end.device) or self.nodes.get(role_of(end.device))
        return bool(node) and end.nv in node.keep

    def bindings_at(self, role, nv=None):
        return [
            name
            for name, binding in self.bindings.items()
            if any(end[0] == role and nv in (None, end[1]) for end in binding.ends)
        ]

    def is_valid(self):
        """Whether lonform must accept the manifest, and the tables leave room to reach it."""
        addresses = [a for each in (self.manager_addresses, *self.addresses.values()) for a in each]
        pairs = [p for b in self.bindings.values() for p in product(b.outputs, b.inputs)]
        guards = {(end, b.authenticate) for b in self.bindings.values() for end in b.inputs}
        return (
            len(addresses) == len(set(addresses))
            and len(pairs) == len(set(pairs))
            and len(guards) == len({end for end, _ in guards})
            and all(map(self._can_be_bound, self.bindings.values()))
            and all(self.key or not node.authenticate for node in self.present)
            and all(
                n.state == "online"
                for n in self.present
                if n.type == "vav" and (n.properties or self.types_of(n))
            )
            and all(len(n.dynamic) + len(n.foreign_nvs) <= DYNAMIC_SLOTS for n in self.present)
            and self._fits()
        )

    def manifest(self):
        channels = {f"ch{n + 1}": {} for n in range(len(self.routers) + 1)}
        secret = _given(secret=self.secret and {"env": "CHANNEL_SECRET"})
        link = {"ip852": {"members": ["127.0.0.1:1701"]} | secret, "channel": "ch1"}
        types = {node.type for node in self.nodes.values()}
        plcs = [node for node in self.present if node.program]
        lon = {
            "interface": link,
            "types": {
                name: catalogue.manifest_entry(name, self.hardware) for name in sorted(types)
            },
            "channels": channels,
            "domains": {name: self._domain_entry(name) for name in self.domains},
            "routers": {router.name: self._router_entry(router) for router in self.routers},
            "nodes": {
                node.name: _node_entry(node, self._properties(node)) for node in self.nodes.values()
            },
            "bindings": {name: self._binding_entry(each) for name, each in self.bindings.items()},
            "programs": {"logic": _program_entry(plcs[0])} if plcs else {},
        }
        self.style.rewrite(lon)
        lon["bindings"] |= {name: self._tag_entry(tag) for name, tag in self.tags.items()}
        return {"lonform": 1, "lon": {name: entries for name, entries in lon.items() if entries}}

    def _properties(self, node):
        types = {f"{nv}.SCPTnvType": snvt for nv, snvt in self.types_of(node).items()}
        return node.properties | types

    def _in_every_domain(self, subnet, number):
        return frozenset(Address(domain, subnet, number) for domain in self.domains.values())

    def _end(self, role, nv):
        return End(self.nodes[role].neuron_id, nv)

    def _can_be_bound(self, binding):
        ends = [(self.nodes[role], nv) for role, nv in binding.ends]
        is_acknowledged = binding.service == "acknowledged"
        return (
            len({node.role for node, _ in ends}) == len(ends)
            and len({node.nvs[nv] for node, nv in ends}) == 1
            and all(binding.domain in node.numbers and nv not in node.keep for node, nv in ends)
            and all(node.state != "absent" for node, _ in ends)
            and (not binding.authenticate or bool(self.key and is_acknowledged))
            and not (binding.addressing == "broadcast" and is_acknowledged)
        )

    def _fits(self):
        entries = Counter({node.role: 2 * len(node.keep) for node in self.present})
        aliases, uses = Counter({node.role: len(node.keep) for node in self.present}), Counter()
        for binding in self.bindings.values():
            is_unicast = binding.addressing == "unicast"
            for end in binding.ends:
                needed = len(binding.inputs) if is_unicast and end in binding.outputs else 1
                entries[end[0]] += needed
                aliases[end[0]] += needed - (not uses[end])
                uses[end] += 1
        for tag in self.tags.values():
            entries.update(tag.receivers)
        return all(
            entries[role] <= catalogue.ADDRESS_ENTRIES and aliases[role] < catalogue.ALIASES
            for role in entries
        )

    def _domain_entry(self, name):
        return _given(
            id=self.domains[name],
            manager=self.manager != 127 and f"1/{self.manager}",
            key=self.key and {"env": f"{name.upper()}_KEY"},
            previous_key=self.previous_key and {"env": f"{name.upper()}_OLD_KEY"},
        )

    def _router_entry(self, router):
        sides = []
        for neuron_id, channel, number in router.sides:
            address = f"{channel}/{number}"
            second = "annex" in self.domains and {"domain": "annex", "address": address}
            place = {"channel": f"ch{channel}", "neuron_id": neuron_id, "address": address}
            sides.append(place | _given(second_domain=second))
        return _given(
            domain="main",
            algorithm=router.algorithm,
            protect=router.protect,
            host_based=self.hardware.has_host_routers,
            sides=sides,
        )

    def _binding_entry(self, binding):
        def labels(ends):
            return [f"{self.nodes[role].name}.{nv}" for role, nv in ends]

        return {"from": labels(binding.outputs), "to": labels(binding.inputs)} | _given(
            domain=len(self.domains) > 1 and binding.domain,
            addressing=binding.addressing != "auto" and binding.addressing,
            service=binding.service != "acknowledged" and binding.service,
            authenticate=binding.authenticate,
        )

    def _tag_entry(self, tag):
        receivers = [f"{self.nodes[role].name}.{MSG_IN}" for role in tag.receivers]
        return {"from": f"{self.nodes[tag.sender].name}.{TAG}", "to": receivers} | _given(
            domain=len(self.domains) > 1 and tag.domain,
            addressing=receivers and tag.addressing != "auto" and tag.addressing,
        )


def _node_entry(node, properties):
    entry = {"type": node.type, "neuron_id": node.neuron_id, "channel": f"ch{node.channel}"}
    entry |= _given(state=node.state != "online" and node.state, protect=node.protect)
    if node.state == "absent":
        return entry
    first, *second = (
        {"domain": domain, "address": f"{node.channel}/{number}"}
        for domain, number in node.numbers.items()
    )
    settings = _given(
        second_domain=second and second[0],
        authenticate=node.authenticate,
        location=node.location,
        command_set=node.is_classic and "classic",
        keep=node.keep,
        properties=properties,
        dynamic_nvs=[
            {"name": nv, "direction": "output" if is_output(nv) else "input", "type": snvt}
            for nv, snvt in node.dynamic.items()
        ],
    )
    return entry | first | settings


def _program_entry(node):
    revision = node.program
    return {"node": node.name, "file": f"{revision}.prg", "revision": revision, "nvs": node.nvs}


def _given(**entries):
    return {name: value for name, value in entries.items() if value}
