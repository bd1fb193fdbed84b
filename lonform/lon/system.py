"""LonWorks as the engine sees it."""

from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cached_property

from lonform.engine.plan import JsonObject, Plan
from lonform.engine.selection import EVERYTHING, Selection
from lonform.engine.system import Context, Session
from lonform.errors import DeviceError, Diagnostic
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.features.registry import Features
from lonform.lon.overview import describe_site, health_rows
from lonform.lon.plan.budgets import fit_factory_fresh
from lonform.lon.plan.pipeline import Planner
from lonform.lon.state.backup import completed
from lonform.lon.state.identity import named_as_declared
from lonform.lon.state.observed import node_address
from lonform.lon.state.snapshot import dump_network, load_network
from lonform.lon.transport.link import Link
from lonform.manifest.source import Source


class LonSystem:
    name = "lon"

    def __init__(self, section: LonSection, source: Source) -> None:
        self.site, self._problems = resolve_site(section, source)
        self.features = Features(self.site)
        self._planner = Planner(self.features)

    @cached_property
    def _fit(self) -> tuple[dict[str, JsonObject], list[Diagnostic]]:
        return fit_factory_fresh(self._planner.connections, self.features.routers)

    def check(self) -> list[Diagnostic]:
        found = (problem for feature in self.features.declared for problem in feature.check())
        planner = self._planner
        bindings = [*planner.connections.problems, *planner.clashes(are_certain=True)]
        return [*self._problems, *bindings, *found]

    def check_budgets(self) -> list[Diagnostic]:
        """Apart from `check`, since a plan goes by the live tables and NV types instead."""
        return [*self._planner.clashes(are_certain=False), *self._fit[1]]

    def budgets(self) -> list[JsonObject]:
        return [{"node": name} | budget for name, budget in self._fit[0].items()]

    def protected(self) -> Collection[str]:
        section = self.site.section
        nodes = [node_address(name) for name, node in section.nodes.items() if node.protect]
        routers = [f"lon.router.{name}" for name, r in section.routers.items() if r.protect]
        return {*nodes, *(f"{address}.previous" for address in nodes), *routers}

    @asynccontextmanager
    async def connect(self, context: Context, link: Link | None = None) -> AsyncIterator[Session]:
        # Imported here: the protocol stack is slow to load, and `validate` does without it.
        from lonform.lon.procedures.network import open_network
        from lonform.lon.session import Disconnected, LonSession, remembered_addresses

        avoided = remembered_addresses(self.site, context)
        async with AsyncExitStack() as stack:
            try:
                network = await stack.enter_async_context(
                    open_network(self.site, link, context.pcap, avoided)
                )
            except DeviceError as error:
                yield Disconnected(self.site, error)
                return
            session = LonSession(network, self.features, self._planner, context)
            yield session
            # After a failure no step has done it. If this fails too, the next join will.
            with suppress(DeviceError):
                await session.announce_changes()

    def plan(self, observed: JsonObject, selection: Selection) -> Plan:
        return self._planner.plan(load_network(observed), selection)

    def plan_restore(
        self, backup: JsonObject, observed: JsonObject, selection: Selection = EVERYTHING
    ) -> Plan:
        return self._planner.plan(load_network(observed), selection, load_network(backup))

    def complete_backup(self, backup: JsonObject, observed: JsonObject) -> JsonObject:
        return dump_network(completed(load_network(backup), load_network(observed)))

    def health(self, observed: JsonObject) -> list[JsonObject]:
        return health_rows(self.features, named_as_declared(load_network(observed), self.site))

    def describe(self, observed: JsonObject | None) -> JsonObject:
        network = None if observed is None else named_as_declared(load_network(observed), self.site)
        return describe_site(self.site, network, self._fit[0]) | self.features.routers.describe(
            network
        )
