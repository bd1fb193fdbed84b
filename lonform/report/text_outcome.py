"""What an apply did, what it did not, and which devices it left offline."""

from collections import Counter

from click import style

from lonform.engine.outcome import Outcome
from lonform.engine.plan import Remark
from lonform.report.differences import counted, visible
from lonform.report.text import field_lines, paragraphs, remark_lines


def outcome_text(outcome: Outcome) -> str:
    remaining = [
        line
        for change in outcome.remaining
        for line in (visible(f"  {change.address}: {change.summary}"), *field_lines(change))
    ]
    failures = [
        Remark(step.device, f"{step.summary}: {error.rstrip('.')}. {_sentence(aftermath)}".rstrip())
        for step, error, aftermath in outcome.failures
    ]
    offline = [f"  {device}" for device in sorted(outcome.offline)]
    return paragraphs(
        remark_lines("Notes", outcome.notes),
        *([] if outcome.ran_through else _account(outcome)),
        remark_lines(_alarm("Failed"), failures),
        [f"{_alarm('Still offline')}:", *offline] if offline else [],
        [f"{_alarm('Still different')}:", *remaining] if remaining else [],
        remark_lines(_alarm("Unknown"), outcome.plan.unknown),
        [f"Backup: {outcome.backup}"] * bool(outcome.backup)
        + [style(_summary(outcome), bold=True)],
    )


def _account(outcome: Outcome) -> list[list[str]]:
    planned = Counter(step.device for step in outcome.plan.steps)
    done = Counter(step.device for step in outcome.done)
    failed = {failure.step.device: failure.step for failure in outcome.failures}
    following = {step.device: step for step in reversed(outcome.not_done)} | failed
    partly = [
        Remark(device, f"{done[device]} of {count} steps; next: {following[device].summary}")
        for device, count in sorted(planned.items())
        if done[device] < count and (done[device] or device in failed)
    ]
    finished = [f"  {device}" for device in sorted(planned) if done[device] == planned[device]]
    untouched = [f"  {d}" for d in sorted(planned) if not done[d] and d not in failed]
    return [
        ["Done:", *finished] if finished else [],
        remark_lines("Partly done", partly),
        ["Not begun:", *untouched] if untouched else [],
    ]


def _summary(outcome: Outcome) -> str:
    steps, devices = len(outcome.plan.steps), len(outcome.plan.devices)
    if not outcome.ran_through:
        cause = outcome.stopped.rstrip(".") or "a step failed"
        stopped = f"Stopped after {len(outcome.done)} of {steps} steps: {cause}."
        return f"{stopped}\nA new apply goes on from here."
    done = f"{counted(steps, 'step')} on {counted(devices, 'device')}"
    if outcome.ok:
        return f"Applied: {done}, all read back."
    left = len({c.address for c in outcome.remaining} | {r.address for r in outcome.plan.unknown})
    return f"Incomplete: {done} done, with {counted(left, 'resource')} different or unknown."


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:].rstrip('.')}."


def _alarm(title: str) -> str:
    return style(title, fg="red", bold=True)
