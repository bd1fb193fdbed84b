"""Random histories of a site break no safety rule. LONFORM_HISTORIES=N plays N of them.

    LONFORM_HISTORIES=1000 pytest -n 2 -rP tests/histories/test_histories.py

Half of the seeds are from 2000 on, and half from 3000 on. `sweep` replays one by its seed.
"""

import os
import pickle

import pytest

from lonform.files import write_atomically
from tests.histories.sweep import FIRST_EXTENDED, FIRST_RICH, play, summary, total_coverage

HISTORIES = int(os.environ.get("LONFORM_HISTORIES", "2"))
_PLAINER = min(HISTORIES // 2, FIRST_EXTENDED - FIRST_RICH)
SEEDS = [
    *range(FIRST_RICH, FIRST_RICH + _PLAINER),
    *range(FIRST_EXTENDED, FIRST_EXTENDED + HISTORIES - _PLAINER),
]
SHARES = min(HISTORIES, 200)  # small ones, so that all processes finish together
QUARTERS = 4  # of the shares. Every two features must meet in each
ENOUGH_FOR_EVERY_MEETING = 250  # in one quarter
# Each of these once broke a rule. A change to the edits gives a seed another meaning.
REGRESSIONS = """
    31 107 172 175 191 197 243 246 256 338 445 508 522 557 598 768 988 998
    1010 1012 1028 1039 1357 1411 1431 1521 1537 1553 1560 1573 1596 1845 1949 2178 2599 2813
"""


@pytest.mark.parametrize("seed", [*map(int, REGRESSIONS.split())])
def test_a_history_that_once_broke_a_rule_keeps_them(seed):
    played = play(seed)
    assert played.breaches == [], str(played)


@pytest.fixture(scope="module")
def hand_in(tmp_path_factory):
    """Collects the shares of all processes. A quarter's last one gets all its histories back."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def collect(share, histories):
        brief = [played._replace(transcript="") for played in histories]
        write_atomically(folder / f"share-{share}", pickle.dumps(brief))
        paths = [folder / f"share-{each}" for each in range(share % QUARTERS, SHARES, QUARTERS)]
        if not all(path.exists() for path in paths):
            return []
        return [played for path in paths for played in pickle.loads(path.read_bytes())]

    return collect


@pytest.mark.parametrize("share", range(SHARES))
def test_no_history_breaks_a_rule(share, hand_in):
    histories = [play(seed) for seed in SEEDS[share::SHARES]]
    quarter = hand_in(share, histories)
    coverage = total_coverage(quarter)
    if quarter:
        print(f"\n{coverage}\n{summary(quarter)}")
    if failing := [played for played in histories if played.breaches]:
        shortest = min(failing, key=lambda played: len(played.transcript))
        pytest.fail(f"{summary(histories)}\n\n{shortest}", pytrace=False)
    if len(quarter) >= ENOUGH_FOR_EVERY_MEETING:
        assert coverage.missing == []
