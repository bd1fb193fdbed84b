"""What a pull would write, and what it leaves, for a terminal or a log."""

from collections.abc import Mapping, Sequence

from click import style

from lonform.engine.plan import Change, Remark
from lonform.report.differences import counted, visible
from lonform.report.text import paragraphs, remark_lines

_COLOURS = {"+": "green", "-": "red", "@": "cyan"}


def pull_text(
    diff: str,
    remarks: Mapping[str, Sequence[Remark]],
    remaining: Sequence[Change],
    unknown: Sequence[Remark],
) -> str:
    """`remarks` are listed under their titles."""
    left = [
        Remark(change.address, change.summary + f" ({change.detail})" * bool(change.detail))
        for change in remaining
    ]
    blocks = [
        diff_lines(diff),
        *(remark_lines(title, listed) for title, listed in remarks.items()),
        remark_lines("What a plan will still show", left),
        remark_lines(style("Unknown", fg="red", bold=True), unknown),
    ]
    return paragraphs(*blocks) + "\n" if any(blocks) else ""


def pull_summary(
    changes: int,
    files: int,
    left: int,
    unknown: int,
    warnings: int,
    *,
    is_partial: bool,
    is_written: bool,
) -> str:
    """`changes` are those of the diff, and `left` the differences that outlast it."""
    summary = "Nothing to pull."
    if files:
        what = f"{counted(changes, 'change')} into {counted(files, 'file')}"
        what += f", with {counted(warnings, 'warning')}" * bool(warnings)
        summary = f"Pulled {what}." if is_written else f"To pull: {what}."
    elif left:
        summary = "Nothing can be written."
    if left:
        summary += f" {counted(left, 'difference')} {'remains' if left == 1 else 'remain'}."
    elif not unknown:
        plan = "The plan for this selection" if is_partial else "The plan"
        summary += f" {plan} is then empty." if files and not is_written else f" {plan} is empty."
    return style(summary + f" {unknown} unknown." * bool(unknown), bold=True) + "\n"


def diff_lines(diff: str) -> list[str]:
    """In colour, and with control characters made visible."""
    return [_diff_line(line) for line in diff.removesuffix("\n").split("\n")] if diff else []


def _diff_line(line: str) -> str:
    text = "\t".join(map(visible, line.removesuffix("\r").split("\t")))
    colour = _COLOURS.get(line[:1])
    return style(text, fg=colour) if colour else text
