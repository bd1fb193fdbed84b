"""Every device that counts for the wiring, at one moment.

A device is one Neuron ID. Its name is a label: that of the node which declares the ID today, or
else one that no node can have. A replaced device and its replacement are two devices.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Self

from lonform.lon.declared.references import resolve_keep
from lonform.lon.declared.site import Site
from lonform.lon.declared.topology import Topology
from lonform.lon.device.changeable import NvTypes
from lonform.lon.device.dynamic_nvs import with_slots_of
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.state.image import NetworkImage, image_of
from lonform.lon.state.keys import LongKeys
from lonform.lon.state.nv_types import recorded_types
from lonform.lon.state.observed import (
    PREVIOUS,
    GroupAddress,
    KeyMatch,
    NodeAddress,
    ObservedNetwork,
    ObservedNode,
    node_address,
    node_name,
    undeclared_name,
)
from lonform.lon.state.programs import Holding, holdings_of, running_types
from lonform.lon.state.routers import SideState
from lonform.lon.verifier.tables import NvRef, Pair

LONFORM = "lonform itself"
_NO_INTERFACE = Interface(bytes(8))


class Presence(Enum):
    READ = auto()
    REMEMBERED = auto()  # silent or dropped, and taken to be as a backup has it
    REPLACED = auto()  # another device has its place. It may return, and has no rights
    PRESUMED = auto()  # it shows only in the tables of others


@dataclass(frozen=True)
class Node:
    neuron_id: bytes
    presence: Presence
    interface: Interface
    image: NetworkImage
    channel: str | None = None
    keys: tuple[KeyMatch, ...] = ()  # by domain index
    known_keys: frozenset[int] = frozenset()  # the domain indexes whose key lonform has
    holdings: Mapping[int, Holding] = field(default_factory=dict)  # by Program block
    is_reloaded: bool = False  # its NV indexes mean something else than when it was read
    nv_types: NvTypes = field(default_factory=dict)  # of the changeable NVs that no program has
    long_keys: LongKeys | None = None

    @cached_property
    def given_types(self) -> dict[int, TypeKey | None]:
        """Of its changeable NVs, by index, as far as they were read. None: no program uses it."""
        nvs = self.interface.nvs
        types: dict[int, TypeKey | None] = {
            i: each.key(nvs[i]) for i, each in self.nv_types.items() if each and i < len(nvs)
        }
        for holding in self.holdings.values():
            for index, number in running_types(holding, self.interface).items():
                types[index] = types.get(index) if number is None else number
        return types

    @property
    def has_changeable_types(self) -> bool:
        has_slots = self.interface.dynamic_slots
        return bool(self.holdings or self.nv_types or has_slots) or self.is_reloaded

    @property
    def hides_types(self) -> bool:
        return any(holding.hides_types for holding in self.holdings.values())

    @property
    def addresses(self) -> list[NodeAddress]:
        return self.image.addresses


@dataclass
class SiteState:
    topology: Topology
    nodes: dict[str, Node]
    routers: dict[str, dict[str, SideState]]  # those that were read: their sides by channel
    domains: frozenset[bytes]  # in which lonform can talk: the declared ones, and the routers'
    silent: frozenset[str] = frozenset()  # declared nodes that could not be read
    second_hand: frozenset[str] = frozenset()  # still set up for a network of somebody else's
    heirs: dict[str, str] = field(default_factory=dict)  # a device -> the one that replaces it
    # Of a node that is its own donor: the NVs that its kept entries were made for.
    before_erasure: dict[str, Interface] = field(default_factory=dict)
    # What is taken by devices that are not among the nodes and routers, and by whom.
    other_addresses: dict[NodeAddress, str] = field(default_factory=dict)
    other_groups: frozenset[GroupAddress] = frozenset()
    quiet_groups: frozenset[GroupAddress] = frozenset()  # asked, and no such device answered

    @property
    def site(self) -> Site:
        return self.topology.site

    def copy(self) -> Self:
        routers = {name: dict(sides) for name, sides in self.routers.items()}
        return replace(self, nodes=dict(self.nodes), routers=routers)

    def label(self, nv: NvRef) -> str:
        name, node = nv[0], self.nodes.get(nv[0])
        if node and node.presence is Presence.PRESUMED:
            return "a device that was not read" if self.silent else "an undeclared device"
        return f"{name}.{node.interface.label(nv[1]) if node else f'#{nv[1]}'}"

    def pair_text(self, pair: Pair) -> str:
        return f"{self.label(pair[0])} → {self.label(pair[1])}"

    def is_dropped(self, name: str) -> bool:
        """Whether the manifest has it no more, and only a backup knows of it."""
        return self.nodes[name].presence is Presence.REMEMBERED and name not in self.site.nodes

    def inherited(self, pair: Pair) -> Pair:
        """The same connection between the devices that replace its ends."""
        (sender, output), (receiver, target) = pair
        return (self.heirs.get(sender, sender), output), (
            self.heirs.get(receiver, receiver),
            target,
        )

    def holders(self) -> Iterator[tuple[NodeAddress, str]]:
        """Each address with who has it, or may have it."""
        yield from self.other_addresses.items()
        for name, node in self.nodes.items():
            if node.presence in (Presence.READ, Presence.REMEMBERED):
                yield from ((address, node_address(name)) for address in node.addresses)
        for name, sides in self.routers.items():
            for channel, side in sides.items():
                yield from ((address, side_name(name, channel)) for address in side.addresses)


def side_name(router: str, channel: str) -> str:
    return f"the {channel} side of lon.router.{router}"


def site_state(topology: Topology, observed: ObservedNetwork) -> SiteState:
    """From a read whose devices have the names of this manifest."""
    site = topology.site
    routers = {name: dict(each.sides) for name, each in observed.routers.items() if each.sides}
    declared = site.domain_ids
    theirs = {a[0] for sides in routers.values() for s in sides.values() for a in s.addresses}
    state = SiteState(topology, {}, routers, declared | theirs)
    state.silent = frozenset(
        name
        for name, node in site.nodes.items()
        if node.neuron_id and name not in observed.nodes and node.neuron_id not in observed.unread
    )
    # Of a replaced device, the programs are read only where it is a donor.
    donors = {donor.device.neuron_id: donor.device for donor in observed.donors.values()}
    for name, device in observed.devices.items():
        if donor := donors.get(device.neuron_id):
            # One whose reload was cut short has no interface, and is its own donor.
            device = replace(
                device,
                application=donor.application | device.application,
                interface=device.interface or donor.interface,
            )
        state.nodes[name] = _node(topology, name, device, Presence.READ)
    for name, first in observed.predecessors.items():
        for key, old in ({name + PREVIOUS: first} | observed.beside_predecessor(name)).items():
            if {*observed.nodes[name].addresses} & {*old.addresses}:
                state.nodes[key] = replace(state.nodes[key], presence=Presence.REPLACED)
    _add_remembered(state, observed)
    state.second_hand = _second_hand(state, declared, theirs)
    state.other_groups = frozenset(
        group for group, is_used in observed.groups_asked.items() if is_used
    )
    state.quiet_groups = frozenset(observed.groups_asked) - state.other_groups
    state.other_addresses = _other_addresses(state, observed)
    return state


def kept_nvs_of(state: SiteState, names: Collection[str]) -> set[NvRef]:
    """What `keep` covers of these nodes, and of the devices that they are yet to replace."""
    return {
        (name, index)
        for name, node in state.nodes.items()
        if node_name(name) in names and node.presence is not Presence.PRESUMED
        for declared in [state.site.nodes[node_name(name)]]
        if declared.model.keep
        for index in resolve_keep(
            declared, with_slots_of(declared.interface, node.interface), state.site.source
        )[0].nvs
    }


def _node(topology: Topology, name: str, device: ObservedNode, presence: Presence) -> Node:
    declared = topology.site.nodes.get(name)
    channel = declared.channel if declared else device.channel or topology.channel_of(name)
    keys, known = device.keys, {i for i, key in enumerate(device.keys) if key.is_given}
    if device.authenticate and device.addresses and not known:  # it let lonform read it
        known = {i for i, entry in enumerate(image_of(device).tables.domains) if entry}
    return Node(
        device.neuron_id,
        presence,
        device.interface or _NO_INTERFACE,
        image_of(device),
        channel,
        keys,
        frozenset(known),
        holdings_of(device.application),
        nv_types={i: held.type for i, held in recorded_types(device.application).items()},
        long_keys=device.long_keys,
    )


def _add_remembered(state: SiteState, observed: ObservedNetwork) -> None:
    names = {node.neuron_id: name for name, node in state.nodes.items()}
    remembered = {n: d for n, d in observed.remembered.items() if d.neuron_id not in names}
    names |= {device.neuron_id: name for name, device in remembered.items()}
    for heir, (device, _, _) in observed.donors.items():
        if heir in observed.nodes:
            name = names.setdefault(device.neuron_id, undeclared_name(heir, device.neuron_id))
            state.heirs[name] = heir
            if name == heir and device.interface:
                state.before_erasure[name] = device.interface
            if name not in state.nodes:
                remembered[name] = device
            elif name == heir and not observed.nodes[heir].addresses:
                # A run that was cut short has erased it. Its former self is a replaced device.
                former = undeclared_name(heir, device.neuron_id)
                state.heirs[former], remembered[former] = heir, replace(device, neuron_id=b"")
    if not remembered:
        return
    site = state.site
    taken = {address for address, _ in state.holders()}
    read = (node for name, node in site.nodes.items() if name in observed.nodes)
    taken.update(m.entry[:3] for node in read for m in node.memberships)
    for router in state.topology.routers.values():
        taken.update(m.entry[:3] for side in router.sides for m in side.memberships)
    for name, device in remembered.items():
        namesake = observed.nodes.get(node_name(name))
        is_succeeded = namesake and namesake.addresses and namesake.program_id == device.program_id
        is_replaced = name not in site.nodes and (
            name in state.heirs or is_succeeded or taken & {*device.addresses}
        )
        presence = Presence.REPLACED if is_replaced else Presence.REMEMBERED
        state.nodes[name] = _node(state.topology, name, device, presence)


def _second_hand(
    state: SiteState, declared: frozenset[bytes], routed: set[bytes]
) -> frozenset[str]:
    """A node whose domain nothing else here has, and whose address is not the declared one."""
    members = Counter(a[0] for node in state.nodes.values() for a in node.addresses)
    ours = declared | routed | {domain for domain, count in members.items() if domain and count > 1}
    return frozenset(
        name
        for name, node in state.site.nodes.items()
        # What is kept of a node is this site's, unless it is to come from another device.
        if name in state.nodes
        and not (node.model.keep and name not in state.heirs.values())
        and (addresses := state.nodes[name].addresses)
        and not any(address[0] in ours for address in addresses)
        and not any(address[1:] == m.address for address in addresses for m in node.memberships)
    )


def _other_addresses(state: SiteState, observed: ObservedNetwork) -> dict[NodeAddress, str]:
    site = state.site
    others = {
        a: "an undeclared device" for a, is_used in observed.addresses_asked.items() if is_used
    }
    for name in state.silent:
        others |= {m.entry[:3]: node_address(name) for m in site.nodes[name].memberships}
    for name, router in state.topology.routers.items():
        if name not in state.routers and not router.awaits_hardware:
            last = observed.routers[name].remembered.values() if name in observed.routers else ()
            places = [m.entry[:3] for side in router.sides for m in side.memberships]
            places += [address for side in last for address in side.addresses]
            others |= dict.fromkeys(places, router.resource)
    # Without `manager`, lonform gives way to every address that a plan can assign.
    return others | {(d.id, *d.manager): LONFORM for d in site.domains.values() if d.model.manager}
