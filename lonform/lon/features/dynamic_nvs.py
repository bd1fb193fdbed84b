"""Dynamic NVs: the steps from those that a device has to those that its goal has.

Which NV a slot is to hold is settled before the binder runs, since that binds by index: see
`plan.slot_choice` and `plan.slot_scope`. The result is each update's `interface`.
"""

import logging
import re

from lonform.engine.plan import Action, Change, JsonObject
from lonform.errors import Diagnostic
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs, first_slot
from lonform.lon.features.feature import Feature
from lonform.lon.features.goal import Goal, NodeUpdate
from lonform.lon.state.command_sets import command_set_address
from lonform.lon.state.dynamic_nvs import dynamic_address
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.steps import DefineNv, LonStep, RemoveNv

_log = logging.getLogger(__name__)

_BY_INDEX = re.compile(r"(.+)\.#([0-9]{1,5})")


class DynamicNvs(Feature):
    def __init__(self, site: Site) -> None:
        self._site = site

    def check(self) -> list[Diagnostic]:
        """The rest is checked as the names are resolved."""
        site, problems = self._site, []
        for name, binding in site.section.bindings.items():
            for end in filter(None, map(_BY_INDEX.fullmatch, (*binding.sources, *binding.to))):
                node = site.nodes.get(end[1])
                typed = node.interface if node and node.dynamic_nvs else None
                if typed and int(end[2]) >= first_slot(typed):
                    message = f"{end[0]} is a dynamic NV, whose index lonform chooses"
                    keys = ("lon", "bindings", name)
                    problems.append(site.source.error(keys, message, "Bind it by its name."))
        return problems

    def resources(self, node: DeclaredNode) -> list[str]:
        return [dynamic_address(node.name, each.name) for each in node.dynamic_nvs]

    def add_declared(self, goal: Goal) -> None:
        for update in goal.nodes.values():
            if update.interface.dynamic_slots and not update.blank:
                _add(goal, update, "not declared, and not under 'keep'")

    def add_restored(self, goal: Goal, backup: ObservedNetwork) -> None:
        for update in goal.nodes.values():
            if update.interface.dynamic_slots:
                _add(goal, update, "not in the backup")

    def node_health(self, found: ObservedNode) -> JsonObject:
        if not (found.interface and (size := found.interface.dynamic_slots)):
            return {}
        used = sum(len(each.nvs) for each in dynamic_nvs(found.interface))
        return {"dynamic_nvs": {"used": used, "size": size}}


def _add(goal: Goal, update: NodeUpdate, why_surplus: str) -> None:
    """Removals come first, since they free slots and names."""
    new, start = dynamic_nvs(update.interface), first_slot(update.interface)
    old = [each for each in dynamic_nvs(update.found.interface) if each.first.index >= start]
    by_name = {each.name: each for each in old if each.name}
    by_index = {each.first.index: each for each in old}
    surplus, removals, definitions = dict(by_index), [], {}
    for wanted in new:
        there = by_index.get(wanted.first.index)
        is_in_place = bool(there and there.can_become(wanted))
        was = by_name.get(wanted.name) or (there if is_in_place else None)
        if was:
            del surplus[was.first.index]
        if was and was.stored == wanted.stored:
            continue
        address = dynamic_address(update.name, wanted.label)
        if was and not (is_in_place and was is there):
            removals.append(_removal(update, was, address))
        if not (was and is_in_place and was.meanings == wanted.meanings):
            update.work.redefined |= dict.fromkeys(wanted.slots, address)
        change = _change(address, was, wanted)
        goal.findings.changes.append(change)
        _log.info("%s: %s, at index %d", address, change.summary, wanted.first.index)
        definitions[wanted.slots] = _definition(wanted, address)
    for was in surplus.values():
        address = dynamic_address(update.name, was.label)
        removals.append(_removal(update, was, address))
        summary = f"remove this {was}"
        goal.findings.changes.append(
            Change(address, Action.DELETE, _fields(was), None, summary, why_surplus, True)
        )
    for wanted in new if update.unlocks else ():  # which erases them all
        address = command_set_address(update.resource)
        update.work.redefined = dict.fromkeys(wanted.slots, address) | update.work.redefined
        definitions.setdefault(wanted.slots, _definition(wanted, address))
    update.work.definitions = [*removals, *definitions.values()]


def _definition(new: DynamicNv, address: str) -> LonStep:
    summary = f"define {new.label} at #{new.first.index}: {new}"
    return LonStep(DefineNv(new.stored), summary, (address,))


def _removal(update: NodeUpdate, old: DynamicNv, address: str) -> LonStep:
    update.work.redefined |= dict.fromkeys(old.slots, address)
    operation = RemoveNv(old.first.index, old.first.name)
    return LonStep(operation, f"remove the dynamic NV {old.label}", (address,))


def _change(address: str, old: DynamicNv | None, new: DynamicNv) -> Change:
    place = f"NV #{new.first.index}"
    if old is None:
        return Change(address, Action.CREATE, None, _fields(new), f"define as {new}", place)
    before, after = _fields(old), _fields(new)
    is_finished = not old.name and bool(new.name)
    if is_finished:
        summary, detail = f"finish defining it as {new}", f"{place} has no name yet"
    elif old.can_become(new) and old.meanings == new.meanings:
        summary, detail = "change its documentation", place
    elif old.meanings != new.meanings:
        summary, detail = f"retype: {old} → {new}", f"{place}; it is unbound meanwhile"
    else:
        summary, detail = f"define it anew, as {new}", f"{place}; it is unbound meanwhile"
    is_lost = not (old.can_become(new) and (not old.name or old.meanings == new.meanings))
    return Change(address, Action.UPDATE, before, after, summary, detail, is_lost)


def _fields(each: DynamicNv) -> JsonObject:
    fields = {"index": each.first.index, "name": each.name, "definition": str(each)}
    text = each.first.documentation.decode("latin-1")
    return fields | {"documentation": text} if text else fields
