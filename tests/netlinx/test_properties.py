"""Seeded random topologies. The simulator, not the planner, judges every write."""

import asyncio
import random
from itertools import count

import pytest

from lonform.engine.selection import Selection
from lonform.netlinx.views import routing_tables
from tests.faults.scenario import chosen
from tests.netlinx.support import (
    Site,
    in_any_allowed_order,
    masters,
    messages,
    random_masters,
    system_of,
)

pytestmark = pytest.mark.looptime


@pytest.mark.parametrize("seed", [*range(12), 176])  # 176: a number moves during a removal
async def test_moving_between_topologies_never_makes_a_loop(seed):
    rng = random.Random(seed)
    size = rng.randint(3, 6)
    site = Site(masters(size))
    for _ in range(3):
        site = site.then(random_masters(rng, size))
        assert messages(site.system) == []
        await site.run(in_any_allowed_order(rng, (await site.plan()).steps))
        await site.assert_settled()
        for table in routing_tables(site.system.model, site.system.design):
            learnt = site.network.routes(table["master"])
            expected = {row["system"]: row["metric"] for row in table["routes"]}
            assert {system: route.metric for system, route in learnt.items()} == expected


@pytest.mark.parametrize("seed", range(12))
async def test_any_selection_is_as_safe(seed):
    rng = random.Random(seed)
    site = Site(random_masters(rng, 5))
    await site.apply()
    site = site.then(random_masters(rng, 5))
    target, excluded = (f"netlinx.master.m{n}" for n in rng.sample(range(1, 6), 2))
    plan = await site.plan(Selection(rng.choice([(target,), ()]), (excluded,)))
    assert excluded not in {step.device for step in plan.steps}
    await site.run(in_any_allowed_order(rng, plan.steps))
    assert site.network.harm == []


@pytest.mark.parametrize("seed", range(6))
async def test_plan_after_adopting_is_empty(seed):
    rng = random.Random(seed)
    site = Site(random_masters(rng, 5))
    await site.apply()
    site.link(1, 77, port=1320).link(2, 78, temporary=True)
    bare = {name: {"console": f"telnet://127.0.0.1:{2300 + int(name[1])}"} for name in site.masters}
    found = site.then(bare)
    section, remarks = found.system.adopt(await found.read())
    assert [remark.address for remark in remarks] == ["netlinx.url.m2.192.0.2.78:1319"]
    for name, master in site.system.model.masters.items():
        named = [url for url in section["masters"][name].get("urls", []) if isinstance(url, str)]
        assert named == [url.master for url in master.urls]
    adopted = found.then(**section)
    assert messages(adopted.system) == []
    await adopted.assert_settled()


async def test_adopting_says_what_it_could_not_recover():
    site = Site(masters(4, m4={"system": None}))
    site.masters["m4"].powered = False
    site.masters["m3"].system = 3
    section, remarks = site.system.adopt(await site.link(3, 9).link(3, 9).read())
    assert [master.get("system") for master in section["masters"].values()] == [None, None, 3, None]
    assert [remark.reason.split(":")[0] for remark in remarks] == [
        "'system' is left out",
        "'system' is left out",
        "left out, so a plan removes it",
        "not read",
    ]
    assert messages(system_of(**section)) == []


class Killed(Exception):
    pass


def kill_at(site, last):
    lines = count()

    def on_line(name, line):
        if next(lines) >= last:
            raise Killed

    site.network.on_line = on_line


@pytest.mark.parametrize("connection", [{}, {"serial": {"port": "COM1"}}])
async def test_next_apply_converges_after_a_kill_at_any_line(connection):
    first = {"urls": "m3", "route_mode": "direct", **connection}
    wanted = masters(3, m1=first | {"system": 2}, m2={"system": 7}, m3={"urls": "m2"})
    start = Site(wanted).numbered().link(1, 2).link(3, 1)
    whole = start.then(wanted)
    await whole.apply()
    assert len(whole.lines) > 80
    mid_read = ("show route", "get ip", "show url")  # as good as at its start
    moments = [
        at
        for at, (name, line) in enumerate(whole.lines)
        if line not in mid_read and (name == "m1" or not connection)
    ]
    for last in chosen(moments, 6):
        site = start.then(wanted)
        kill_at(site, last)
        with pytest.raises(Killed):
            await site.apply()
        await asyncio.sleep(1)  # a reboot under way ends
        site.network.on_line = lambda name, line: None
        await site.apply()
        await site.assert_settled()
