"""LonWorks as the engine sees it."""

from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cached_property

from lonform.engine.plan import JsonObject, Plan
from lonform.engine.selection import EVERYTHING, Selection
from lonform.engine.system import Context, Session
from lonform.errors import DeviceError, Diagnostic
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.features.routers.work import Routing
from lonform.lon.features.work import Applications
from lonform.lon.overview import describe_site, health_rows
from lonform.lon.plan.budgets import fit_factory_fresh
from lonform.lon.plan.plan import Planner
from lonform.lon.plan.restore import completed, plan_restore
from lonform.lon.state.snapshot import dump_network, load_network
from lonform.lon.transport.link import Link
from lonform.manifest.source import Source


class LonSystem:
    name = "lon"

    def __init__(self, section: LonSection, source: Source) -> None:
        self.site, self._problems = resolve_site(section, source)
        self.applications = Applications(self.site)
        self.routing = Routing(self.site)

    @cached_property
    def _connections(self) -> Connections:
        """As far as the declared types say; the other nodes are checked once they are read."""
        interfaces = {
            name: self.applications.retyped(name, node.interface)
            for name, node in self.site.nodes.items()
            if node.interface
        }
        return Connections(self.site, interfaces)

    @cached_property
    def _fit(self) -> tuple[dict[str, JsonObject], list[Diagnostic]]:
        return fit_factory_fresh(self._connections, self.routing)

    def check(self) -> list[Diagnostic]:
        return [
            *self._problems,
            *self._connections.problems,
            *self.routing.check(),
            *self.applications.check(),
        ]

    def check_budgets(self) -> list[Diagnostic]:
        """Apart from `check`, since a plan binds against the live tables instead."""
        return self._fit[1]

    def budgets(self) -> list[JsonObject]:
        return [{"node": name} | budget for name, budget in self._fit[0].items()]

    def protected(self) -> Collection[str]:
        section = self.site.section
        nodes = [f"lon.node.{name}" for name, node in section.nodes.items() if node.protect]
        routers = [f"lon.router.{name}" for name, r in section.routers.items() if r.protect]
        return {*nodes, *(f"{address}.previous" for address in nodes), *routers}

    @asynccontextmanager
    async def connect(self, context: Context, link: Link | None = None) -> AsyncIterator[Session]:
        # Imported here: the protocol stack is slow to load, and `validate` does without it.
        from lonform.lon.procedures.network import open_network
        from lonform.lon.session import Disconnected, LonSession

        async with AsyncExitStack() as stack:
            try:
                network = await stack.enter_async_context(
                    open_network(self.site, link, context.pcap)
                )
            except DeviceError as error:
                yield Disconnected(self.site, error)
                return
            session = LonSession(network, self.applications, self.routing, context)
            yield session
            # After a failure no step has done it. If this fails too, the next join will.
            with suppress(DeviceError):
                await session.announce_changes()

    def plan(self, observed: JsonObject, selection: Selection) -> Plan:
        network = load_network(observed)
        parts = self.site, self.applications, self.routing
        return Planner(*parts, network, selection, self._connections).plan()

    def plan_restore(
        self, backup: JsonObject, observed: JsonObject, selection: Selection = EVERYTHING
    ) -> Plan:
        was, now = load_network(backup), load_network(observed)
        plan = plan_restore(self.site, self.applications, was, now)
        if self.routing.unreachable_channels(now):  # they are read once the routers are back
            plan.deferred, plan.unknown = plan.unknown, []
        node_steps, plan.steps = plan.steps, []
        plan.extend(self.routing.plan_restore(was, now, node_steps))
        return plan

    def complete_backup(self, backup: JsonObject, observed: JsonObject) -> JsonObject:
        return dump_network(completed(load_network(backup), load_network(observed)))

    def health(self, observed: JsonObject) -> list[JsonObject]:
        network = load_network(observed)
        return health_rows(self.site, self.applications, network) + self.routing.health(network)

    def describe(self, observed: JsonObject | None) -> JsonObject:
        network = None if observed is None else load_network(observed)
        return describe_site(self.site, network, self._fit[0]) | self.routing.describe(network)
