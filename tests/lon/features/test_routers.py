"""Routers that really filter, between lonform's channel and the nodes."""

import pytest

from lonform.engine.selection import Selection
from lonform.lon.wire.tables import DomainEntry
from tests.faults.scenario import chosen
from tests.lon.building import Building, declared, join_channels, problems_of, run, section, written
from tests.lon.traffic import exchange

LINE = [("main", "east"), ("east", "far")]
PLACES = {"a": ("main", "1/1"), "b": ("east", "11/1"), "c": ("far", "21/1"), "d": ("far", "21/2")}


def campus(bindings=None, pairs=LINE, **router):
    lon = join_channels(section("a b c d", bindings), pairs, **router)
    for name, (channel, address) in PLACES.items():
        lon["nodes"][name] |= {"channel": channel, "address": address}
    return lon


def groups(building, side):
    return [n for n in range(256) if building.nodes[side].forwards(n, groups=True)]


def converge(building, lon):
    plan = building.converge(lon)
    assert exchange(building.simulation.network) == (declared(lon), [])
    return plan


@pytest.mark.parametrize("host_based", [False, True])
@pytest.mark.parametrize("algorithm", ["configured", "learning", "bridge", "repeater"])
def test_a_line_of_routers_is_commissioned_outwards(algorithm, host_based):
    building = Building()
    bindings = {"x": "a.nvoA > b.nviA c.nviA", "y": "d.nvoA > a.nviA"}
    lon = campus(bindings, algorithm=algorithm, host_based=host_based)
    order = list(dict.fromkeys(step.device for step in converge(building, lon).steps))
    assert order.index("lon.router.east") < order.index("lon.router.far")
    assert order.index("lon.router.far") < order.index("lon.node.c")


def test_what_is_behind_a_fresh_router_is_deferred_and_no_error():
    plan = Building().plan(campus())
    assert {"lon.router.far", "lon.node.b"} <= {remark.address for remark in plan.deferred}
    assert not plan.unknown


def test_a_group_is_forwarded_only_where_and_while_it_must_cross():
    building = Building()
    converge(building, campus({"x": "b.nvoA > c.nviA d.nviA"}))
    assert [len(groups(building, s)) for s in ("far/east", "far/far", "east/east")] == [1, 0, 0]
    assert "lon.router.far" in written(converge(building, campus()))
    assert groups(building, "far/east") == []


@pytest.mark.parametrize("keep_surplus", [False, True])
def test_numbers_that_no_declared_device_uses_stay_forwarded(keep_surplus):
    building = Building(lon := campus(keep_surplus=keep_surplus))
    side = building.nodes["east/main"]
    side.forward(99, groups=True)
    side.forward(99, groups=False)
    side.forward(1, groups=False)  # lonform's own subnet, which is not beyond it
    building.converge(lon)
    side = building.nodes["east/main"]
    assert side.forwards(99, groups=True)
    assert side.forwards(99, groups=False)
    assert side.forwards(1, groups=False) is keep_surplus


def test_a_router_out_of_the_box_keeps_no_domain_from_elsewhere():
    building = Building()
    building.declare(lon := campus(keep_surplus=True))
    building.nodes["east/main"].image.set_domain(1, DomainEntry(b"\x77", 5, 5))
    building.converge(lon)
    assert building.nodes["east/main"].image.domain(1) is None


def test_a_changed_table_is_drift_and_is_repaired_alone():
    building = Building(lon := campus({"x": "a.nvoA > c.nviA"}))
    building.simulation.tamper("lon.router.far")
    assert written(converge(building, lon)) == {"lon.router.far"}


def test_old_firmware_is_never_asked_for_its_tables():
    building = Building(lon := campus())
    for side in ("far/east", "far/far"):
        building.nodes[side].firmware_version = 4
    [remark] = building.apply(lon).unknown
    assert (remark.address, "disables a router" in remark.reason) == ("lon.router.far", True)
    assert not building.nodes["far/east"].crashed


def test_an_apply_that_stops_at_any_step_never_cuts_off_the_way_back():
    lon = campus({"x": "a.nvoA > b.nviA c.nviA"})
    moved = campus({"x": "a.nvoA > b.nviA c.nviA"})
    moved["nodes"]["c"]["address"] = "22/1"
    for at, side in enumerate(moved["routers"]["east"]["sides"]):
        side["address"] = f"{2 + 10 * at}/9"
    before = Building(lon).simulation
    building = Building()
    building.simulation = before
    for stop in chosen(range(1, len(building.plan(moved).steps), 2), 4):
        building.simulation = before
        building.apply(moved, stop_after=stop)
        converge(building, moved)


def test_a_side_that_has_lost_its_domain_is_not_put_back_into_service():
    async def fail_after_the_writes():
        async with building.connect() as session:
            steps = building.system.plan(await session.read(), Selection(("lon.router",))).steps
            at = [step.action for step in steps].index("checksum")
            for step in steps[:at]:
                await session.run(step)
            building.nodes["east/east"].lose_power()
            return await session.recover(steps[:at], steps[at], steps[at + 1 :])

    building = Building()
    building.declare(campus(host_based=True))
    assert "cut off" in str(run(fail_after_the_writes()))
    assert not building.nodes["east/east"].configured


def test_a_targeted_binding_takes_its_routers_along():
    building = Building(campus())
    plan = building.apply(
        lon := campus({"x": "a.nvoA > b.nviA c.nviA"}), Selection(("lon.binding.x",))
    )
    assert {"lon.router.east", "lon.router.far"} <= written(plan)
    assert building.connections() == declared(lon)


def test_timers_grow_with_the_channels_on_the_path():
    lon = campus({"near": "c.nvoA > d.nviA", "across": "a.nvoA > d.nviB"})
    lon["channels"]["east"]["type"] = "power-line"
    nodes = Building(lon).nodes
    near, across = (nodes[name].tables.addresses[0].timers.transmit for name in "ca")
    assert (near, across) == (5, 11)  # 96 ms, and 768 ms for 96 + 512 + 96


def test_a_loop_is_refused():
    [problem] = problems_of(campus(pairs=[*LINE, ("far", "main")]))
    assert "closes a loop with" in problem


def test_a_subnet_may_span_a_repeater_and_no_configured_router():
    for algorithm, count in (("configured", 1), ("repeater", 0)):
        lon = campus(algorithm=algorithm)
        lon["nodes"]["d"]["address"] = "11/2"
        assert sum("subnet 11 spans a router" in problem for problem in problems_of(lon)) == count


def test_plain_unacknowledged_service_on_a_power_line_is_warned_of():
    lon = campus({"x": {"from": "a.nvoA", "to": "c.nviA", "service": "unacknowledged"}})
    lon["channels"]["east"]["type"] = "power line"
    [problem] = problems_of(lon)
    assert "warning: binding 'x' is unacknowledged on the power line 'east'" in problem
