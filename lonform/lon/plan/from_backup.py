"""A backup as a goal: each device goes back to its image, matched by Neuron ID.

The manifest still has its say. It gives the keys, and what is under `keep` stays. A device of the
backup that it no longer declares goes back too.
"""

from collections.abc import Iterator

from lonform.engine.gate import Rule
from lonform.engine.plan import Remark
from lonform.engine.selection import Selection
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.dynamic_nvs import dynamic_nvs
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan import desired
from lonform.lon.plan.extent import unread_nodes
from lonform.lon.plan.former_images import FormerImages
from lonform.lon.plan.locking import excluded_lock
from lonform.lon.plan.remarks import key_remarks
from lonform.lon.plan.table_writes import release
from lonform.lon.plan.tag_changes import is_of_undeclared_tag
from lonform.lon.plan.unfinished import left_out_of_service
from lonform.lon.plan.waiting import Listing, Obstacle, explain, likeliest_culprits
from lonform.lon.state.dynamic_nvs import dynamic_address
from lonform.lon.state.identity import as_node
from lonform.lon.state.image import (
    NO_TABLES,
    bound_entries,
    groups_of,
    image_of,
    written,
)
from lonform.lon.state.observed import ObservedNetwork, node_address
from lonform.lon.state.wording import few
from lonform.lon.verifier.breach import Breach
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.intent import Intent
from lonform.lon.verifier.site import Presence, site_state
from lonform.lon.verifier.tables import NvRef, Pair
from lonform.lon.verifier.types import is_unread
from lonform.lon.verifier.wiring import Wiring


class BackupGoal:
    """Gives a goal, and a more careful one each time that it has had to give way."""

    def __init__(
        self,
        features: Features,
        observed: ObservedNetwork,
        selection: Selection,
        backup: ObservedNetwork,
    ) -> None:
        site, topology = features.site, features.routers.topology
        self._site, self._features = site, features
        self._observed, self._devices, self._selection = observed, observed.devices, selection
        interfaces = {
            n: features.retyped(n, i) for n, d in observed.nodes.items() if (i := d.interface)
        }
        self.connections = Connections(site, interfaces)
        self._past = FormerImages(features, observed, backup, self.connections)
        self._backup, self._images = self._past.backup, self._past.images
        self._stand_ins, self._kept_nvs = self._past.stand_ins, self._past.kept_nvs
        self.wiring, self._waiting = self._past.wiring, self._past.waiting
        self._former = Wiring.with_unseen(site_state(topology, self._backup), self._kept_nvs)
        for name, image in self._images.items():
            if obstacle := excluded_lock(name, image, self._devices[name], selection):
                self._waiting.setdefault(node_address(name), obstacle)
        self._taken = left_out_of_service(observed, selection)
        self._postponed: set[NvRef] = set()  # left unbound until their types have been read

    def goal(self) -> Goal:
        goal = Goal(
            self._observed,
            self._selection,
            self._intent(),
            self._site.domain_ids,
            waiting=self._waiting,
            taken_along=self._taken,
        )
        for name in self._images:
            if update := self._update(name, goal):
                goal.nodes[name] = update
                goal.findings.resources.append(update.resource)
                if update.goes_offline:
                    goal.findings.notes += [Remark(update.resource, r) for r in key_remarks(update)]
        for feature in self._features.all:
            feature.add_restored(goal, self._backup)
        is_selected = self._is_selected
        notes = [
            Remark(node_address(n), why)
            for n, why in sorted(self._past.notes.items())
            if is_selected(n)
        ]
        goal.findings.notes += notes
        if left_out := list(filter(is_selected, unread_nodes(self._site, self._backup))):
            reason = f"the backup is of a part of the site, so this leaves alone: {few(left_out)}"
            goal.findings.notes.append(Remark("lon.node", reason))
        waiting = {
            address: obstacle
            for address, obstacle in self._waiting.items()
            if not address.startswith("lon.node.") or is_selected(address.removeprefix("lon.node."))
        }
        explain(goal.findings, self._selection, waiting)
        goal.findings.deferred += [
            Remark(f"{node_address(name)}.properties", "its NV types can be read once it is online")
            for name in sorted({name for name, _ in self._postponed})
            if self.wiring.state.nodes[name].nv_types
        ]
        bindings = (binding.resource for binding in self.connections.bindings.values())
        goal.findings.resources += filter(self._selection.wants, bindings)
        return goal

    def give_way(self, goal: Goal, gate: Gate) -> bool:
        """Makes the next goal avoid what the gate found. False if there is nothing to avoid."""
        breaches = [breach for breach in gate.breaches if breach.is_lasting]
        needs = sorted(set(self._needs(goal, gate)))
        return any(
            [
                *(self._take_along(needed) for _, needed in needs),
                *(self._go_round(breach, goal, gate) for breach in breaches),
            ]
        ) or any(
            [
                *(self._hold(address, self._obstacle_at(needed)) for address, needed in needs),
                *(self._hold_back(breach, goal) for breach in breaches),
            ]
        )

    def _is_selected(self, name: str) -> bool:
        """By its own address, by that of the node whose place it had, or by one of its bindings."""
        node = self._stand_ins.get(name, name)
        addresses = [node_address(name), node_address(node)]
        if any(map(self._selection.is_excluded, addresses)):
            return False
        if self._selection.targets:
            addresses += self._slot_addresses(name)
            addresses += [b.resource for b in self.connections.bindings.values() if node in b.nodes]
        return node_address(name) in self._taken or any(map(self._selection.wants, addresses))

    def _slot_addresses(self, name: str) -> list[str]:
        """A node's dynamic NVs go back with its tables, so each of them selects the node."""
        devices = filter(None, (self._devices.get(name), self._backup.nodes.get(name)))
        return [dynamic_address(name, e.label) for d in devices for e in dynamic_nvs(d.interface)]

    def _update(self, name: str, goal: Goal) -> NodeUpdate | None:
        now, was = self._devices[name], self._backup.nodes.get(name)
        declared = self._site.nodes.get(self._stand_ins.get(name, "")) or as_node(
            self._site, name, now
        )
        if now.interface is None or node_address(name) in self._waiting:
            return None
        if not self._is_selected(name):
            parts = [*self._features.resources(declared), f"{node_address(name)}.properties"]
            is_partly = any(map(self._selection.wants, parts))
            return (
                NodeUpdate(name, now, declared, now.interface, image_of(now), former=was)
                if is_partly
                else None
            )
        new = self._images[name]
        for table, index, nv, _ in bound_entries(new.tables) if self._postponed else ():
            if (name, nv) in self._postponed:
                new = new._replace(tables=written(new.tables, release(new.tables, (table, index))))
        old = image_of(now)
        keyed = [
            (index, entry)
            for index, entry in enumerate(new.tables.domains)
            if entry and was and new.is_configured
            if was.authenticate
            or was.keys[index].is_given
            or entry.id != getattr(old.tables.domains[index], "id", None)
        ]
        keys = desired.key_changes(self._site, now, old.tables, keyed)
        interface = self._past.interfaces.get(name, now.interface)
        return NodeUpdate(name, now, declared, interface, new, keys, former=was)

    def _intent(self) -> Intent:
        former, state = self._former, self.wiring.state
        # Where a replaced device cannot come back, its replacement keeps its connections.
        stay = {old: node for old, node in self._stand_ins.items() if old not in self._images}

        def successor(pair: Pair) -> Pair:
            (sender, output), (receiver, target) = pair
            return (stay.get(sender, sender), output), (stay.get(receiver, receiver), target)

        working = former.pairs - former.blocked.keys()
        desired_pairs = {
            pair
            for pair in (*working, *map(successor, working))
            if self._postponed.isdisjoint(pair)
        }
        types = {
            (name, index): number
            for name, node in former.state.nodes.items()
            for index, number in node.given_types.items()
            if number is not None
        }
        # Where neither the backup nor the read has an NV's type, a new edge waits for a read.
        types |= {
            (name, nv.index): 0
            for name, node in former.state.nodes.items()
            if node.hides_types and name in state.nodes and state.nodes[name].hides_types
            for nv in filter(is_changeable, node.interface.nvs)
        }
        is_anyone_forgotten = bool(state.silent - state.nodes.keys())
        held = {
            nv
            for pair in self.wiring.pairs
            for nv in pair
            if nv[0] in state.silent
            or (is_anyone_forgotten and state.nodes[nv[0]].presence is Presence.PRESUMED)
            or self._excluded_owner(nv)
        }
        allowed = {
            pair
            for pair in (*former.pairs, *map(successor, former.pairs))
            if self._past.other_builds.isdisjoint(name for name, _ in pair)
        }
        postponed = {pair for pair in allowed if not self._postponed.isdisjoint(pair)}
        groups = former.unseen_groups()
        intent = Intent(allowed, desired_pairs, (), self._kept_nvs, held, types, groups, postponed)
        intent.tags = self.connections.tags.keys()
        intent.other_builds = self._past.other_builds
        meant = {name: node.interface for name, node in former.state.nodes.items()}
        intent.interfaces = meant | {node: meant[old] for old, node in stay.items() if old in meant}
        return intent

    def _excluded_owner(self, nv: NvRef) -> str | None:
        if not self._selection.excludes:
            return None
        owners = [node_address(nv[0]), f"lon.binding.{self.connections.label(nv)}"]
        owners += [binding.resource for binding in self.connections.bindings_at(nv)]
        return next(filter(self._selection.is_excluded, owners), None)

    def _needs(self, goal: Goal, gate: Gate) -> Iterator[tuple[str, str]]:
        """Each device that is rewired, with another that must go back too for that to be whole."""
        former, after = self._former, gate.after
        rewired = {
            name
            for name, update in goal.nodes.items()
            if update.old.active_tables != update.new.active_tables
        }
        linked = [
            (pair[0][0], pair[1][0])
            for pair in former.pairs - after.pairs
            if self._kept_nvs.isdisjoint(pair) and self._postponed.isdisjoint(pair)
            if not is_of_undeclared_tag(pair, goal)
        ]
        linked += self._past.pairings
        for name in rewired:
            update = goal.nodes[name]
            old, new = groups_of(update.old.tables), groups_of(update.new.tables)
            changed = {group for group in old | new if old.get(group) != new.get(group)}
            for other, was in self._backup.nodes.items() if changed else ():
                then = groups_of(was.tables or NO_TABLES)
                now = (
                    groups_of(after.state.nodes[other].image.tables)
                    if other in after.state.nodes
                    else {}
                )
                if any(then.get(group) != now.get(group) for group in changed):
                    linked.append((name, other))
        for ends in linked:
            for one, other in (ends, ends[::-1]):
                can_go_back = other in self._images or node_address(other) in self._waiting
                if one in rewired and other not in rewired and can_go_back:
                    yield node_address(one), node_address(other)
        for pair, blockage in after.blocked.items():
            if former.works(pair) and blockage.router and rewired & {pair[0][0], pair[1][0]}:
                yield "", RESOURCE_PREFIX + blockage.router

    def _take_along(self, address: str) -> bool:
        name = address.removeprefix("lon.node.")
        is_selected = self._selection.wants(address) if name == address else self._is_selected(name)
        if is_selected or address in self._taken:
            return False
        self._taken.add(address)
        return True

    def _go_round(self, breach: Breach, goal: Goal, gate: Gate) -> bool:
        pair, nodes = breach.pair or (), gate.after.state.nodes
        others = [node_address(name) for name, _ in pair if name in self._images]
        if any([self._take_along(address) for address in (*others, breach.obstacle) if address]):  # noqa: C419
            return True
        if breach.rule is Rule.TYPES_AGREE:
            unread = {
                nv
                for nv in pair
                if is_unread(nodes[nv[0]], nv, goal.intent.types)
                and nv[0] in goal.nodes
                and goal.nodes[nv[0]].new.online
            }
            is_new = bool(unread - self._postponed)
            self._postponed |= unread
            return is_new
        # A router that is taken along forwards what it did then, and what it does now as well.
        routers = {a for a in breach.culprits if a.startswith(RESOURCE_PREFIX)} - self._taken
        self._taken |= routers
        return bool(routers)

    def _hold_back(self, breach: Breach, goal: Goal) -> bool:
        ends = breach.pair or ()
        causes = [
            breach.obstacle,
            *(self._excluded_owner(nv) or node_address(nv[0]) for nv in ends),
        ]
        cause = next(filter(None, map(self._obstacle_at, causes)), None)
        if breach.rule is Rule.ONE_ADDRESS and cause and cause.listing is Listing.UNKNOWN:
            cause = None
        culprits = likeliest_culprits(breach, goal)
        return any([self._hold(a, cause or Obstacle.of(a, breach, goal)) for a in culprits])  # noqa: C419

    def _hold(self, address: str, obstacle: Obstacle | None) -> bool:
        if not address or obstacle is None or address in self._waiting:
            return False
        self._waiting[address] = obstacle
        return True

    def _obstacle_at(self, address: str) -> Obstacle | None:
        if address and self._selection.is_excluded(address):
            return Obstacle.excluded(address)
        name = address.removeprefix("lon.node.")
        if address not in self._waiting and name in self.wiring.state.silent:
            return Obstacle(address, self._observed.unreadable.get(name, "it was not read"))
        return self._waiting.get(address)
