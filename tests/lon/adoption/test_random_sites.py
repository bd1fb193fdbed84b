"""Sites that another tool configured. LONFORM_IMPORT_SITES sets how many of each kind."""

import os

import pytest

from tests.lon.adoption.importing import Import
from tests.lon.adoption.other_tool import OtherTool

SEEDS = range(int(os.environ.get("LONFORM_IMPORT_SITES", "8")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sound_site_is_imported_exactly_and_nothing_is_kept(seed):
    site = OtherTool(seed)
    imported = Import(site.network)
    imported.assert_plan_is_empty()
    assert len(imported.section["nodes"]) == len(site.nodes)
    assert imported.bound() == site.delivered() == site.meant, imported.text
    assert not any("keep" in node for node in imported.section["nodes"].values()), imported.text


@pytest.mark.parametrize("seed", SEEDS)
def test_with_silent_devices_every_connection_is_bound_or_kept(seed):
    site = OtherTool(10_000 + seed)
    site.silence()
    assert_accounted_for(site)


@pytest.mark.parametrize("seed", SEEDS)
def test_on_a_neglected_site_every_connection_is_bound_or_kept(seed):
    site = OtherTool(20_000 + seed)
    site.neglect()
    if seed % 2:
        site.silence()
    assert_accounted_for(site)


def assert_accounted_for(site):
    imported = Import(site.network)
    imported.assert_plan_is_empty()
    answering = {node.name for node in site.nodes if node.plugged}
    delivered = {pair for pair in site.delivered() if {pair[0][0], pair[1][0]} <= answering}
    bound, kept = imported.bound(), imported.kept()
    assert bound <= delivered, imported.text
    assert {end for pair in delivered - bound for end in pair} <= kept, imported.text
