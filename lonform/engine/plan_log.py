"""A plan as log records."""

import logging

from lonform.engine.plan import Plan

_log = logging.getLogger(__name__)


def log_plan(plan: Plan) -> None:
    if not _log.isEnabledFor(logging.INFO):
        return
    _log.info("the plan has %d changes and %d steps", len(plan.changes), len(plan.steps))
    for change in plan.changes:
        detail = f" ({change.detail})" if change.detail else ""
        _log.info("%s %s: %s%s", change.action, change.address, change.summary, detail)
    remarks = {"unknown": plan.unknown, "deferred": plan.deferred, "note": plan.notes}
    for kind, of_kind in remarks.items():
        for remark in of_kind:
            _log.info("%s %s: %s", kind, remark.address, remark.reason)
    for step in plan.steps:
        needs = f", after {', '.join(step.needs)}" if step.needs else ""
        _log.debug("planned step %s: %s%s", step.id, step.summary, needs)
