"""An audit is a plan without steps, less the differences that the site chooses to ignore."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lonform.engine.plan import Change, JsonObject, Plan, Remark
from lonform.engine.selection import matches


@dataclass
class Audit:
    findings: Plan  # what could not be reached yet is among its `unknown`
    ignored: list[Remark]


def audit(plan: Plan, ignore: Sequence[str] = ()) -> Audit:
    """A pattern is a glob over addresses, or over an address with a dot and a field's name."""
    changes, ignored = [], []
    for change in plan.changes:
        if pattern := next((p for p in ignore if matches(p, change.address)), None):
            ignored.append(Remark(change.address, f"ignored by '{pattern}': {change.summary}"))
            continue
        before, after, fields = _without(change.before, change.after, change.address, ignore)
        if fields:
            ignored.append(Remark(change.address, f"ignored its {', '.join(fields)}"))
        if not fields or (before or {}) != (after or {}):
            changes.append(_narrowed(change, before, after) if fields else change)
    unknown = plan.unknown + plan.deferred
    return Audit(Plan(changes, [], unknown, [], plan.notes, plan.resources), ignored)


def _narrowed(change: Change, before: JsonObject | None, after: JsonObject | None) -> Change:
    old, new = before or {}, after or {}
    fields = [field for field in new | old if old.get(field) != new.get(field)]
    return replace(change, before=before, after=after, summary=f"differs in {', '.join(fields)}")


def _without(
    before: JsonObject | None, after: JsonObject | None, prefix: str, ignore: Sequence[str]
) -> tuple[JsonObject | None, JsonObject | None, list[str]]:
    """Only an update has fields to ignore: what is missing or surplus stays so."""
    if before is None or after is None or not ignore:
        return before, after, []
    before, after, fields = dict(before), dict(after), []
    for field in after | before:
        old, new, path = before.get(field), after.get(field), f"{prefix}.{field}"
        if old != new and any(matches(pattern, path) for pattern in ignore):
            before.pop(field, None)
            after.pop(field, None)
            fields.append(field)
        elif isinstance(old, dict) and isinstance(new, dict):
            before[field], after[field], inner = _without(old, new, path, ignore)
            fields += [f"{field}.{name}" for name in inner]
    return before, after, fields
