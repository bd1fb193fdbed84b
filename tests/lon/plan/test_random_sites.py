"""Random sites and edits, judged by updates that the simulated nodes really send.

LONFORM_RANDOM_SITES=N tries the seeds below N, and LONFORM_RANDOM_SITES=M-N those from M up.
"""

import os

import pytest

from lonform.errors import InvalidInput
from lonform.lon.binder.problem import DoesNotFit
from lonform.lon.binder.search import make_fit
from tests.lon.building import Building, declared, problems_of, show
from tests.lon.plan.random_sites import RandomSite
from tests.lon.traffic import exchange

SEEDS = range(*map(int, os.environ.get("LONFORM_RANDOM_SITES", "2").split("-")))
RARE_CASES = {
    178: "two inputs of a node get one selector",
    372: "a hidden input's selector is kept",
    618: "a route loses its only remote target",
    872: "a node that is taken along completes a targeted node's binding",
    1066: "a stray sender meets an input that is released before its node moves",
    1142: "a turnaround points at its node's own address",
    1516: "releasing an input uncovers an unbound one to a stray sender",
    1610: "priority updates bring a sender's transaction ID round to the last ordinary one",
}


def is_found_by_its_successor(device, lon):
    """Half of the replaced devices are dead. The others still answer at their address."""
    successor, place = lon["nodes"][device.name[0]], device.tables.domains[0]
    is_there = place and successor["address"] == f"{place.subnet}/{place.node}"
    return is_there and "state" not in successor and successor["neuron_id"][-1] in "02468ACE"


class BusyBuilding(Building):
    """Its nodes send their updates after every write."""

    def declare(self, lon):
        super().declare(lon)
        for name, device in self.nodes.items():
            if "." in name and not is_found_by_its_successor(device, lon):
                device.plugged = False
        self.writers = []
        self.simulation.network.on_write.append(lambda node, _: self.writers.append(node))

    def check(self, step, allowed):
        if self.writers and step.action not in ("offline", "online", "checksum"):
            writer = self.writers[-1]
            around = None if step.device.startswith("lon.router.") else writer
            strays = exchange(self.simulation.network, around)[0] - allowed
            assert not strays, (strays, step)
        self.writers.clear()

    def converge(self, lon):
        plan = super().converge(lon)
        assert exchange(self.simulation.network) == (declared(lon), []), show(plan)
        return plan


def edited_until_it_fits(site):
    """An edit that is refused is taken back, as its author would."""
    before = site.lon
    while True:
        site.edit()
        problems = problems_of(site.lon)
        if not problems:
            return site.lon
        assert all("To make it fit" in problem for problem in problems), problems
        site.lon = before


def fitting_site(seed):
    site = RandomSite(seed)
    while problems_of(site.lon):
        for _ in range(1 + len(site.lon["bindings"]) // 4):
            site.lon["bindings"].popitem()
    return site


def apply_some(building, site):
    """A selection may not fit beside what it leaves alone. Then nothing is written."""
    selection = site.selection()
    try:
        plan = building.apply(site.lon, selection)
    except InvalidInput as refusal:
        assert "To make it fit" in str(refusal)
        return
    devices = {step.device for step in plan.steps}
    assert not any(map(selection.is_excluded, devices))
    again = building.plan(selection=selection)
    assert again.steps == [], show(again)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *RARE_CASES}))
def test_updates_reach_exactly_the_declared_inputs(seed):
    site = fitting_site(seed)
    building = BusyBuilding()
    building.converge(site.lon)
    for manner in site.random.sample(["whole", "selected", "interrupted", "damaged"], 2):
        lon = edited_until_it_fits(site)
        building.declare(lon)
        if manner == "damaged":
            for _ in range(site.random.randint(1, 3)):
                site.damage(building.nodes)
        elif manner == "selected":
            apply_some(building, site)
        else:
            plan = building.plan()
            assert building.plan(site.shuffled()) == plan
            if manner == "interrupted":
                building.apply(lon, stop_after=site.random.randint(0, len(plan.steps)))
        building.converge(lon)


def test_the_first_sites_mix_the_personalities():
    types = [each for seed in range(5) for each in RandomSite(seed).lon["types"].values()]
    assert {each.get("simulate_as") for each in types} == {None, "stack-ex", "stack-dx"}


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_site_that_validates_is_never_refused_for_its_live_tables(seed, monkeypatch):
    """Seed 804 gets there by itself, but only after a minute of searching."""
    given_up = []

    def fit_only_from_nothing(allocation):
        if allocation.live_tables.entries:
            given_up.append(allocation)
            raise DoesNotFit([])
        make_fit(allocation)

    site, building = fitting_site(seed), BusyBuilding()
    building.converge(site.lon)
    lon = edited_until_it_fits(site)
    with monkeypatch.context() as patch:
        patch.setattr("lonform.lon.binder.bind.make_fit", fit_only_from_nothing)
        building.apply(lon)
    assert given_up
    assert building.converge(lon).steps == []
