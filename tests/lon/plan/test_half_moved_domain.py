"""A change of domain ID is stopped while a kept connection has one end in each domain."""

import pytest

from tests.lon.building import EVERYTHING, Building, declared, section


def keeping(bound, domain_id):
    lon = section()
    lon["domains"]["main"]["id"] = domain_id
    for end in {end for pair in declared(bound) for end in pair}:
        node, nv = end.split(".")
        lon["nodes"][node]["keep"] = [nv]
    return lon


def move(building, lon, name):
    plan = building.plan(lon)
    plan.steps = [step for step in plan.steps if step.device == f"lon.node.{name}"]
    building.carry_out(lambda _: plan, building.connections())


@pytest.mark.parametrize("first", ["a", "b"])
@pytest.mark.parametrize("text", ["a.nvoA > b.nviA", "a.nvoA > b.nviA c.nviA"])
def test_the_next_apply_brings_the_other_end(text, first):
    bound = section(bindings={"theirs": text})
    building, moved = Building(bound), keeping(bound, "2B")
    move(building, moved, first)
    assert building.connections() < declared(bound)
    plan = building.carry_out(lambda now: building.system.plan(now, EVERYTHING), declared(bound))
    assert plan.unknown == [] and building.connections() == declared(bound)


def test_a_kept_connection_to_a_device_that_stays_behind_still_waits():
    bound = section(bindings={"theirs": "a.nvoA > c.nviA"})
    building, moved = Building(bound), keeping(bound, "2B")
    del moved["nodes"]["c"]
    building.apply(moved)
    assert building.connections() == declared(bound)
    assert "That connection is kept" in building.plan().unknown[0].reason
