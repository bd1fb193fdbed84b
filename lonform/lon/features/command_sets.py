"""The lock of the extended command set (ECS).

A device is locked only for an entry that no other command can write, and unlocked only for
`command_set: classic`. The binder has kept such entries out of the goal where it can.
"""

import logging
from collections.abc import Iterable

from lonform.engine.plan import Action, Change, JsonObject, Remark
from lonform.errors import InvalidInput
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.state.command_sets import (
    command_set_address,
    is_declared_classic,
    is_to_be_unlocked,
    may_be_locked,
    why_not_to_unlock,
)
from lonform.lon.state.image import Slot
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.state.wording import few, slot_name
from lonform.lon.wire.ecs_entries import ecs_slots

_log = logging.getLogger(__name__)

_CLASSIC: JsonObject = {"command_set": "classic"}
_EXTENDED: JsonObject = {"command_set": "extended"}
_STAYS_LOCKED = "it was not locked by ECS then, and stays locked: 'command_set: classic' unlocks it"


class CommandSets(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site

    def resources(self, node: DeclaredNode) -> list[str]:
        return [command_set_address(node.resource)] if is_declared_classic(node) else []

    def add_declared(self, goal: Goal) -> None:
        for update in goal.nodes.values():
            slots = _keep_or_lock(goal, update)
            if slots and not may_be_locked(update.declared, update.found, goal.selection):
                raise self._must_not_lock(update, slots)
            is_itself = update.name == update.declared.name  # and no device that it replaces
            if is_itself and is_to_be_unlocked(update.declared, update.found, goal.selection):
                _unlock(goal, update)

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for update in goal.nodes.values():
            _keep_or_lock(goal, update)
            if update.old.ecs_locked and update.former and not update.former.ecs_locked:
                goal.findings.notes.append(Remark(update.resource, _STAYS_LOCKED))

    def node_health(self, found: ObservedNode) -> JsonObject:
        return _EXTENDED if found.ecs_locked else {}

    def _must_not_lock(self, update: NodeUpdate, slots: list[Slot]) -> InvalidInput:
        """Like a table that is too small, this is a fault of the manifest."""
        message = (
            f"node '{update.name}' needs {_names(update, slots)}, which only the extended "
            "command set (ECS) can write, and it may not be locked"
        )
        remedy = "Bind it to fewer nodes, or neither set nor exclude its 'command_set'."
        keys = ("lon", "nodes", update.name)
        return InvalidInput(self._site.source.error(keys, message, remedy))


def _keep_or_lock(goal: Goal, update: NodeUpdate) -> list[Slot]:
    """Returns the entries that it is to be locked for."""
    is_locked = update.old.ecs_locked
    slots = ecs_slots(update.new.tables) if update.found.has_ecs and not is_locked else []
    if update.new.ecs_locked != (is_locked or bool(slots)):
        update.new = update.new._replace(ecs_locked=not update.new.ecs_locked)
    if slots:
        detail = f"only ECS can write {_names(update, slots)}; classic tools then cannot manage it"
        _log.info("%s is to be locked: %s", update.name, detail)
        address, summary = command_set_address(update.resource), "lock it by ECS"
        goal.findings.changes.append(
            Change(address, Action.UPDATE, _CLASSIC, _EXTENDED, summary, detail)
        )
    return slots


def _unlock(goal: Goal, update: NodeUpdate) -> None:
    address, reason = (
        command_set_address(update.resource),
        why_not_to_unlock(update.declared, update.found),
    )
    if not reason and (slots := ecs_slots(update.new.tables)):
        reason = (
            f"only ECS can write {_names(update, slots)}, which this plan has to leave alone. "
            "Declare its bindings in place of 'keep', and apply with all their nodes"
        )
    if reason:
        goal.findings.unknown.append(Remark(address, f"it is not unlocked, since {reason}"))
        return
    new = update.new = update.new._replace(ecs_locked=False)
    keyed = {each.entry for each in update.declared.memberships if each.domain.model.key}
    update.keys = {index: False for index, entry in enumerate(new.tables.domains) if entry in keyed}
    update.work.needs_reset = True
    erased = "its domains, keys, bindings, dynamic NVs and priority slot"
    again = "; what is declared or kept is written again" if new.is_configured else ""
    _log.info("%s is to be unlocked, as its 'command_set' says", update.name)
    goal.findings.changes.append(
        Change(
            address,
            Action.UPDATE,
            _EXTENDED,
            _CLASSIC,
            "unlock it from ECS",
            f"that erases {erased}{again}",
            destructive=True,
        )
    )
    goal.findings.notes += [
        Remark(
            address, f"the key of domain#{index} becomes zeros: neither manifest nor backup has it"
        )
        for index, entry in enumerate(new.tables.domains)
        if entry and entry not in keyed
    ]


def _names(update: NodeUpdate, slots: Iterable[Slot]) -> str:
    return few([slot_name(slot, update.interface.label) for slot in slots])
