"""Small sites whose entries are overwritten with so few selectors that they collide.

LONFORM_DAMAGED_SITES=N tries the seeds below N.
"""

import os
from random import Random

import pytest

from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    AliasEntry,
    Timers,
    unbound_selector,
)
from tests.lon.building import Building, section

SEEDS = range(int(os.environ.get("LONFORM_DAMAGED_SITES", "4")))
RARE_CASES = {31, 51, 56, 68, 90, 325}
BINDINGS = {"x": "a.nvoA > a.nviA b.nviA", "y": "b.nvoB > a.nviB c.nviC", "z": "c.nvoA > b.nviB"}
EVERYONE = AddressEntry(AddressKind.BROADCAST, timers=Timers(2, 3, 0, 5))


def damage(random, nodes):
    selectors = [entry.selector for node in nodes for entry in node.tables.nvs]
    selectors = [random.choice(selectors), unbound_selector(random.randrange(3, 6))]
    for node in nodes:
        node.image.set_address(random.randrange(3), EVERYONE)
    for _ in range(random.randint(2, 8)):
        node, index = random.choice(nodes), random.randrange(6)
        entry = node.tables.nvs[index]._replace(selector=random.choice(selectors))
        if entry.output:
            entry = entry._replace(address=random.randrange(3), turnaround=random.random() < 0.3)
        if random.random() < 0.7:
            node.image.set_nv(index, entry)
        else:
            node.image.set_alias(random.randrange(2), AliasEntry(index, entry))


@pytest.mark.parametrize("seed", sorted({*SEEDS, *RARE_CASES}))
def test_the_repair_lets_no_update_reach_an_input_that_it_did_not_reach(seed):
    lon, random = section("a b c", BINDINGS, address_entries=4, aliases=2), Random(seed)
    building = Building(lon)
    damage(random, list(building.nodes.values()))
    if random.random() < 0.3:
        lon["nodes"][random.choice("abc")]["address"] = "2/1"
    building.converge(lon)
