"""Plays histories by seed.

python -m tests.histories.sweep 0..200            a line for each failing seed, by kind of breach
python -m tests.histories.sweep 17                that history, as commands and manifest diffs
python -m tests.histories.sweep 17 --keep DIR     and the site as it was before the breach
"""

import argparse
import gc
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory, mkdtemp
from typing import NamedTuple

from hypothesis import HealthCheck, Phase, Verbosity, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.histories.court import Court
from tests.histories.coverage import Coverage
from tests.histories.judge import Breach
from tests.histories.machine import History

STEPS = 7  # with the commissioning. The ending is one more
FIRST_VARIED = 1000  # the seeds below it have only the plainest devices
FIRST_RICH = 2000  # the seeds below it have no SCPTnvType, defaults, units, patterns or pull
FIRST_EXTENDED = 3000  # the seeds below it have no gateway, declared tag, long key or secret


class Played(NamedTuple):
    seed: int
    breaches: list[Breach]
    transcript: str
    coverage: Coverage

    def __str__(self):
        replay = f"Replay it with: python -m tests.histories.sweep {self.seed}"
        return f"Seed {self.seed}\n{self.transcript}\n{replay}"


class _Breached(Exception):
    pass


class _ShrinkingHistory(History):
    def teardown(self):
        super().teardown()
        if self.court.breaches:
            raise _Breached


def play(number, shrinks=False, **terms):
    """One history. `terms` are the court's."""
    courts = []
    chosen = settings(
        max_examples=1,
        stateful_step_count=STEPS,
        phases=[Phase.generate, Phase.shrink] if shrinks else [Phase.generate],
        derandomize=False,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    with TemporaryDirectory(prefix="history-") as folder:

        @seed(number)
        def new_machine():
            courts[:] = [Court(Path(mkdtemp(dir=folder)), Coverage(), **terms)]
            luck = Random(number) if number >= FIRST_VARIED else None
            manner = Random(f"manner {number}") if number >= FIRST_RICH else None
            kind = _ShrinkingHistory if shrinks else History
            return kind(courts[0], luck, number >= FIRST_RICH, manner, number >= FIRST_EXTENDED)

        try:
            run_state_machine_as_test(new_machine, settings=chosen)
        except _Breached:
            pass
        except Exception as error:
            error.add_note(f"Seed {number}\n{courts[0].transcript}")
            raise
    [court] = courts
    return Played(number, court.breaches, str(court.transcript), court.coverage)


def summary(histories):
    by_kind = defaultdict(dict)
    for played in histories:
        for kind, detail in played.breaches:
            by_kind[kind].setdefault(played.seed, detail)
    lines = []
    for kind, details in sorted(by_kind.items()):
        lines.append(f"{kind} ({len(details)})")
        lines += [f"  {number:5}  {detail[:200]}" for number, detail in details.items()]
    failing = sum(bool(played.breaches) for played in histories)
    return "\n".join([*lines, f"{failing} of {len(histories)} histories break a rule."])


def total_coverage(histories):
    total = Coverage()
    for played in histories:
        total.counts += played.coverage.counts
    return total


def _play_through_errors(number, **options):
    try:
        return play(number, **options)
    except Exception as error:
        return Played(number, [Breach("the test itself failed", repr(error))], "", Coverage())


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("seeds", help="N, or A..B with both ends included")
    parser.add_argument("--ignore", action="append", default=[], metavar="KIND", help="a glob")
    parser.add_argument("--go-on", action="store_true", help="play on after a history's breach")
    parser.add_argument("--coverage", action="store_true", help="show which features met")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--shrink", action="store_true", help="shorten one history; takes minutes")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder, for one history")
    arguments = parser.parse_args()
    if arguments.keep and arguments.keep.exists():
        parser.error(f"{arguments.keep} exists")
    gc.set_threshold(100_000)
    terms = {"ignored": arguments.ignore, "goes_on": arguments.go_on}
    first, _, last = arguments.seeds.partition("..")
    if last:
        started, seeds = time.monotonic(), range(int(first), int(last) + 1)
        with ProcessPoolExecutor(arguments.jobs) as pool:
            histories = list(pool.map(partial(_play_through_errors, **terms), seeds))
        print(f"{summary(histories)} That took {time.monotonic() - started:.0f} s.")
    else:
        histories = [play(int(first), arguments.shrink, evidence=arguments.keep, **terms)]
        print(histories[0].transcript)
    if arguments.coverage:
        print(total_coverage(histories))
    return any(played.breaches for played in histories)


if __name__ == "__main__":
    sys.exit(main())
