"""Random histories of a site break no safety rule. LONFORM_HISTORIES=N plays N of them.

    LONFORM_HISTORIES=1000 pytest -n 2 -rP tests/histories/test_histories.py

`sweep` replays one by its seed.
"""

import os

import pytest

from tests.histories.sweep import FIRST_RICH, play, summary, total_coverage

HISTORIES = int(os.environ.get("LONFORM_HISTORIES", "8"))
SHARES = 4  # so that several processes can work on them
ENOUGH_FOR_EVERY_MEETING = 250  # in one share
# Each of these once broke a rule. A change to the edits gives a seed another meaning.
REGRESSIONS = """
    31 107 172 175 191 197 243 246 256 338 445 508 522 557 598 768 988 998
    1010 1012 1028 1039 1357 1411 1431 1521 1537 1553 1560 1573 1596 1845 1949 2599
"""


@pytest.mark.parametrize("seed", [*map(int, REGRESSIONS.split())])
def test_a_history_that_once_broke_a_rule_keeps_them(seed):
    played = play(seed)
    assert played.breaches == [], str(played)


@pytest.mark.parametrize("share", range(SHARES))
def test_no_history_breaks_a_rule(share):
    seeds = range(FIRST_RICH + share, FIRST_RICH + HISTORIES, SHARES)
    histories = [play(seed) for seed in seeds]
    coverage = total_coverage(histories)
    print(f"\n{coverage}\n{summary(histories)}")
    if failing := [played for played in histories if played.breaches]:
        shortest = min(failing, key=lambda played: len(played.transcript))
        pytest.fail(f"{summary(histories)}\n\n{shortest}", pytrace=False)
    if len(histories) >= ENOUGH_FOR_EVERY_MEETING:
        assert coverage.missing == []
