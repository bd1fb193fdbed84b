import asyncio
import json

import pytest

from lonform.engine.executor import Executor
from lonform.engine.journal import Journal
from lonform.engine.outcome import Outcome
from lonform.engine.plan import Plan, Step
from lonform.engine.system import Aftermath
from lonform.errors import LonformError, Unreachable
from lonform.sim.virtual_time import VirtualLoop


def visit(device, needs=()):
    return [
        Step(f"{device}/{action}", device, action, action, needs=needs, visit=device)
        for action in ("offline", "write", "online")
    ]


class Devices:
    """Each step takes a second. `during` maps a step's id to what happens in it."""

    def __init__(self, tmp_path, *visits, parallel=4):
        self.during, self.log, self.recovered = {}, [], []
        self.offline, self.most_offline = set(), 0
        self.journal = tmp_path / "journal.jsonl"
        self.outcome = Outcome(Plan(steps=[step for steps in visits for step in steps]))
        sessions = {"lon": self, "linet": self}
        self.executor = Executor(sessions, Journal(self.journal), self.outcome, parallel)

    def apply(self):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(self.executor.run(self.outcome.plan.steps))
        return self.outcome

    async def run(self, step):
        self.offline |= {step.device}
        self.most_offline = max(self.most_offline, len(self.offline))
        self.during.get(step.id, lambda: None)()
        await asyncio.sleep(1)
        self.log.append(step.id)
        if step.action == "online":
            self.offline.remove(step.device)

    async def recover(self, done, failed, left):
        self.recovered.append([[s.action for s in done], failed.action, [s.action for s in left]])
        self.during.get("recover", lambda: None)()
        return Aftermath(False, "it is back online")


def raising(error):
    def fail():
        raise error

    return fail


def devices_of(steps):
    return sorted({step.device for step in steps})


@pytest.mark.parametrize("parallel", [1, 3, 8])
def test_parallel_caps_the_devices_that_are_offline_at_once(tmp_path, parallel):
    devices = Devices(tmp_path, *(visit(f"lon.{n}") for n in range(10)), parallel=parallel)
    assert devices.apply().ok
    assert (devices.most_offline, len(devices.log)) == (parallel, 30)


def test_a_visit_waits_for_what_it_needs_and_for_nothing_else(tmp_path):
    devices = Devices(tmp_path, visit("lon.a"), visit("lon.b", ("lon.a/online",)), visit("lon.c"))
    devices.apply()
    place = devices.log.index
    assert place("lon.c/offline") < place("lon.a/online") < place("lon.b/offline")


@pytest.mark.parametrize("need", ["lon.b/online", "lon.gone/online"])
def test_steps_without_an_order_are_refused_before_any_runs(tmp_path, need):
    devices = Devices(
        tmp_path, visit("linet.c"), visit("lon.a", (need,)), visit("lon.b", ("lon.a/online",))
    )
    with pytest.raises(LonformError, match="cannot be put in order"):
        devices.apply()
    assert devices.log == []


def test_a_failure_finishes_what_is_begun_and_stops_only_its_own_system(tmp_path):
    names = ["lon.a", "lon.b", "lon.c", "linet.a", "linet.b", "linet.c"]
    devices = Devices(tmp_path, *map(visit, names), parallel=2)
    devices.during["lon.a/write"] = raising(Unreachable("no answer"))
    outcome = devices.apply()
    assert devices.recovered == [[["offline"], "write", ["online"]]]
    assert [(f.step.id, f.error, f.aftermath) for f in outcome.failures] == [
        ("lon.a/write", "no answer", "it is back online")
    ]
    assert devices_of(outcome.not_done) == ["lon.a", "lon.c"]
    assert not outcome.ok
    assert outcome.offline == []


def test_a_bug_is_a_failure_like_any_other_even_in_the_recovery(tmp_path):
    devices = Devices(tmp_path, visit("lon.a"))
    devices.during = {"lon.a/write": raising(KeyError("x")), "recover": raising(KeyError("y"))}
    outcome = devices.apply()
    assert "a bug in lonform (KeyError: 'x')" in outcome.failures[0].error
    assert outcome.offline == ["lon.a"]


def test_one_interrupt_leaves_no_device_offline(tmp_path):
    devices = Devices(tmp_path, *(visit(f"lon.{n}") for n in range(5)), parallel=2)
    devices.during["lon.0/write"] = devices.executor.interrupt
    outcome = devices.apply()
    assert (devices.offline, outcome.offline, outcome.stopped) == (set(), [], "it was interrupted")
    assert devices_of(outcome.not_done) == ["lon.2", "lon.3", "lon.4"]


def test_a_second_interrupt_abandons_the_devices_and_names_them(tmp_path):
    devices = Devices(tmp_path, *(visit(f"lon.{n}") for n in range(5)), parallel=2)
    devices.during = dict.fromkeys(["lon.0/offline", "lon.0/write"], devices.executor.interrupt)
    outcome = devices.apply()
    assert sorted(outcome.offline) == sorted(devices.offline) == ["lon.0", "lon.1"]


def test_the_journal_has_a_line_for_each_event_even_after_a_torn_one(tmp_path):
    devices = Devices(tmp_path, visit("lon.a"))
    devices.journal.write_text('{"time": "20')
    devices.during["lon.a/write"] = raising(Unreachable("no answer"))
    devices.apply()
    events = [json.loads(line) for line in devices.journal.read_text().splitlines()[1:]]
    assert [(event["event"], event["action"]) for event in events] == [
        ("begun", "offline"),
        ("done", "offline"),
        ("begun", "write"),
        ("failed", "write"),
    ]


def test_a_journal_that_fails_stops_new_work_but_not_the_visit_in_hand(tmp_path):
    devices = Devices(tmp_path, visit("lon.a"), visit("lon.b"), parallel=1)
    devices.during["lon.a/offline"] = lambda: (devices.journal.unlink(), devices.journal.mkdir())
    outcome = devices.apply()
    assert "cannot write the journal" in outcome.stopped
    assert (devices.offline, devices_of(outcome.not_done)) == (set(), ["lon.b"])
