"""Kill a change of key at each message, or lose an answer. LONFORM_FAULTS=all tries every case."""

import itertools

import pytest

from tests.faults.scenario import IS_EXHAUSTIVE, chosen
from tests.lon.building import Building
from tests.lon.stacks.keyed_sites import KEYS, Wire, copy_of, keyed, keys_of
from tests.sim.lon.other_tool import lock

# The keys of each domain, before and after.
CHANGES = {
    "up": (["SHORT"], ["LONG"]),
    "rotation": (["LONG"], ["LONG2"]),
    "down": (["LONG"], ["SHORT"]),
    "up in two domains": (["SHORT", "SHORT2"], ["LONG", "LONG"]),
    "rotation in two domains": (["LONG", "LONG"], ["LONG2", "LONG2"]),
    "down in two domains": (["LONG", "LONG"], ["SHORT", "SHORT2"]),
    "up, leaving a domain": (["SHORT", "SHORT2"], ["LONG"]),
    "down, joining a domain": (["LONG"], ["SHORT", "SHORT2"]),
    "second domain joined": (["LONG"], ["LONG", "LONG"]),
    "second domain left": (["LONG", "LONG"], ["LONG"]),
}
CASES = list(itertools.product(CHANGES, ("stack-ex", "stack-dx", "locked"), (True, False)))
QUICK_CASES = [
    ("up", "stack-dx", True),
    ("rotation", "locked", True),
    ("down in two domains", "stack-ex", True),
]


def manifest(kind, keys, previous, authenticate):
    first, *second = itertools.zip_longest(keys, previous[: len(keys)])
    stack = "stack-ex" if kind == "locked" else kind
    return keyed(stack, *first, nodes="a", authenticate=authenticate, second=second and second[0])


@pytest.mark.parametrize(
    ("change", "kind", "authenticate"), CASES if IS_EXHAUSTIVE else QUICK_CASES
)
def test_the_next_run_finishes(change, kind, authenticate, monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key.hex())
    old, new = CHANGES[change]
    start, wire = Building(manifest(kind, old, [], authenticate)), Wire(monkeypatch)
    if kind == "locked":
        lock(start.nodes["a"])
    lon, wanted = manifest(kind, new, old, authenticate), [KEYS[name] for name in new]
    wire.apply(copy_of(start), lon)
    writes = wire.key_writes
    # Before the first of these and well after the last, keys are as at either end.
    moments = range(writes[0] - 1, writes[-1] + 6) if IS_EXHAUSTIVE else [at + 1 for at in writes]
    faults = [{"last": at} for at in chosen(moments, 1)]
    for fault in faults + [{"unanswered": at} for at in chosen(writes, 1)]:
        building = copy_of(start)
        wire.apply(building, lon, **fault)
        if "last" in fault:
            plan = wire.apply(building, lon)
            assert not any("no backup holds" in note.reason for note in plan.notes), fault
        assert keys_of(building.nodes["a"]) == wanted, fault
        if authenticate:  # the key of a short domain that is joined or left does cross in clear
            secret = [name for pair in zip(old, new, strict=False) for name in pair]
            assert not any(wire.shows(KEYS[name][:6]) for name in secret), fault
