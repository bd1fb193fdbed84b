"""Sites that another tool configured. LONFORM_IMPORT_SITES sets how many of each kind."""

import os

import pytest

from tests.lon.importing.importing import Import
from tests.lon.importing.other_tool import OtherTool

SEEDS = {*range(int(os.environ.get("LONFORM_IMPORT_SITES", "3")))}
ON_TWO_TERMS = 70
RARE_NEGLECT = {
    131: "an output with a fixed service has a garbled one",
    182: "a stray entry on a chip that is hard offline",
}


@pytest.mark.parametrize("seed", sorted(SEEDS - {ON_TWO_TERMS}))
def test_a_sound_site_is_imported_exactly_and_nothing_is_kept(seed):
    site = OtherTool(seed)
    imported = Import(site.network)
    imported.assert_plan_is_empty()
    assert len(imported.section["nodes"]) == len(site.nodes)
    assert imported.bound() == site.delivered() == site.meant, imported.text
    assert not any("keep" in node for node in imported.section["nodes"].values()), imported.text


def test_an_output_that_reaches_one_input_with_and_without_priority_is_kept():
    """No binding can say that."""
    assert assert_accounted_for(OtherTool(ON_TWO_TERMS)).kept()


@pytest.mark.parametrize("seed", sorted(SEEDS))
def test_with_silent_devices_every_connection_is_bound_or_kept(seed):
    site = OtherTool(10_000 + seed)
    site.silence()
    assert_accounted_for(site)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *RARE_NEGLECT}))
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
    deaf = {node.name for node in site.nodes if not node.handles_variables}
    assert {pair for pair in bound if pair[1][0] not in deaf} <= delivered, imported.text
    assert {end for pair in delivered - bound for end in pair} <= kept, imported.text
    return imported
