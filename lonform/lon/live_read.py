"""Reads a site: its routers and nodes, then whatever else a plan for it depends on."""

from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import DeviceError, InvalidInput
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.changeable import has_programs
from lonform.lon.device.properties import Catalog
from lonform.lon.features.feature import Feature
from lonform.lon.features.registry import Features
from lonform.lon.plan.pipeline import Planner, Questions
from lonform.lon.procedures.descriptions import confirm_description
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files import needs_transfer
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import for_each, read_network, read_node
from lonform.lon.procedures.roll_call import groups_at, is_anyone_at, roll_call
from lonform.lon.state import nv_types
from lonform.lon.state.identity import (
    as_node,
    declared_ids,
    is_in_a_declared_domain,
    is_same_kind,
    is_yet_to_replace,
    replaced_node,
)
from lonform.lon.state.image import groups_of, image_of
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import (
    Donor,
    GroupAddress,
    NodeAddress,
    ObservedNetwork,
    ObservedNode,
    node_name,
    undeclared_name,
)
from lonform.lon.state.reloads import own_donors
from lonform.lon.wire.frames import Broadcast, Group

_Read = Callable[[Feature, Device], Awaitable[JsonObject]]
_MOST_ROUNDS = 8  # of questions: each answer that says "taken" leads to another number


class Reader:
    """`observed` is the last read. Nothing here writes."""

    def __init__(
        self, network: Network, features: Features, planner: Planner, context: Context
    ) -> None:
        self._network, self._features, self._planner = network, features, planner
        self._site, self._progress = network.site, context.progress
        self._memory = Memory(self._site, context.earlier_reads())
        self._groups_beyond: dict[bytes, set[int]] = {}  # of undeclared devices, by domain
        self.observed = ObservedNetwork()
        self.finished: set[bytes] = set()  # the Neuron IDs of the nodes whose visit has ended
        self.retired: set[bytes] = set()  # of those, the ones that were decommissioned

    async def read(self, unchanged: Collection[str] = ()) -> None:
        """What the last read found of the `unchanged` nodes is taken over."""
        network, routers = self._network, self._features.routers
        unchanged = set(unchanged).difference(map(node_name, self.observed.undeclared))
        with network.reading():
            states = await routers.read_routers(network)
            cut_off = routers.unreachable_channels(states, surely=True)
            nodes = self._site.nodes.items()
            names = [n for n, node in nodes if n not in unchanged and node.channel not in cut_off]
            observed = await read_network(network, names, self._read_declared, self._progress)
            observed.routers, observed.link_repairs = states, network.link_repairs
            observed.keep(self.observed, unchanged)
            self._memory.recall(observed, self.retired)
            observed.interrupted = self._memory.interrupted(observed)
            await self._find_returned(observed)
            await self._read_other_types(observed)
            self._put_the_last_holder_first(observed)
            await self._find_donors(observed, self.observed.donors)
        self.observed = observed

    async def inquire(self, selection: Selection, backup: ObservedNetwork | None) -> None:
        """Adds what a plan for this selection, and towards this backup if any, has to know."""
        with self._network.reading():
            if backup:
                await self._confirm_interfaces(_unlike_in(backup, self.observed))
                await self._read_for_restore(backup)
            for _ in range(_MOST_ROUNDS):
                try:
                    questions = self._planner.questions(self.observed, selection, backup)
                except InvalidInput:  # the plan will say so, unless a borrowed name is to blame
                    untyped = [name for name, node in self._site.nodes.items() if not node.type]
                    if await self._confirm_interfaces(untyped):
                        return
                else:
                    is_sound = await self._confirm_interfaces(questions.written)
                    if is_sound and not await self._ask(questions):
                        await self._read_for_reloads(selection, questions.written)
                        return

    async def read_settings(self, names: Collection[str]) -> None:
        """For the backup, from which a replacement gets them should one of these nodes die."""
        nodes = self.observed.nodes

        async def read(name: str) -> None:
            node, found = self._site.nodes[name], nodes[name]
            if found.addresses and is_same_kind(node, found, found):
                nodes[name] = await self._with_settings(node, found)

        with self._network.reading():
            await for_each([name for name in names if name in nodes], read)

    async def _confirm_interfaces(self, names: Collection[str]) -> bool:
        """Whether each node has the description that it borrowed. If not, it is read again."""
        network, nodes = self._network, self.observed.nodes
        mistaken: set[str] = set()

        async def confirm(name: str) -> None:
            with suppress(DeviceError):
                if await confirm_description(network.node(name), network.descriptions):
                    return
            mistaken.add(name)

        await for_each([name for name in names if name in nodes], confirm)
        if mistaken:
            again = await read_network(network, mistaken, self._read_declared)
            await self._read_other_types(again)
            for name in mistaken:
                del nodes[name]
            self.observed.keep(again, mistaken)
            self._memory.recall(self.observed, self.retired)
        return not mistaken

    async def _read_declared(self, node: DeclaredNode, found: ObservedNode) -> ObservedNode:
        return await self._extended(
            found, lambda feature, device: feature.read(device, node, found)
        )

    async def _read_other_types(self, observed: ObservedNetwork) -> None:
        """Of devices that are undeclared or run another program: they have peers all the same."""
        features = self._features

        async def read(place: tuple[dict[str, ObservedNode], str]) -> None:
            part, name = place
            found, device = part[name], self._network.device(part[name].neuron_id)
            untyped = replace(as_node(self._site, name, found), type=None)
            if types := await features.properties.read_types(device, untyped, found):
                held = {str(index): nv_types.HeldType(each).dump() for index, each in types.items()}
                part[name] = replace(found, application=found.application | {nv_types.KEY: held})

        unread = [
            (part, name)
            for part in (observed.nodes, observed.predecessors, observed.undeclared)
            for name, found in part.items()
            if found.interface and nv_types.KEY not in found.application
            if part is not observed.nodes or _runs_another_program(self._site.nodes[name], found)
            if features.as_made(found.interface) and not has_programs(found.interface)
        ]
        await for_each(unread, read)

    async def _with_settings(self, node: DeclaredNode, found: ObservedNode) -> ObservedNode:
        return await self._extended(found, lambda f, device: f.read_settings(device, node, found))

    async def _comparable(
        self, node: DeclaredNode, found: ObservedNode, other: ObservedNode
    ) -> ObservedNode:
        if not found.tables or found.program_id != other.program_id:
            return found
        return await self._extended(found, lambda f, d: f.read_to_compare(d, node, found, other))

    async def _extended(self, found: ObservedNode, read: _Read) -> ObservedNode:
        """The node with what each feature reads of it."""
        device, application = self._network.device(found.neuron_id), dict(found.application)
        for feature in self._features.all:
            for key, record in (await read(feature, device)).items():
                application[key] = application.get(key, {}) | record
        return replace(found, application=application)

    async def _find_returned(self, observed: ObservedNetwork) -> None:
        """Looks for replaced devices at their old addresses, where no node has those any more."""
        network, site = self._network, self._site
        declared = {m.entry[:3] for node in site.nodes.values() for m in node.memberships}

        async def look(name: str) -> None:
            old, node = observed.remembered[name], site.nodes.get(node_name(name))
            found = observed.nodes.get(node.name) if node else None
            if not (node and found and is_same_kind(node, found, old)):
                return
            device = network.device(old.neuron_id)
            with suppress(DeviceError):
                if not declared.issuperset(old.addresses) and await device.peer.answers():
                    now = await read_node(network, device, node)
                    if set(now.addresses) & set(old.addresses) and is_same_kind(node, found, now):
                        observed.add_predecessor(node.name, now)
                        del observed.remembered[name]

        await for_each([name for name in observed.remembered if name not in site.nodes], look)

    def _put_the_last_holder_first(self, observed: ObservedNetwork) -> None:
        """Of several devices at a node's address, the predecessor is the one that was it last."""
        for name, first in observed.predecessors.items():
            others = observed.beside_predecessor(name)
            last = self._memory.last_holder(name) if others else None
            for key in (key for key, device in others.items() if device.neuron_id == last):
                observed.predecessors[name] = observed.undeclared.pop(key)
                observed.add_predecessor(name, first)

    async def _find_donors(self, observed: ObservedNetwork, earlier: dict[str, Donor]) -> None:
        async def find(node: DeclaredNode) -> None:
            found = observed.nodes.get(node.name)
            if not node.neuron_id or node.is_absent or node.neuron_id in self.finished:
                return
            pending = earlier.get(node.name) or self._memory.pending_donor(node.neuron_id)
            donor = await self._donor(node, found, observed, pending) if found else pending
            if donor:
                observed.donors[node.name] = donor
            if donor and found:
                observed.nodes[node.name] = await self._comparable(node, found, donor.device)

        await for_each(self._site.nodes.values(), find)

    async def _donor(
        self,
        node: DeclaredNode,
        found: ObservedNode,
        observed: ObservedNetwork,
        pending: Donor | None,
    ) -> Donor | None:
        """The device that this one replaces, unless it has all that is to come from there."""
        is_in_service = is_in_a_declared_domain(node, found)
        if all(membership.entry[:3] in found.addresses for membership in node.memberships):
            # Configuration NVs and file transfers are written once the node is in service.
            own = found.interface
            is_late = pending and own and (needs_transfer(own) or Catalog(own).properties)
            return pending if is_late else None
        old = observed.predecessors.get(node.name)
        old = old if old and is_yet_to_replace(node, found, old) else None
        donor = (
            Donor(old, found.neuron_id)
            if old
            else pending or self._memory.donor(node, by_address=not is_in_service)
        )
        if donor is None or not is_same_kind(node, found, donor.device):
            return None
        if donor.device.neuron_id == found.neuron_id and not is_in_service:
            return donor  # its reload was cut short, so it holds defaults, wherever it is now
        with suppress(DeviceError):
            device = self._network.device(donor.device.neuron_id)
            old = old or await read_node(self._network, device, node)
            if not await confirm_description(device, self._network.descriptions):
                old = await read_node(self._network, device, node)
                if observed.predecessors.get(node.name) is donor.device:
                    observed.predecessors[node.name] = old
                if not is_same_kind(node, found, old):
                    return None
            if old.addresses and is_same_kind(node, found, old):
                whole = await self._with_settings(node, await self._read_declared(node, old))
                return Donor(self._memory.completed(whole), found.neuron_id)
        return donor

    async def _read_for_reloads(self, selection: Selection, written: Collection[str]) -> None:
        """The settings that a node is to get back, which the backup then holds as its donor's."""
        donors = own_donors(self._site, self.observed, selection)

        async def read(name: str) -> None:
            whole = await self._with_settings(self._site.nodes[name], donors[name].device)
            self.observed.donors[name] = donors[name]._replace(device=whole)

        await for_each([name for name in donors if name in written], read)

    async def _read_for_restore(self, backup: ObservedNetwork) -> None:
        """Every device and value of the backup, whether the manifest declares it or not."""
        observed, site = self.observed, self._site
        declared = declared_ids(site)
        places = {
            device.neuron_id: (part, name)
            for part in (observed.nodes, observed.predecessors, observed.undeclared)
            for name, device in part.items()
        }

        async def read(name: str) -> None:
            was = backup.devices[name]
            node = site.nodes.get(replaced_node(site, backup, name) or "")
            if was.neuron_id not in places and was.neuron_id not in declared:
                with suppress(DeviceError):
                    found = await read_node(
                        self._network, self._network.device(was.neuron_id), node
                    )
                    key = undeclared_name(node.name if node else name, was.neuron_id)
                    observed.undeclared[key] = replace(found, channel=was.channel)
                    places[was.neuron_id] = observed.undeclared, key
            if was.neuron_id in places:
                part, key = places[was.neuron_id]
                if part is observed.nodes or node is None:
                    node = as_node(site, key, part[key])
                part[key] = await self._comparable(node, part[key], was)

        await for_each(backup.devices, read)
        await self._read_other_types(observed)
        self._memory.recall(observed, self.retired)

    async def _ask(self, questions: Questions) -> bool:
        """Returns whether an undeclared device has any of it."""
        network, observed = self._network, self.observed
        known = {a for device in observed.devices.values() for a in device.addresses}
        known.update(
            a for r in observed.routers.values() for s in r.sides.values() for a in s.addresses
        )

        def remembered_groups(address: NodeAddress) -> set[int]:
            """A device that the backups know is in the wiring graph, and so no stranger there."""
            devices = (d for d in observed.remembered.values() if address in d.addresses)
            return {
                g[1] for d in devices for g in groups_of(image_of(d).tables) if g[0] == address[0]
            }

        async def strangers(domain: bytes, to: Group | Broadcast) -> set[SubnetNode]:
            heard = await roll_call(network, network.route_in(domain), to)
            return {
                address
                for address in heard
                if (domain, *address) not in known
                and not (
                    isinstance(to, Group) and to.group in remembered_groups((domain, *address))
                )
            }

        async def ask_group(group: GroupAddress) -> None:
            is_beyond = group[1] in self._groups_beyond.get(group[0], ())
            observed.groups_asked[group] = is_beyond or bool(
                await strangers(group[0], Group(group[1]))
            )

        async def ask_address(address: NodeAddress) -> None:
            route, place = network.route_in(address[0]), SubnetNode(*address[1:])
            is_taken = address not in known and await is_anyone_at(network, route, place)
            observed.addresses_asked[address] = is_taken

        # A router stops a call to a group that it does not forward yet, but never a broadcast.
        if any(side.filters for r in observed.routers.values() for side in r.sides.values()):
            for domain in sorted(
                {domain for domain, _ in questions.groups} - self._groups_beyond.keys()
            ):
                groups = self._groups_beyond[domain] = set()
                for address in sorted(await strangers(domain, Broadcast())):
                    found = await groups_at(network, network.route_in(domain), address)
                    groups |= found - remembered_groups((domain, *address))
        await for_each(questions.groups, ask_group)
        await for_each(questions.addresses, ask_address)
        if questions.groups or questions.addresses:
            network.lose_step()
        answers = [observed.groups_asked[group] for group in questions.groups]
        return any(answers) or any(observed.addresses_asked[a] for a in questions.addresses)


def _runs_another_program(node: DeclaredNode, found: ObservedNode) -> bool:
    return node.interface is not None and node.interface.program_id != found.program_id


def _unlike_in(backup: ObservedNetwork, observed: ObservedNetwork) -> list[str]:
    """The nodes that seem to have other NVs than the backup gives them."""
    former = {device.neuron_id: device.interface for device in backup.devices.values()}
    return [
        name
        for name, node in observed.nodes.items()
        if node.interface and (was := former.get(node.neuron_id))
        if contradiction(was.nvs, node.interface.nvs)
    ]
