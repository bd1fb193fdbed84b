"""Kill a change to a router, or cut its power. LONFORM_FAULTS=all tries every case."""

import itertools

import pytest

from lonform.lon.session import LonSession
from lonform.lon.wire.router import ALGORITHM_OFFSET
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon.timing import Damage
from tests.faults.routed_site import (
    CHANGES,
    FOREIGN,
    LEFTOVER,
    LONG_KEY,
    NEW_KEY,
    OLD_KEY,
    RESERVED,
    Change,
    Stage,
    Trial,
    keyed,
    long_key_for_the_router,
    new_addresses,
    site,
)
from tests.faults.scenario import IS_EXHAUSTIVE, chosen

KINDS = ("Neuron", "host-based")
CASES = list(itertools.product(CHANGES, KINDS, ("near end", "far end")))
QUICK_CASES = [
    ("commissioning", "host-based", "near end"),
    ("domain", "host-based", "far end"),
    ("domain and key", "Neuron", "far end"),
    ("second domain", "Neuron", "near end"),
    ("algorithm", "host-based", "near end"),
    ("restore", "Neuron", "near end"),
]


@pytest.fixture
def start(tmp_path, monkeypatch):
    def stage(change, kind, end="near end"):
        options = {"host_based": kind == "host-based", "from_the_far_end": end == "far end"}
        staged = Stage(tmp_path, CHANGES.get(change, change), **options)
        return lambda: Trial(staged, monkeypatch)

    return stage


def finish(trial, case=None):
    outcome = trial.run()
    assert outcome.ok, (case, outcome.failures, outcome.plan.unknown, outcome.remaining)
    assert trial.delivers_the_manifest(), case
    return trial


def moments_to_kill(undisturbed, change):
    """Each write, and for a domain change each message from then on. Or else one early write."""
    writes = undisturbed.writes_at
    if not IS_EXHAUSTIVE:
        return chosen(writes[:30], 1)
    return range(writes[0] - 1, undisturbed.sent) if change == "domain" else sorted(set(writes))


@pytest.mark.parametrize(("change", "kind", "end"), CASES if IS_EXHAUSTIVE else QUICK_CASES)
def test_after_a_kill_at_any_message_the_routers_end_as_without_it(start, change, kind, end):
    new_trial = start(change, kind, end)
    undisturbed = finish(new_trial())
    settings, allowed = undisturbed.settings(), undisturbed.at_first | undisturbed.forwarding()
    assert undisturbed.forwarded <= allowed
    messages = moments_to_kill(undisturbed, change)
    for message in messages:
        trial = new_trial()
        trial.kill_after(message)
        finish(trial, message)
        assert trial.settings() == settings, message
        assert trial.forwarded <= allowed, message
    print(f"\n{len(messages)} kills")


@pytest.mark.parametrize("kind", chosen(KINDS, 1))
def test_a_killed_domain_change_is_taken_back_by_its_backup(start, kind):
    new_trial = start("domain", kind)
    writes = finish(new_trial()).writes_at
    for message in chosen(sorted(set(writes)), 1):
        trial = new_trial()
        settings = trial.settings()
        trial.kill_after(message)
        assert trial.take_back(site()).ok, message
        assert trial.delivers_the_manifest(), message
        assert trial.settings() == settings, message


@pytest.mark.parametrize(("kind", "damage"), chosen(itertools.product(KINDS, Damage), 2))
def test_a_power_loss_at_any_write_is_never_taken_for_success(start, kind, damage):
    new_trial = start("domain", kind)
    sides = finish(new_trial()).sides
    writes = [(side.name, n + 1) for side in sides for n in range(len(side.writes))]
    for name, count in chosen(writes, 1):
        trial = new_trial()
        trial.network.nodes[name].lose_power_at_write(count, damage, outage=2)
        is_ok = trial.run().ok
        trial.network.clock.advance(5)
        if trial.network.nodes[name].state is NodeState.APPLICATIONLESS:
            assert not is_ok
            assert "Reload its firmware" in trial.run().plan.unknown[0].reason
        elif not is_ok:
            finish(trial, (name, count))
        else:
            assert trial.delivers_the_manifest(), (name, count)


@pytest.mark.parametrize("change", ["address", "narrowing"])
def test_a_power_loss_at_the_end_of_the_last_step_undoes_nothing(start, monkeypatch, change):
    async def run_and_note(session, step):
        await run(session, step)
        ends.append(trial.network.clock.now())

    trial, run, ends = start(change, "host-based")(), LonSession.run, []
    monkeypatch.setattr(LonSession, "run", run_and_note)
    settings = finish(trial).settings()
    with monkeypatch.context() as patch:
        patch.setattr(trial.network.clock, "now", lambda: ends[-1])
        for side in trial.sides:
            side.lose_power()
    trial.network.clock.advance(5)
    assert any(side.writes for side in trial.sides)
    assert trial.settings() == settings


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_domain_gets_no_leftovers_and_the_rest_is_carried_over(start, kind):
    trial = start("second domain", kind)()
    before = {side.name: bytes(side.image.configuration) for side in trial.sides}
    for side in finish(trial).sides:
        assert side.image.configuration == before[side.name]
        assert [side.image.key(index).hex().upper() for index in (0, 1)] == [OLD_KEY, NEW_KEY]
        others = (RESERVED, FOREIGN, LEFTOVER)
        assert [n for n in others if side.forwards(n, groups=True)] == [FOREIGN]
        assert [n for n in others if side.forwards(n, groups=True, domain=1)] == []


def test_a_new_algorithm_leaves_the_other_bits_of_its_byte(start):
    trial = start("algorithm", "Neuron")()
    for side in trial.sides:
        side.image.configuration[ALGORITHM_OFFSET] |= 0x80
    assert [side.image.configuration[ALGORITHM_OFFSET] for side in finish(trial).sides] == [
        0x81
    ] * 2


def test_a_router_can_state_how_long_it_takes_to_store(start):
    trial = start(Change(lambda: site(store_seconds=30), new_addresses), "Neuron")()
    last_write = max(write.time for side in finish(trial).sides for write in side.writes)
    assert trial.network.clock.now() >= last_write + 30


def test_a_rotation_reaches_the_side_that_checks_the_key(start):
    trial = start("key", "Neuron")()
    outcome = trial.run()
    [change] = (c for c in outcome.plan.changes if c.address == "lon.router.east")
    assert outcome.ok and change.summary == "rotate key"
    assert [side.image.key(0).hex().upper() for side in trial.sides] == [NEW_KEY, OLD_KEY]


def test_a_router_that_cannot_take_a_96_bit_key_is_named_and_stays_in_reach(start):
    trial = start(Change(keyed, long_key_for_the_router), "Neuron")()
    [remark] = (r for r in trial.run().plan.unknown if r.address == "lon.router.east")
    assert "cannot take a 96-bit key" in remark.reason and "keep 'previous_key'" in remark.reason
    assert {side.image.key(0).hex().upper() for side in trial.sides} == {OLD_KEY}


def test_a_router_that_can_gets_it(start):
    trial = start(Change(keyed, long_key_for_the_router), "host-based")()
    assert "lon.router.east" not in {remark.address for remark in trial.run().plan.unknown}
    assert trial.sides[0].long_key(0).hex().upper() == LONG_KEY
