"""Random sites that another tool bound through ECS, judged by updates that are really sent.

LONFORM_RANDOM_SITES sets the seeds, as a number or as FIRST-LAST.
"""

import os

import pytest

from tests.lon.building import declared, show
from tests.lon.importing.importing import Import
from tests.lon.plan.shared_selectors import RandomEcsSite

SEEDS = range(*map(int, os.environ.get("LONFORM_RANDOM_SITES", "2").split("-")))
EDITS = 3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_site_is_imported_as_it_delivers_and_survives_edits(seed):
    site = RandomEcsSite(seed)
    lon, original = site.edited(), site.delivered()
    assert original == declared(lon)
    assert_imported_exactly(site)
    assert not site.plan(lon).steps, show(site.plan())
    backup, devices = site.read(), neuron_ids(lon)
    for _ in range(EDITS):
        before = declared(lon)
        disturbed = site.edit(lon)
        site.lasting = undisturbed(before & declared(lon), before, disturbed)
        if site.random.random() < 0.3:
            site.apply(lon, stop_after=site.random.randrange(1, 15))
        site.converge(lon)
    if neuron_ids(lon) == devices:
        site.lasting = set()
        site.carry_out(lambda now: site.system.plan_restore(backup, now), original | declared(lon))
        assert site.delivered() == original, site.connections() ^ original


def assert_imported_exactly(site):
    imported = Import(site.simulation.network)
    imported.assert_plan_is_empty()
    labels = site.nodes["a"].interface.label
    bound = {tuple(f"{n}.{labels(i)}" for n, i in pair) for pair in imported.bound()}
    assert bound == site.delivered(), imported.text
    assert not any("keep" in node for node in imported.section["nodes"].values()), imported.text


def neuron_ids(lon):
    return [node["neuron_id"] for node in lon["nodes"].values()]


def undisturbed(pairs, live, nodes):
    """Without those of an output that has anything to do with the nodes."""
    outputs = {pair[0] for pair in live if any(end.split(".")[0] in nodes for end in pair)}
    return {pair for pair in pairs if pair[0] not in outputs}
