"""The gate's rules for the lock of the extended command set (ECS)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lonform.engine.gate import Rule
from lonform.engine.plan import Plan
from lonform.lon.device.dynamic_nvs import dynamic_nvs
from lonform.lon.state.command_sets import command_set_address
from lonform.lon.state.image import erased_tables
from lonform.lon.state.observed import KeyMatch, node_address
from lonform.lon.steps import Lock, LonStep, Unlock, WriteAddress, WriteAlias, WriteNv
from lonform.lon.verifier.breach import Breach
from lonform.lon.verifier.site import Node, SiteState
from lonform.lon.verifier.slots import after_removal
from lonform.lon.wire.ecs_entries import needs_ecs
from lonform.lon.wire.tables import NodeState

_ENTRY_WRITES = (WriteNv, WriteAddress, WriteAlias)


def after_unlock(node: Node) -> Node:
    image = node.image._replace(
        tables=erased_tables(node.image.tables),
        state=NodeState.UNCONFIGURED,
        online=False,
        authenticate=False,
        priority_slot=0,
        ecs_locked=False,
    )
    keys = (KeyMatch.UNDECLARED,) * len(image.tables.domains)
    unlocked = replace(node, image=image, keys=keys, known_keys=frozenset())
    for each in dynamic_nvs(node.interface):
        unlocked = after_removal(unlocked, each.first.index)
    return unlocked


def lock_breaches(before: SiteState, steps: Sequence[LonStep]) -> Iterator[Breach]:
    """An entry that needs ECS goes only to a locked device, and only such an entry locks one.

    Undoing a lock erases the device, so there is no way back from a needless one.
    """
    locked = {node.neuron_id for node in before.nodes.values() if node.image.ecs_locked}
    needless: dict[bytes, str] = {}
    for step in steps:
        operation = step.operation
        if isinstance(operation, _ENTRY_WRITES):
            if needs_ecs(operation.entry, operation.index):
                needless.pop(step.neuron_id, None)
                if step.neuron_id not in locked:
                    cause = f"at '{step.summary}' on {step.device}, only ECS could write that"
                    yield Breach(Rule.NO_STRAY_EDGE, cause, is_lasting=False)
        elif isinstance(operation, Lock):
            locked.add(step.neuron_id)
            needless[step.neuron_id] = step.device
        elif isinstance(operation, Unlock):
            locked.discard(step.neuron_id)
    for device in needless.values():
        cause = f"{device} would be locked, though the classic commands can serve it"
        yield Breach(Rule.A_WAY_BACK, cause, is_lasting=False)


def unshown_locks(before: SiteState, after: SiteState, plan: Plan) -> Iterator[Breach]:
    """A lock is a change of its own, and an unlock a destructive one."""
    for name, node in before.nodes.items():
        was_locked = node.image.ecs_locked
        if name in after.nodes and after.nodes[name].image.ecs_locked != was_locked:
            address = command_set_address(node_address(name))
            shown = [change for change in plan.changes if change.address == address]
            if not any(change.destructive or not was_locked for change in shown):
                fate = "unlocked and erased" if was_locked else "locked"
                yield Breach(Rule.A_WAY_BACK, f"no change says that {name} is {fate}")
