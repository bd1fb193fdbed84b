"""How often the binder refuses a site that would have fitted, and what a refusal says.

LONFORM_SMALL_SITES=N widens the comparison with the exhaustive search; add -s to see the rate.
"""

import os
from collections import Counter
from random import Random

import pytest

from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from tests.lon.building import Building, binding, problems_of, section
from tests.lon.plan.exhaustive import can_fit

SITES = int(os.environ.get("LONFORM_SMALL_SITES", 15))
SERVICES = ["acknowledged"] * 4 + ["repeated", "unacknowledged"]


def small_site(seed):
    """3 to 5 nodes with 1 to 3 address entries and 0 to 2 aliases, and 5 to 9 connections."""
    random = Random(seed)
    names = "abcde"[: random.randint(3, 5)]
    lon = section(" ".join(names))
    box = lon["types"].pop("box")
    for number, name in enumerate(names, 1):
        sizes = {"address_entries": random.choice((1, 1, 2, 2, 3)), "aliases": random.randint(0, 2)}
        lon["types"][name] = box | sizes
        lon["nodes"][name] |= {"type": name, "address": f"{random.choice('112')}/{number}"}
    outputs = [f"{name}.nvo{letter}" for name in names for letter in "AB"]
    inputs = [f"{name}.nvi{letter}" for name in names for letter in "AB"]
    services = {output: random.choice(SERVICES) for output in outputs}
    pairs = [(output, target) for output in outputs for target in inputs]
    for number, (output, target) in enumerate(random.sample(pairs, random.randint(5, 9))):
        lon["bindings"][f"x{number}"] = binding(f"{output} > {target}", service=services[output])
    return lon


def test_a_refused_site_would_seldom_have_fitted():
    outcomes, missed = Counter(), []
    for seed in range(SITES):
        lon = small_site(seed)
        is_refused, fits = bool(problems_of(lon)), can_fit(lon)
        assert is_refused or fits, f"the exhaustive search missed the binder's answer to {seed}"
        outcomes[is_refused] += 1
        missed += [seed] * (is_refused and fits)
    print(f"\n{SITES} sites, {outcomes[True]} refused, of which {len(missed)} fit: {missed}")
    assert outcomes[True] and outcomes[False]
    assert len(missed) < 0.01 * outcomes[True]


@pytest.mark.parametrize(
    ("box", "bindings", "phrases"),
    [
        (
            {"address_entries": 1},
            {
                "hall": binding("a.nvoA > b.nviA", addressing="unicast"),
                "stairs": "a.nvoB > c.nviA",
                "elsewhere": "b.nvoA > c.nviB",
            },
            [
                "the address table of node 'a' is too small: it needs 2 entries and has 1",
                "Used by: hall, stairs.",
                "set 'addressing: auto' on hall",
            ],
        ),
        (
            {"aliases": 0},
            {"hall": "a.nvoA > b.nviA b.nviB"},
            [
                "the alias table of node 'a' is too small: it needs 1 entry and has 0",
                "Used by: hall.",
                "use a device with 1 more",
            ],
        ),
        (
            {"address_entries": 2, "message_tags": 2},
            {"hall": "a.nvoA > b.nviA"},
            ["node 'a'", "it needs 3 entries", "2 belong to message tags"],
        ),
    ],
)
def test_a_refusal_names_the_node_the_table_the_bindings_and_a_remedy(box, bindings, phrases):
    (problem,) = problems_of(section("a b c", bindings, **box))
    assert problem.startswith("site.yaml:")
    assert [phrase for phrase in phrases if phrase not in problem] == []


def test_a_target_that_does_not_fit_takes_along_what_makes_room_unless_that_is_excluded():
    building = Building(section("a b c", {"old": "a.nvoA > b.nviA"}, address_entries=1))
    after = section("a b c", {"new": "a.nvoB > c.nviA"}, address_entries=1)
    target = ("lon.binding.new",)
    with pytest.raises(InvalidInput, match="address table of node 'a' is too small"):
        building.plan(after, Selection(target, ("lon.binding.a.nvoA",)))
    plan = building.apply(after, Selection(target))
    assert [c.address for c in plan.changes if c.destructive] == ["lon.binding.a.nvoA"]
    assert building.connections() == {("a.nvoB", "c.nviA")}
