"""A unified diff that keeps each changed line under its own entry.

difflib pairs the longest run of equal lines first. Among many like nodes, that may be the old
lines of one and the new lines of another, and a node then seems to be removed and added. So the
lines that occur just once on each side, such as names, are paired first, as in a patience diff.
"""

from collections import Counter
from collections.abc import Iterator
from difflib import Match, SequenceMatcher


def unified_diff(before: list[str], after: list[str], name: str) -> Iterator[str]:
    """With one line of context."""
    if before == after:
        return
    yield f"--- {name}\n+++ {name}\n"
    for hunk in _AnchoredMatcher(before, after).get_grouped_opcodes(1):
        yield f"@@ -{_span(hunk[0][1], hunk[-1][2])} +{_span(hunk[0][3], hunk[-1][4])} @@\n"
        for tag, old_start, old_end, new_start, new_end in hunk:
            yield from (f"{' ' if tag == 'equal' else '-'}{x}" for x in before[old_start:old_end])
            if tag != "equal":
                yield from (f"+{line}" for line in after[new_start:new_end])


class _AnchoredMatcher(SequenceMatcher[str]):
    def __init__(self, before: list[str], after: list[str]) -> None:
        super().__init__(None, before, after)
        self._before, self._after = before, after

    def get_matching_blocks(self) -> list[Match]:
        before, after = self._before, self._after
        pairs: list[tuple[int, int]] = []
        old = new = 0
        for anchor in (*_anchors(before, after), (len(before), len(after))):
            between = _equal_lines(before[old : anchor[0]], after[new : anchor[1]])
            pairs += [*((old + a, new + b) for a, b in between), anchor]
            old, new = anchor[0] + 1, anchor[1] + 1
        runs: list[Match] = []
        for old, new in pairs[:-1]:
            if runs and old - runs[-1].a == new - runs[-1].b == runs[-1].size:
                runs[-1] = runs[-1]._replace(size=runs[-1].size + 1)
            else:
                runs.append(Match(old, new, 1))
        return [*runs, Match(len(before), len(after), 0)]


def _anchors(before: list[str], after: list[str]) -> list[tuple[int, int]]:
    old_counts, new_counts = Counter(before), Counter(after)
    old, new = (
        [at for at, line in enumerate(lines) if old_counts[line] == new_counts[line] == 1]
        for lines in (before, after)
    )
    pairs = _equal_lines([before[at] for at in old], [after[at] for at in new])
    return [(old[a], new[b]) for a, b in pairs]


def _equal_lines(before: list[str], after: list[str]) -> Iterator[tuple[int, int]]:
    for old, new, size in SequenceMatcher(None, before, after).get_matching_blocks():
        yield from ((old + step, new + step) for step in range(size))


def _span(start: int, end: int) -> str:
    return str(end) if end - start == 1 else f"{start + (end > start)},{end - start}"
