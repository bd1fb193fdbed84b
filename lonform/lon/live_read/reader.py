"""Reads a site: its routers and nodes, then whatever else a plan for it depends on."""

from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import DeviceError, InvalidInput
from lonform.lon.device.agreement import contradiction
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.features.properties.self_installation import may_install_itself
from lonform.lon.features.registry import Features
from lonform.lon.live_read.applications import Applications
from lonform.lon.live_read.replacements import Replacements
from lonform.lon.live_read.strangers import Strangers
from lonform.lon.plan.foreseen import foreseen, rewritten_tags
from lonform.lon.plan.pipeline import Planner
from lonform.lon.procedures.descriptions import confirm_description
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_network, read_node
from lonform.lon.procedures.workers import for_each
from lonform.lon.state.identity import (
    as_node,
    declared_ids,
    is_same_kind,
    replaced_node,
)
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import (
    Donor,
    ObservedNetwork,
    node_name,
    undeclared_name,
)
from lonform.lon.state.reloads import own_donors
from lonform.lon.state.routers import RouterState

_Widen = Callable[[], Awaitable[bool]]
_MOST_ROUNDS = 8  # of questions: each answer that says "taken" leads to another number


@dataclass(frozen=True)
class Part:
    """The nodes and routers that a read takes in, by name."""

    nodes: frozenset[str]
    routers: frozenset[str]
    is_for_audit: bool = False


class Reader:
    """`observed` is the last read, which is of `part`, or else of the whole site."""

    def __init__(
        self, network: Network, features: Features, planner: Planner, context: Context
    ) -> None:
        self._network, self._features, self._planner = network, features, planner
        self._site, self._progress = network.site, context.progress
        self.memory = Memory(self._site, context.earlier_reads())
        self._applications, self._strangers = Applications(network, features), Strangers(network)
        self._replacements = Replacements(network, self._applications, self.memory)
        self._channel_of = features.routers.topology.channel_of
        self._updates: list[NodeUpdate] = []  # of the last draft
        self.part: Part | None = None
        self.observed = ObservedNetwork()
        self.finished: set[bytes] = set()  # the Neuron IDs of the nodes whose visit has ended
        self.retired: set[bytes] = set()  # of those, the ones that were decommissioned

    def begin(self, part: Part | None) -> None:
        """Says what the next reads are of."""
        self.part, self.observed.outlines = part, {}

    async def read(self) -> None:
        await self._read((), {})

    async def read_back(self, nodes: Collection[str], routers: Collection[str]) -> None:
        """Reads what steps have written to these, and whatever was out of reach before."""
        last = self.observed
        unchanged = (last.nodes.keys() | last.unreadable.keys()).difference(nodes)
        known = {
            n: r
            for n, r in last.routers.items()
            if n not in routers and not r.unreadable and r.sides
        }
        steady = {n for n in nodes if n in last.nodes and not may_install_itself(last.nodes[n])}
        await self._read(unchanged, known, steady)

    async def extend(self, part: Part | None) -> None:
        """Adds to the last read what a larger part, or else the whole site, has beyond it."""
        last = self.observed
        routers = {n: r for n, r in last.routers.items() if r.sides or r.unreadable}
        self.part = part
        await self._read(last.nodes.keys() | last.unreadable.keys(), routers)

    async def _read(
        self,
        unchanged: Collection[str],
        known: dict[str, RouterState],
        read_back: Collection[str] = (),
    ) -> None:
        network, routers, part = self._network, self._features.routers, self.part
        unchanged = set(unchanged).difference(map(node_name, self.observed.undeclared))
        with network.reading():
            states = await routers.read_routers(network, part.routers if part else None, known)
            cut_off = routers.unreachable_channels(states, surely=True)
            names = [
                name
                for name, node in self._site.nodes.items()
                if name not in unchanged and node.channel not in cut_off
                if part is None or name in part.nodes
            ]
            read_declared = self._applications.read_declared
            observed = await read_network(network, names, read_declared, self._progress, read_back)
            nodes = observed.nodes
            if restless := [n for n in read_back if n in nodes and may_install_itself(nodes[n])]:
                await self._read_anew(observed, restless)
            every_router = frozenset(routers.topology.routers)
            if part and part.routers != every_router and (astray := self._astray(observed)):
                # Only the routers' tables tell which channel such a node is on.
                part = self.part = replace(part, routers=every_router)
                states = await routers.read_routers(network, None, states)
                await self._read_anew(observed, astray)
            observed.routers, observed.link_repairs = states, network.link_repairs
            observed.keep(self.observed, unchanged)
            if part:
                self._note_the_rest(observed, part)
            self.memory.recall(observed, self.retired)
            observed.interrupted = self.memory.interrupted(observed)
            await self._replacements.find_returned(observed)
            await self._applications.read_other_types(observed)
            self._replacements.put_the_last_holder_first(observed)
            await self._replacements.find_donors(observed, self.observed.donors, self.finished)
        self.observed = observed

    def _astray(self, observed: ObservedNetwork) -> list[str]:
        """The nodes that do not simply answer by a subnet of their declared channel."""

        def answers_on(name: str) -> str | None:
            peer = self._network.node(name).peer
            return self._network.paths.channel_at(peer.route.domain_id, peer.to.subnet)

        nodes = observed.nodes.items()
        return [n for n, node in nodes if node.found_on or answers_on(n) != node.channel]

    def _note_the_rest(self, observed: ObservedNetwork, part: Part) -> None:
        ids = [node.neuron_id for name, node in self._site.nodes.items() if name not in part.nodes]
        for name, router in self._features.routers.topology.routers.items():
            if name not in part.routers and not router.awaits_hardware:
                observed.routers[name] = RouterState()  # to hold what the backups remember
                ids += [side.neuron_id for side in router.sides]
        observed.unread, observed.is_for_audit = frozenset(filter(None, ids)), part.is_for_audit
        outlines = self.observed.outlines
        observed.outlines = {i: outlines[i] for i in outlines.keys() & observed.unread}

    async def inquire(
        self, selection: Selection, backup: ObservedNetwork | None, widen: _Widen
    ) -> None:
        """Adds what a plan for this selection, and towards this backup if any, has to know.

        An answer may change the draft, so `widen` comes before each round. It says whether the
        wire is to be asked at all.
        """
        with self._network.reading():
            if backup:
                await self._confirm_interfaces(_unlike_in(backup, self.observed))
                await self._read_for_restore(backup)
            for _ in range(_MOST_ROUNDS):
                may_ask = await widen()
                try:
                    questions = self._planner.questions(self.observed, selection, backup)
                except InvalidInput:  # the plan will say so, unless a borrowed name is to blame
                    untyped = [name for name, node in self._site.nodes.items() if not node.type]
                    if await self._confirm_interfaces(untyped):
                        return
                else:
                    self._updates = questions.updates
                    is_sound = await self._confirm_interfaces(questions.written)
                    if is_sound and not may_ask:
                        return
                    if is_sound and not await self._strangers.ask(questions, self.observed):
                        await self._read_for_reloads(selection, questions.written)
                        return
            await widen()

    async def read_settings(self, names: Collection[str]) -> None:
        """For the backup, from which a replacement gets them should one of these nodes die."""
        nodes = self.observed.nodes

        async def read(name: str) -> None:
            node, found = self._site.nodes[name], nodes[name]
            if found.addresses and is_same_kind(node, found, found):
                nodes[name] = await self._applications.with_settings(node, found)

        with self._network.reading():
            await for_each(
                [name for name in names if name in nodes], read, channel_of=self._channel_of
            )

    def foresee(self) -> None:
        """For the backup too: what the nodes that are about to be written may come to hold.

        One that is to be unlocked becomes its own donor, in case the run stops once it is erased.
        """
        for update in self._updates:
            is_unlocked = update.old.ecs_locked and not update.new.ecs_locked
            if is_unlocked and update.old.is_configured and update.new.is_configured:
                found = self.observed.nodes[update.name]
                self.observed.donors.setdefault(update.name, Donor(found, found.neuron_id))
        self.observed.foreseen = {u.name: node for u in self._updates if (node := foreseen(u))}
        self.observed.rewritten_tags = {
            u.found.neuron_id: tags for u in self._updates if (tags := rewritten_tags(u))
        }

    async def _confirm_interfaces(self, names: Collection[str]) -> bool:
        """Whether each node has the description that it borrowed. If not, it is read again."""
        network, nodes = self._network, self.observed.nodes
        mistaken: set[str] = set()

        async def confirm(name: str) -> None:
            with suppress(DeviceError):
                if await confirm_description(network.node(name), network.descriptions):
                    return
            mistaken.add(name)

        await for_each(
            [name for name in names if name in nodes], confirm, channel_of=self._channel_of
        )
        if mistaken:
            await self._read_anew(self.observed, mistaken)
            self.memory.recall(self.observed, self.retired)
        return not mistaken

    async def _read_anew(self, observed: ObservedNetwork, names: Collection[str]) -> None:
        again = await read_network(self._network, names, self._applications.read_declared)
        await self._applications.read_other_types(again)
        for name in names:
            del observed.nodes[name]
        observed.keep(again, names)

    async def _read_for_reloads(self, selection: Selection, written: Collection[str]) -> None:
        """The settings that a node is to get back, which the backup then holds as its donor's."""
        donors = own_donors(self._site, self.observed, selection)

        async def read(name: str) -> None:
            whole = await self._applications.with_settings(
                self._site.nodes[name], donors[name].device
            )
            self.observed.donors[name] = donors[name]._replace(device=whole)

        await for_each(
            [name for name in donors if name in written], read, channel_of=self._channel_of
        )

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
                part[key] = await self._applications.comparable(node, part[key], was)

        await for_each(backup.devices, read, channel_of=self._channel_of)
        await self._applications.read_other_types(observed)
        self.memory.recall(observed, self.retired)


def _unlike_in(backup: ObservedNetwork, observed: ObservedNetwork) -> list[str]:
    """The nodes that seem to have other NVs than the backup gives them."""
    former = {device.neuron_id: device.interface for device in backup.devices.values()}
    return [
        name
        for name, node in observed.nodes.items()
        if node.interface and (was := former.get(node.neuron_id))
        if contradiction(was.nvs, node.interface.nvs)
    ]
