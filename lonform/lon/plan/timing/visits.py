"""The cost of each visit of a plan, and where in it the device is out of service."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, get_args

from lonform.engine.workload import VisitCost
from lonform.lon import steps
from lonform.lon.declared.site import stated_store_seconds
from lonform.lon.device.platforms import EX_MODELS
from lonform.lon.device.store_times import storing_seconds
from lonform.lon.features.goal import NodeUpdate, RouterUpdate
from lonform.lon.features.registry import Features
from lonform.lon.plan.timing import tables
from lonform.lon.plan.timing.effort import Effort, Way, together, total
from lonform.lon.state.programs import Holding, holdings_of
from lonform.lon.steps import LonStep
from lonform.lon.wire.tables import has_long_key

if TYPE_CHECKING:
    from lonform.lon.plan.timing.applications import Application

# A node whose program is being changed controls nothing, so that counts as out of service.
_LEAVING = steps.GoOffline, steps.ChangeProgram
_RETURNING = steps.GoOnline, steps.ChangeProgram
_ROUTES_ANEW = steps.StartRouting | steps.ReloadForwarding
_MAY_MOVE = {steps.WriteDomain, steps.SetState, steps.RecalculateChecksum, *get_args(steps.Setting)}
# The site's 16 transaction IDs are a lane too. Some are in shared use at any time.
_IDS, _IDS_ALONE = "transaction IDs", 12


class _Device(NamedTuple):
    way: Way
    is_chip: bool
    authenticates: bool
    store_seconds: float
    long_key_effort: Effort | None = None

    def cost(self, efforts: list[Effort]) -> VisitCost:
        effort = tables.authenticated(total(efforts)) if self.authenticates else total(efforts)
        return VisitCost(self.way.seconds(effort, is_chip=self.is_chip), self.way.holds(effort))


class VisitCosts:
    def __init__(
        self,
        features: Features,
        way_to: Callable[[str | None], Way],
        application_of: Callable[[NodeUpdate], "Application"],
    ) -> None:
        self._features, self._way_to, self._application_of = features, way_to, application_of
        self._node_cost = lru_cache(None)(_node_cost)  # on a large site many visits are alike

    def of_node(self, update: NodeUpdate, visit: list[LonStep]) -> VisitCost:
        node, found = update.declared, update.found
        stated = stated_store_seconds(self._features.site, node)
        device = _Device(
            self._way_to(node.channel),
            not update.interface.host_based,
            found.authenticate,
            storing_seconds(stated, found.chip.model if found.chip else None),
            _long_key_effort(update) if update.keys else None,
        )
        kinds: tuple[type, ...] = tuple([type(step.operation) for step in visit])
        is_plain = tables.EFFORTS.keys() >= set(kinds)
        own = () if is_plain else tuple(self._application_efforts(update, visit))
        return self._node_cost(device, kinds, own)

    def of_router(self, update: RouterUpdate, visit: list[LonStep], locked: bool) -> VisitCost:
        """Both sides are reached through the near one. If it restarts, it is out all the while."""
        model = update.router.model
        store_seconds = storing_seconds(model.store_seconds, EX_MODELS[0] * model.host_based)
        device = _Device(self._way_to(update.router.near.channel), not model.host_based, locked, 0)
        operations = [step.operation for step in visit]
        efforts = [
            tables.routing_anew(each)
            if isinstance(each, _ROUTES_ANEW)
            else tables.EFFORTS[type(each)]
            for each in operations
        ]
        far = update.router.far.channel
        efforts += [
            tables.FAR_RESET
            for step in visit
            if isinstance(step.operation, steps.Reset) and step.channel == far
        ]
        waits = sum(isinstance(each, _ROUTES_ANEW) for each in operations)
        cost = device.cost([*efforts, Effort(wait=waits * store_seconds)])
        restarts = any(isinstance(each, steps.StartRouting) for each in operations)
        return cost._replace(leaves=0, returns=1) if restarts else cost

    def _application_efforts(self, update: NodeUpdate, visit: list[LonStep]) -> Iterator[Effort]:
        """One for each step that has none in the table."""
        from lonform.lon.plan.timing import applications

        application = self._application_of(update)
        is_configured, is_online = update.old.is_configured and not update.is_reloaded, True
        for step in visit:
            match operation := step.operation:
                case steps.SetState(state):
                    is_configured = state.is_configured
                case steps.GoOffline() | steps.GoOnline():
                    is_online = isinstance(operation, steps.GoOnline)
                case steps.Download():
                    image = self._features.downloads.image(update.declared.type)
                    yield applications.download(image) if image else Effort()
                case steps.WriteProperties(values):
                    yield application.write(tuple(values), is_configured, is_online)
                case steps.ConfirmTypes(types):
                    yield application.read_types(len(types))
                case steps.EnableBlocks(blocks):
                    yield applications.BLOCK_REQUEST.times(len(blocks))
                case steps.ChangeProgram(target, _, name):
                    if name:
                        content = self._features.programs.declared[name].content
                        target = target.model_copy(update={"content": content})
                    holdings = {} if update.is_reloaded else holdings_of(update.found.application)
                    found = holdings.get(target.block, Holding(out_of_reach=True))
                    yield application.change_program(found, target)


def _long_key_effort(update: NodeUpdate) -> Effort | None:
    """What a change of key takes more if the old one or the new one has 96 bits."""
    found, domains = update.found, filter(None, update.new.tables.domains)
    has_one = bool(found.raw and any(map(has_long_key, found.raw.domains)))
    gets_one = any(found.long_keys and found.long_keys.is_long_in(entry.id) for entry in domains)
    if has_one != gets_one:
        return tables.KEY_LENGTH_CHANGE
    return tables.LONG_KEY_ROTATION if has_one else None


def _node_cost(device: _Device, kinds: tuple[type, ...], own: tuple[Effort, ...]) -> VisitCost:
    others = iter(own)
    efforts = [tables.EFFORTS.get(kind) or next(others) for kind in kinds]
    if not device.is_chip and steps.WriteDomain in kinds:
        first = kinds.index(steps.WriteDomain)
        efforts[first] = together(efforts[first], tables.IGNORED_WRITE)
    if device.long_key_effort and steps.WriteKey in kinds:
        first = kinds.index(steps.WriteKey)
        efforts[first] = together(efforts[first], device.long_key_effort)
    cost = device.cost(efforts)
    # Each message that may move the device has a transaction ID to itself, as has the next one.
    alone = [tables.EFFORTS[kind] for kind in kinds if kind in _MAY_MOVE]
    alone += [tables.STATUS] * len(alone) + [Effort(storing=each.storing) for each in own]
    if held := device.cost(alone).seconds / _IDS_ALONE:
        cost = cost._replace(holds=(*cost.holds, (_IDS, held)))
    if kinds == (steps.Confirm,):
        return cost._replace(settles=device.store_seconds)
    leaves = next((at for at, kind in enumerate(kinds) if kind in _LEAVING), None)
    last = max((at for at, kind in enumerate(kinds) if kind in _LEAVING + _RETURNING), default=None)
    if last is None:
        return cost

    def share(count: int) -> float:
        """That of the first steps."""
        if count in (0, len(kinds)) or not cost.seconds:
            return count / len(kinds)
        return device.cost(efforts[:count]).seconds / cost.seconds

    return cost._replace(
        leaves=None if leaves is None else share(leaves),
        returns=share(last + 1) if kinds[last] in _RETURNING else None,
    )
