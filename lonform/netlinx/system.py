"""NetLinx master-to-master topologies, as a system for the engine."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from lonform.engine.plan import JsonObject, Plan, Remark
from lonform.engine.selection import EVERYTHING, Selection
from lonform.engine.system import Context
from lonform.errors import Diagnostic
from lonform.manifest.source import Source
from lonform.netlinx import adopt, checks, restore, views
from lonform.netlinx.access import Consoles, Opener
from lonform.netlinx.design import master_address, resolve
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import NetlinxSection
from lonform.netlinx.observed import parse_observed
from lonform.netlinx.planner import make_plan
from lonform.netlinx.scope import Scope
from lonform.netlinx.session import NetlinxSession


class NetlinxSystem:
    name = "netlinx"

    def __init__(self, model: NetlinxSection, source: Source) -> None:
        self.model = model
        self.source = source
        self.design = resolve(model)

    def check(self) -> list[Diagnostic]:
        return checks.check(self.model, self.design, self.source)

    def protected(self) -> Collection[str]:
        return {master_address(name) for name, each in self.model.masters.items() if each.protect}

    def consoles(self, opener: Opener | None = None) -> Consoles:
        """An opener stands in for sockets and ports."""
        return Consoles(self.model, self.source, opener)

    @asynccontextmanager
    async def connect(
        self, context: Context, opener: Opener | None = None
    ) -> AsyncIterator[NetlinxSession]:
        session = NetlinxSession(self.design, self.consoles(opener), context.progress)
        try:
            yield session
        finally:
            await session.close()

    def plan(self, observed: JsonObject, selection: Selection) -> Plan:
        return make_plan(self.design, self.design, self._live(observed), Scope(selection))

    def plan_restore(
        self, backup: JsonObject, observed: JsonObject, selection: Selection = EVERYTHING
    ) -> Plan:
        saved, live = parse_observed(backup), self._live(observed)
        return restore.plan_restore(self.model, self.design, saved, live, Scope(selection))

    def health(self, observed: JsonObject) -> list[JsonObject]:
        return views.health(self._live(observed))

    def describe(self, observed: JsonObject | None) -> JsonObject:
        if observed is None:
            return views.describe_declared(self.model, self.design)
        return views.describe_found(self.model, self.design, self._live(observed))

    def adopt(self, observed: JsonObject) -> tuple[JsonObject, list[Remark]]:
        """The section that declares what was read, and what could not be recovered."""
        return adopt.adopt(self.model, self._live(observed))

    def _live(self, observed: JsonObject) -> LiveNetwork:
        return LiveNetwork(self.model, parse_observed(observed))
