"""Channels and routers as a feature."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from lonform.engine.plan import JsonObject, Remark
from lonform.errors import Diagnostic, LonformError
from lonform.lon.declared.channel_checks import check_routing
from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.declared.site import Site
from lonform.lon.declared.timers import Path, timers_for
from lonform.lon.declared.topology import RESOURCE_PREFIX, Router, Topology
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, RouterUpdate
from lonform.lon.features.routers import targets
from lonform.lon.features.routers.forwarding import Needs
from lonform.lon.state.image import image_of
from lonform.lon.state.keys import HALF_IN_CLEAR
from lonform.lon.state.observed import ObservedNetwork
from lonform.lon.state.routers import RouterState, SideState
from lonform.lon.state.wording import side_state_text
from lonform.lon.steps import WriteKey
from lonform.lon.wire.tables import Service, Timers

if TYPE_CHECKING:
    from lonform.lon.procedures.network import Network


class Routers(Feature):
    def __init__(self, site: Site) -> None:
        self.site = site
        self.topology = Topology(site)
        self._channels = {name: node.channel for name, node in site.nodes.items()}
        self._paths: dict[tuple[str | None, str | None], Path] = {}
        self._timers: dict[object, Timers] = {}

    def check(self) -> list[Diagnostic]:
        return check_routing(self.topology)

    def timers(
        self, source: str, targets: Collection[str], service: Service, authenticated: bool
    ) -> Timers:
        """For one address entry of the node `source`, which reaches the nodes `targets`."""
        start = self._channels.get(source)
        ends = frozenset(map(self._channels.get, targets or [source]))
        case = start, ends, len(targets), service, authenticated
        if case not in self._timers:
            paths = frozenset(self._path(start, end) for end in ends)
            answers = len(targets) if service in (Service.ACKNOWLEDGED, Service.REQUEST) else 0
            self._timers[case] = timers_for(paths, answers, authenticated)
        return self._timers[case]

    def _path(self, start: str | None, end: str | None) -> Path:
        if (start, end) not in self._paths:
            channels = self.site.section.channels
            known = [name for name in (start, end) if name in channels]
            names = self.topology.path(known[0], known[-1]) or known if known else []
            types = tuple(channels[name].type for name in names)
            self._paths[start, end] = types or (ChannelType.FT_10,)
        return self._paths[start, end]

    async def read_routers(
        self,
        network: "Network",
        wanted: Collection[str] | None = None,
        known: Mapping[str, RouterState] | None = None,
    ) -> dict[str, RouterState]:
        """Those that are `wanted`, which includes all upstream of them, and not yet `known`.

        It goes outwards, so that no time goes on waiting for those behind one that passes nothing.
        """
        from lonform.lon.procedures.routers import read_router
        from lonform.lon.procedures.workers import for_each

        topology, states = self.topology, dict(known or {})
        unread = [
            router
            for name, router in topology.routers.items()
            if not router.awaits_hardware and name not in states
            if wanted is None or name in wanted
        ]

        async def read(router: Router) -> None:
            barrier = targets.barrier_before(topology, router.near.channel, states, surely=True)
            if barrier:
                reason = f"it is behind router '{barrier.name}', which is not set up"
                states[router.name] = RouterState(unreadable=reason)
            else:
                states[router.name] = await read_router(network, router)

        for depth in sorted({len(router.upstream) for router in unread}):
            ring = [router for router in unread if len(router.upstream) == depth]
            await for_each(ring, read, channel_of=lambda router: router.near.channel)
            for router in ring:
                await network.borrow_domains(targets.old_domains(topology, router, states))
        return {name: states[name] for name in topology.routers if name in states}

    def unreachable_channels(self, states: targets.States, *, surely: bool = False) -> set[str]:
        """The channels behind a router that is in the way until a plan has set it up."""
        channels = self.topology.connected if self.topology.routers else ()
        return {
            name
            for name in channels
            if targets.barrier_before(self.topology, name, states, surely=surely)
        }

    def is_barrier(self, address: str, observed: ObservedNetwork) -> bool:
        """Whether that is a router behind which nothing can be read until it is set up."""
        router = self.topology.routers.get(address.removeprefix(RESOURCE_PREFIX))
        return router is not None and router is targets.barrier_before(
            self.topology, router.far.channel, observed.routers
        )

    def add_declared(self, goal: Goal) -> None:
        if not self.topology.routers:
            return
        observed = goal.observed
        images = {name: image_of(device) for name, device in observed.devices.items()}
        images |= {name: update.new for name, update in goal.nodes.items()}
        tables = {name: image.tables for name, image in images.items() if image.is_configured}
        needs = Needs(self.topology, observed, tables)
        for router, sides in self._plannable(goal):
            update, is_needed = targets.declared_update(router, sides, needs)
            is_needed |= self._must_open(goal, router)
            if goal.includes(router.resource, is_needed=is_needed):
                _add(goal, update)
            elif is_needed and goal.selection.is_excluded(router.resource):
                reason = (
                    "it is excluded, and does not yet forward all that the selected changes need"
                )
                goal.findings.unknown.append(Remark(router.resource, reason))

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for router, sides in self._plannable(goal):
            former = targets.sides_found(router, backup.routers)
            if former is None or not goal.includes(
                router.resource, is_needed=self._must_open(goal, router)
            ):
                continue
            if not all(side.online for side in former):
                reason = (
                    "it was not in service then; it stays as it is, as the way to what lies beyond"
                )
                goal.findings.notes.append(Remark(router.resource, reason))
                goal.findings.resources.append(router.resource)
            elif all(
                former[0].index_of(domain.id) is None for domain in self.site.domains.values()
            ):
                raise LonformError(
                    f"the backup has {router.resource} in a domain that the manifest does not "
                    "declare, so restoring it would cut lonform off",
                    "Restore with the manifest of that time.",
                )
            else:
                # What is only taken along, or would cut a connection, may forward more than then.
                narrows = router.resource not in goal.taken_along and goal.includes(router.resource)
                narrows &= not (goal.observed.unreadable or backup.unread)
                _add(
                    goal,
                    targets.restored_update(router, sides, former, goal.nodes, narrows=narrows),
                )

    def _plannable(self, goal: Goal) -> Iterator[tuple[Router, Sequence[SideState]]]:
        """The routers that can be planned. Says why the others cannot, if they are of concern."""
        states, findings = goal.observed.routers, goal.findings
        for router in self.topology.routers.values():
            sides, obstacle = targets.sides_found(router, states), targets.obstacle(router, states)
            barrier = targets.barrier_before(self.topology, router.near.channel, states)
            is_deferred = barrier and sides is None and not router.awaits_hardware
            if sides and not obstacle:
                yield router, sides
            elif barrier and is_deferred:
                if goal.includes(router.resource, is_needed=self._leads_to_target(goal, router)):
                    reason = f"it is behind router '{barrier.name}', which is to be set up"
                    findings.deferred.append(Remark(router.resource, reason))
            elif router.awaits_hardware and goal.includes(router.resource):
                reason = "awaiting hardware: a side has no neuron_id"
                findings.notes.append(Remark(router.resource, reason))
                findings.resources.append(router.resource)
            elif goal.includes(router.resource):
                findings.unknown.append(Remark(router.resource, obstacle))

    def _must_open(self, goal: Goal, router: Router) -> bool:
        bars = targets.bars_the_way(router, goal.observed.routers)
        return bars and self._leads_to_target(goal, router)

    def _leads_to_target(self, goal: Goal, router: Router) -> bool:
        topology, beyond = self.topology, router.far.hears
        addresses = [n.resource for n in self.site.nodes.values() if n.channel in beyond]
        addresses += [
            f"{node}.{part}" for node in addresses for part in ("properties", "application")
        ]
        addresses += [r.resource for r in topology.routers.values() if router.name in r.upstream]
        addresses += [f"lon.binding.{name}" for name in topology.bindings_beyond(router)]
        addresses += [
            f"lon.program.{name}"
            for name, program in self.site.section.programs.items()
            if topology.channel_of(program.node) in beyond
        ]
        return any(map(goal.selection.wants, addresses))

    def health(self, observed: ObservedNetwork) -> list[JsonObject]:
        states = observed.routers
        return [
            {"address": router.resource} | _condition(router, states)
            for router in self.topology.routers.values()
        ]

    def describe(self, observed: ObservedNetwork | None) -> JsonObject:
        states = observed.routers if observed else None
        channels = [
            {"name": name, "type": str(model.type), "interface": name == self.topology.home}
            for name, model in sorted(self.site.section.channels.items())
        ]
        routers = [
            {
                "name": router.name,
                "address": router.resource,
                "algorithm": str(router.model.algorithm),
                "state": None if states is None else _condition(router, states)["state"],
                "sides": [
                    {
                        "channel": side.channel,
                        "neuron_id": side.neuron_id and side.neuron_id.hex().upper(),
                        "subnet_node": str(side.address),
                    }
                    for side in router.model.sides
                ],
            }
            for router in self.topology.routers.values()
        ]
        return {"channels": channels, "routers": routers}


def _add(goal: Goal, update: RouterUpdate) -> None:
    goal.findings.resources.append(update.router.resource)
    if update.opening or update.closing:
        goal.routers.append(update)
    router = update.router
    near = goal.observed.routers[router.name].sides[router.near.channel]
    goal.findings.notes += [Remark(router.resource, why) for why in _key_remarks(update, near)]
    if near.has_previous_key and (obstacle := targets.key_obstacle(router, router.near, near)):
        reason = f"{obstacle}. Until then, keep 'previous_key'"
        goal.findings.unknown.append(Remark(router.resource, reason))


def _key_remarks(update: RouterUpdate, near: SideState) -> Iterator[str]:
    for step in update.opening:
        if isinstance(key := step.operation, WriteKey):
            is_rotated = (
                step.channel == update.router.near.channel
                and near.joined_at(key.domain_id) in near.outdated_keys
            )
            if not is_rotated:
                yield "its key crosses the wire in clear: do this on a network you trust"
                return
    domain_ids = [domain.entry.id for i in near.outdated_keys if (domain := near.domains[i])]
    if update.opening and near.long_keys and any(map(near.long_keys.is_long_in, domain_ids)):
        yield f"if it has a 48-bit key now, {HALF_IN_CLEAR}"
    elif near.has_previous_key and not near.outdated_keys:
        yield "it demands the previous key, and the snapshot is too old to say in which domain"


def _condition(router: Router, states: targets.States) -> JsonObject:
    sides = targets.sides_found(router, states)
    if router.awaits_hardware:
        return {"state": "awaiting hardware", "detail": "a side has no neuron_id"}
    if sides is None:
        return {"state": "unknown", "detail": targets.obstacle(router, states)}
    worst = min(sides, key=lambda side: side.online)
    detail = (
        f"{sides[0].algorithm.name.lower()} router between {router.near.channel} and "
        f"{router.far.channel}, firmware {sides[0].firmware}"
    )
    return {"state": side_state_text(worst), "detail": detail}
