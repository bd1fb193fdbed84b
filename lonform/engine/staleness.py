"""Whether a plan made earlier is still the right one for the network as it is now."""

import json
from dataclasses import replace

from lonform.engine.guards import named
from lonform.engine.plan import Plan, Step
from lonform.errors import LonformError

PLAN_AGAIN = "Nothing was written. Plan again."


class Stale(LonformError):
    """Something that a plan depends on has changed."""


def reviewed_part(earlier: Plan, fresh: Plan) -> Plan:
    """The fresh plan without what has come up since on unrelated devices. Raises Stale.

    The steps that run are always freshly planned and verified ones, never those from a file.
    """
    written = set(earlier.devices)
    steps = [step for step in fresh.steps if step.device in written]
    unread = sorted({remark.address for remark in fresh.unknown} & {*earlier.basis, *written})
    moved = sorted(d for d, digest in earlier.basis.items() if fresh.basis.get(d) != digest)
    before, now = _work(earlier.steps), _work(steps)
    replanned = sorted(device for device in written if before[device] != now.get(device))
    if moved or replanned:
        raise Stale(f"the plan is stale: {_cause(unread, moved, replanned, steps)}", PLAN_AGAIN)
    addresses = {change.address for change in earlier.changes}
    known = {remark.address for remark in fresh.unknown}
    return replace(
        fresh,
        changes=[change for change in fresh.changes if change.address in addresses],
        steps=steps,
        unknown=fresh.unknown + [r for r in earlier.unknown if r.address not in known],
    )


def _work(steps: list[Step]) -> dict[str, list[str]]:
    work: dict[str, list[str]] = {}
    for step in steps:
        facts = [step.id, step.action, step.data, sorted(step.needs), step.visit]
        work.setdefault(step.device, []).append(json.dumps(facts, sort_keys=True))
    return work


def _cause(unread: list[str], moved: list[str], replanned: list[str], left: list[Step]) -> str:
    if unread:
        return f"it depends on {named(unread)}, which cannot be read now"
    if not moved:
        return f"its steps for {named(replanned)} are not those that the network needs now"
    applied = "" if left else ", and none of its work is left: it may have been applied already"
    return f"the configuration of {named(moved)} has changed since it was made{applied}"
