"""Channels and routers as the LON system uses them."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from lonform.engine.plan import JsonObject, Plan, Step
from lonform.engine.selection import Selection
from lonform.errors import Diagnostic
from lonform.lon.declared.channel_checks import check_routing
from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.declared.site import Site
from lonform.lon.declared.timers import Path, timers_for
from lonform.lon.declared.topology import Router, Topology
from lonform.lon.features.routers import planner
from lonform.lon.features.routers.forwarding import Needs
from lonform.lon.state.observed import ObservedNetwork
from lonform.lon.state.routers import load_routers
from lonform.lon.wire.tables import Service, Tables, Timers

if TYPE_CHECKING:
    from lonform.lon.procedures.network import Network


class Routing:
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

    async def read(self, network: "Network") -> JsonObject:
        from lonform.lon.features.routers.procedures import read_routers

        with network.reading():
            return await read_routers(self.topology, network)

    def unreachable_channels(self, observed: ObservedNetwork) -> set[str]:
        """The channels behind a router that lets nothing through until a plan has set it up."""
        states, routers = load_routers(observed.routers), self.topology.routers.values()
        barring = [router for router in routers if planner.bars_the_way(router, states)]
        return {channel for router in barring for channel in router.far.hears}

    def plan(
        self,
        observed: ObservedNetwork,
        tables: Mapping[str, Tables],
        selection: Selection,
        node_steps: Sequence[Step] = (),
    ) -> Plan:
        """`tables` are the nodes' at the end. The plan's steps include `node_steps`."""
        if not self.topology.routers:
            return Plan(steps=list(node_steps))
        needs, states = Needs(self.topology, observed, tables), load_routers(observed.routers)
        return planner.plan_routers(self.topology, states, needs, selection, node_steps)

    def plan_restore(
        self, backup: ObservedNetwork, observed: ObservedNetwork, node_steps: Sequence[Step] = ()
    ) -> Plan:
        was, now = load_routers(backup.routers), load_routers(observed.routers)
        return planner.restore_routers(self.topology, was, now, node_steps)

    async def run(self, network: "Network", step: Step) -> str | None:
        from lonform.lon.features.routers.procedures import run_step

        await run_step(self.topology, network, step)
        return None

    def health(self, observed: ObservedNetwork) -> list[JsonObject]:
        states = load_routers(observed.routers)
        return [
            {"address": router.resource} | _condition(router, states)
            for router in self.topology.routers.values()
        ]

    def describe(self, observed: ObservedNetwork | None) -> JsonObject:
        states = load_routers(observed.routers) if observed else None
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


def _condition(router: Router, states: planner.States) -> JsonObject:
    sides = planner.sides_found(router, states)
    if router.awaits_hardware:
        return {"state": "awaiting hardware", "detail": "a side has no neuron_id"}
    if sides is None:
        return {"state": "unknown", "detail": planner.obstacle(router, states)}
    worst = min(sides, key=lambda side: side.online)
    detail = (
        f"{sides[0].algorithm.name.lower()} router between {router.near.channel} and "
        f"{router.far.channel}, firmware {sides[0].firmware}"
    )
    return {"state": planner.state_of(worst), "detail": detail}
