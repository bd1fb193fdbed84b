"""Sites with a LON Stack EX gateway, `gw`, that another tool has locked."""

import pytest

from lonform.lon.wire.ecs_entries import ecs_slots
from lonform.lon.wire.structures import PRIORITY_SLOT_OFFSET
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.lon.building import Building, section
from tests.lon.stacks.sites import with_key
from tests.sim.lon import other_tool

NVO_A, NVO_B, NVO_C, NVI_A, NVI_B, NVI_C = range(6)
ROOMS = {"first": "a.nvoA > gw.nviA", "second": "b.nvoA > gw.nviB"}
SHARED_SELECTOR = 0x0123
NEW_ID = "05AA000000FF"

in_the_soak = pytest.mark.skipif(not IS_EXHAUSTIVE, reason="LONFORM_FAULTS=all runs it")
WITH_AND_WITHOUT_A_KEY = [True, pytest.param(False, marks=in_the_soak)]


def site(bindings=ROOMS, *, addresses=15, keyed=None, **gateway):
    """`keyed` is a monkeypatch, for a site with management authentication."""
    lon = section("gw a b", bindings)
    kind = {"program_id": "9FFFFF0000040402", "simulate_as": "stack-ex"}
    lon["types"]["gateway"] = lon["types"]["box"] | kind | {"address_entries": addresses}
    lon["nodes"]["gw"] |= {"type": "gateway"} | gateway
    return with_key(lon, keyed) if keyed else lon


def locked(lon):
    """As lonform has bound it."""
    building = Building(lon)
    other_tool.lock(building.nodes["gw"])
    return building


def bound_by_source(**keys):
    """Both rooms send with one selector, and the gateway tells them apart by their addresses."""
    building = Building(site({}, **keys))
    for room, target in (("a", NVI_A), ("b", NVI_B)):
        sender, gateway = building.nodes[room], building.nodes["gw"]
        other_tool.bind_by_source(sender, NVO_A, gateway, target, SHARED_SELECTOR)
    return building


def give_priority_slot(node, slot):
    node.image.configuration[PRIORITY_SLOT_OFFSET : PRIORITY_SLOT_OFFSET + 2] = slot, 4
    node.store()


def needs_its_lock(node):
    return node.locked and bool(ecs_slots(node.tables))


def actions(plan):
    return [step.action for step in plan.steps]


def command_set_changes(plan):
    return [c for c in plan.changes if c.address.endswith(".command_set")]
