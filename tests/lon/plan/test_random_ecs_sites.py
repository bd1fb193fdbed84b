"""Random sites that another tool bound through ECS, judged by updates that are really sent.

LONFORM_RANDOM_SITES sets the seeds, as a number or as FIRST-LAST.
"""

import os

import pytest

from lonform.engine.selection import Selection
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
    ever = set(original)
    for _ in range(EDITS):
        before = declared(lon)
        disturbed = site.edit(lon)
        site.lasting = undisturbed(before, declared(lon), ever, disturbed)
        site.lasting = {pair for pair in site.lasting if not site.reuses_a_selector(pair[0])}
        ever |= declared(lon)
        attempt_in_part(site, lon, allowed=before | declared(lon))
        site.converge(lon)
    if neuron_ids(lon) == devices:
        site.lasting = set()
        site.carry_out(lambda now: site.system.plan_restore(backup, now), original | declared(lon))
        assert site.delivered() == original, site.connections() ^ original


def attempt_in_part(site, lon, allowed):
    """Perhaps an apply that is cut short, has a target, or finds a node silent."""
    random, name = site.random, site.random.choice(sorted(lon["nodes"]))
    match random.choice(["cut", "target", "silent", "none"]):
        case "cut":
            site.apply(lon, stop_after=random.randrange(1, 15))
        case "target":
            site.apply(lon, Selection([f"lon.node.{name}"]))
        case "silent":
            lasting, site.lasting = site.lasting, set()
            site.declare(lon)
            site.nodes[name].plugged = False
            site.apply(lon)
            site.nodes[name].plugged = True
            site.lasting = lasting
            delivered = {tuple(map(without_neuron_id, pair)) for pair in site.delivered()}
            assert lasting <= delivered <= allowed, (lasting - delivered, delivered - allowed)


def without_neuron_id(end):
    """A replaced device is named NODE.NEURON_ID."""
    return f"{end.partition('.')[0]}.{end.rpartition('.')[2]}"


def assert_imported_exactly(site):
    imported = Import(site.simulation.network)
    imported.assert_plan_is_empty()
    labels = site.nodes["a"].interface.label
    bound = {tuple(f"{n}.{labels(i)}" for n, i in pair) for pair in imported.bound()}
    assert bound == site.delivered(), imported.text
    assert not any("keep" in node for node in imported.section["nodes"].values()), imported.text


def neuron_ids(lon):
    return [node["neuron_id"] for node in lon["nodes"].values()]


def undisturbed(before, after, ever, nodes):
    """The connections of outputs that lose no target, and never had to do with the nodes."""
    outputs = {pair[0] for pair in ever if any(end.split(".")[0] in nodes for end in pair)}
    outputs |= {output for output, _ in before - after}
    return {pair for pair in before if pair[0] not in outputs}
