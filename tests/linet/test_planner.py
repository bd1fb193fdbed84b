import random

import pytest

from lonform.engine.selection import Selection
from lonform.errors import Malformed
from tests.linet.support import GROUPS, LINES, SERIAL, UDP, Bench, groups_with, reasons

HALL = SERIAL | {"groups": GROUPS}


def outline(plan):
    return [(c.action, c.address.split(".")[-1], c.summary, c.destructive) for c in plan.changes]


async def test_a_fresh_controller_gets_one_load(tmp_path):
    plan = await Bench(tmp_path, HALL).plan()
    assert outline(plan)[1] == ("create", "lobby", "dimmer group 2 with nodes 2, 3", False)
    (step,) = plan.steps
    assert step.data["net_file"] == ["v 2", "m 200", *LINES, "e"]
    assert step.changes == tuple(change.address for change in plan.changes)
    assert "outputs may switch" in reasons(plan.notes)
    assert "new here: nodes 1-5" in reasons(plan.notes)


async def test_the_order_of_keys_does_not_matter(tmp_path):
    backwards = SERIAL | {"groups": dict(reversed(GROUPS.items()))}
    assert await Bench(tmp_path, backwards).plan() == await Bench(tmp_path, HALL).plan()


async def test_the_same_meaning_in_another_form_is_no_change(tmp_path):
    lines = [*reversed(LINES), "g 0x05 0", "n 0q77 0", "d 1 0", "; comment"]
    assert await Bench(tmp_path, HALL, lines).is_clean()


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({"stairs": {"delay": 300}}, [("update", "stairs", "delay 600 → 300", False)]),
        ({"lobby": {"nodes": [2]}}, [("update", "lobby", "- node 3", True)]),
        ({"all": {"type": "dimmer"}}, [("update", "all", "type toggle → dimmer", True)]),
        ({"lobby": {"master_off": None}}, [("update", "lobby", "master_off all → none", True)]),
        (
            {"all": {"nodes": [1, 3]}, "lobby": {"nodes": [2]}},
            [("update", "all", "+ node 3", False), ("update", "lobby", "- node 3", True)],
        ),
        (
            {"lobby": {"master_off": "stairs"}},
            [("update", "lobby", "master_off all → stairs", True)],
        ),
    ],
)
async def test_changes_are_told_by_group_and_node(tmp_path, edits, expected):
    plan = await Bench(tmp_path, SERIAL | {"groups": groups_with(**edits)}, LINES).plan()
    assert outline(plan) == expected


async def test_an_undeclared_group_is_a_destructive_removal(tmp_path):
    plan = await Bench(tmp_path, HALL, [*LINES, "g 9 1", "n 9 9"]).plan()
    assert outline(plan) == [("delete", "#9", "remove toggle group 9 with node 9", True)]
    assert plan.changes[0].address in plan.resources


async def test_a_node_that_leaves_a_control_group_gets_a_warning(tmp_path):
    groups = groups_with(all={"nodes": [1, 5]}, heat={"nodes": []})
    plan = await Bench(tmp_path, SERIAL | {"groups": groups}, LINES).plan()
    assert plan.changes[0].detail == "node 5 from heat"
    assert "control group: node 5" in reasons(plan.notes)


@pytest.mark.parametrize("groups", [{}, {"groups": None}])
async def test_without_a_groups_key_nothing_is_wiped(tmp_path, groups):
    bench = Bench(tmp_path, SERIAL | groups, LINES)
    assert await bench.is_clean()
    bench.declare(SERIAL | groups | {"frame_length": 50})
    assert "disruptive" in (await bench.plan()).changes[0].detail
    await bench.apply()
    assert bench.controller.net_file() == ["v 2", "m 50", *LINES, "e"]


async def test_the_controllers_frame_length_and_repeated_lines_survive_a_load(tmp_path):
    bench = Bench(tmp_path, HALL, ["g 1 1", "n 1 1", "n 1 1"])
    bench.controller.frame_length = 4
    assert "beyond the frame length of 4: node 5" in reasons((await bench.plan()).notes)
    await bench.apply()
    assert (bench.controller.frame_length, bench.controller.lines.count("n 1 1")) == (4, 2)


@pytest.mark.parametrize("foreign", ["x 1 2", "g 9 14"])
async def test_a_configuration_with_unknown_lines_is_never_overwritten(tmp_path, foreign):
    plan = await Bench(tmp_path, HALL, [*LINES[:-1], foreign]).plan()
    assert (len(plan.changes), plan.steps) == (1, [])
    assert foreign in reasons(plan.unknown)


@pytest.mark.parametrize(
    ("targets", "excludes"),
    [(("linet.group.hall.stairs",), ()), (("linet.controller.hall",), ("linet.group.hall.h*",))],
)
async def test_unselected_groups_are_loaded_as_they_are(tmp_path, targets, excludes):
    groups = groups_with(stairs={"delay": 1}, heat={"setpoint": 1})
    bench = Bench(tmp_path, SERIAL | {"groups": groups}, LINES)
    await bench.apply(targets, excludes)
    assert bench.controller.lines == [*LINES[:-2], "d 3 1", "d 4 2048"]


async def test_a_selection_cannot_split_a_nodes_move(tmp_path):
    groups = groups_with(all={"nodes": [1, 3]}, lobby={"nodes": [2]})
    plan = await Bench(tmp_path, SERIAL | {"groups": groups}, LINES).plan(("linet.group.*.all",))
    assert plan.steps == []
    assert "node 3 is in groups 1 and 2" in reasons(plan.unknown)


async def test_a_selection_cannot_leave_a_moving_node_in_no_group(tmp_path):
    groups = groups_with(all={"nodes": [1, 3]}, lobby={"nodes": [2]})
    plan = await Bench(tmp_path, SERIAL | {"groups": groups}, LINES).plan(("linet.group.*.lobby",))
    assert (outline(plan), plan.steps) == ([("update", "lobby", "- node 3", True)], [])
    assert "node 3 is in no group" in reasons(plan.unknown)


async def test_an_excluded_master_keeps_its_slaves(tmp_path):
    bench = Bench(tmp_path, SERIAL | {"groups": groups_with(lobby={"master_off": None})}, LINES)
    plan = await bench.plan(excludes=("linet.group.hall.all",))
    assert plan.steps == []
    assert "all, which is excluded, no longer switches lobby" in reasons(plan.unknown)


@pytest.mark.parametrize("edit", [{"stairs": {"delay": 1}}, {"all": {"value": 0}}])
async def test_an_excluded_groups_value_outlasts_a_load_and_its_master(tmp_path, edit):
    bench = Bench(tmp_path, SERIAL | {"groups": groups_with(lobby={"value": 0}, **edit)}, LINES)
    bench.controller.values |= {1: 1, 2: 1}
    await bench.apply(excludes=("linet.group.hall.lobby",))
    assert (bench.controller.values.get(1, 0), bench.controller.values[2]) == (0, 1)


async def test_a_load_waits_if_an_excluded_groups_value_cannot_be_put_back(tmp_path):
    groups = groups_with(stairs={"delay": 1}, data={"id": 5, "type": "data8", "value": 0})
    bench = Bench(tmp_path, SERIAL | {"groups": groups}, [*LINES, "g 5 9"])
    bench.controller.values[5] = 300
    plan = await bench.plan(excludes=("linet.group.hall.data",))
    assert (outline(plan), plan.steps) == ([("update", "stairs", "delay 600 → 1", False)], [])
    assert "the value of data cannot be held" in reasons(plan.unknown)


async def test_an_unreadable_controller_is_unknown_unless_it_is_not_selected(tmp_path):
    bench = Bench(tmp_path, HALL)
    bench.controller.silent = True
    plan = await bench.plan()
    assert (plan.changes, len(plan.unknown)) == ([], 1)
    assert (await bench.plan(("lon",))).unknown == []
    assert (await bench.plan(excludes=("linet.controller.hall",))).unknown == []


async def test_the_basis_follows_the_configuration_and_not_live_values(tmp_path):
    bench = Bench(tmp_path, HALL | UDP, LINES[:-1])
    basis = (await bench.plan()).basis
    bench.controller.values[1] = 1
    assert (await bench.plan()).basis == basis
    bench.controller.frame_length = 99
    assert (await bench.plan()).basis["linet.controller.hall"] != basis["linet.controller.hall"]


async def test_udp_alone_audits_types_and_says_what_it_cannot_see(tmp_path):
    bench = Bench(tmp_path, UDP | {"groups": GROUPS}, LINES[:4])
    assert await bench.is_clean()
    bench.simulation.tamper("linet.group.hall.lobby")
    plan = await bench.plan()
    assert outline(plan) == [("update", "lobby", "type toggle → dimmer", False)]
    assert (plan.steps, bench.controller.received) == ([], [])
    assert "no nodes, masters" in reasons(plan.notes)


async def test_udp_does_not_make_up_for_a_failed_serial_line(tmp_path):
    bench = Bench(tmp_path, HALL | UDP, LINES)
    bench.controller.receive(b"CONFIG\r")
    observed = await bench.read()
    assert "in a menu" in reasons(bench.system.plan(observed, Selection()).unknown)
    assert bench.system.health(observed)[0]["state"] == "degraded"
    assert bench.controller.received == ["CONFIG", "GET"]


async def test_restore_leads_back_to_the_backup(tmp_path):
    before = ["g 1 2", "g 7 9", "n 1 1", "n 1 7"]
    bench = Bench(tmp_path, HALL | {"frame_length": 9}, before)
    backup = await bench.read()
    await bench.apply()
    await bench.run(bench.system.plan_restore(backup, await bench.read()))
    assert bench.controller.net_file() == ["v 2", "m 200", *before, "e"]
    assert bench.system.plan_restore(backup, await bench.read()).changes == []


async def test_restore_leaves_a_controller_that_the_backup_could_not_read(tmp_path):
    bench = Bench(tmp_path, HALL, LINES)
    backup = {"controllers": {"hall": {"serial_error": "no answer"}}}
    assert bench.system.plan_restore(backup, await bench.read()).steps == []


@pytest.mark.parametrize("reading", [{"net_file": 5}, {"net_file": ["v 2", "m 1"]}, []])
def test_a_damaged_snapshot_is_a_clear_error(tmp_path, reading):
    with pytest.raises(Malformed):
        Bench(tmp_path, HALL).system.plan({"controllers": {"hall": reading}}, Selection())


async def test_adopting_gives_names_and_keeps_the_connection(tmp_path):
    bench = Bench(tmp_path, SERIAL | UDP | {"protect": True}, LINES)
    section, remarks = bench.system.adopt(await bench.read())
    hall = section["controllers"]["hall"]
    assert remarks == []
    assert hall == SERIAL | UDP | {"protect": True, "frame_length": 200, "groups": hall["groups"]}
    masters = {"master_on": "toggle-1", "master_off": "toggle-1"}
    assert hall["groups"]["dimmer-2"] == GROUPS["lobby"] | masters
    assert bench.system.protected() == ["linet.controller.hall"]


async def test_an_unread_controller_is_adopted_without_groups(tmp_path):
    bench = Bench(tmp_path, SERIAL)
    bench.controller.silent = True
    section, remarks = bench.system.adopt(await bench.read())
    assert section == {"controllers": {"hall": SERIAL}}
    assert "not read" in reasons(remarks)


@pytest.mark.parametrize("seed", range(40))
async def test_the_plan_after_adopting_is_empty_whatever_a_controller_reports(tmp_path, seed):
    chance = random.Random(seed)

    def group():
        return chance.choice([0, 1, 2, 3, 4, 5, 200, 201])

    lines = [f"g {group()} {chance.randrange(16)}" for _ in range(8)]
    lines += [f"m{chance.randrange(2)} {group()} {group()}" for _ in range(8)]
    lines += [f"n {chance.randrange(400)} {group()}" for _ in range(chance.choice([9, 9, 900]))]
    lines += [f"d {group()} {chance.choice([0, 7, 5000, 70000, -1])}" for _ in range(4)]
    bench = Bench(tmp_path, UDP if seed % 8 == 0 else SERIAL, lines)
    bench.declare(bench.system.adopt(await bench.read())[0]["controllers"]["hall"])
    assert await bench.is_clean()


async def test_kept_lines_survive_another_change(tmp_path):
    bench = Bench(tmp_path, SERIAL, [*LINES, "n 1 2", "m1 1 2"])
    hall = bench.system.adopt(await bench.read())[0]["controllers"]["hall"]
    assert hall["keep"] == ["n 1 2", "m1 1 2"]
    hall["groups"]["xdelay-3"]["delay"] = 5
    bench.declare(hall)
    await bench.apply()
    assert set(bench.controller.lines) ^ set(LINES) == {"n 1 2", "m1 1 2", "d 3 5", "d 3 600"}


async def test_describe_and_health_show_what_was_found(tmp_path):
    bench = Bench(tmp_path, HALL, [*LINES, "g 9 1"])
    observed = await bench.read()
    declared, found = (bench.system.describe(each)["controllers"][0] for each in (None, observed))
    assert found["groups"][:4] == declared["groups"]
    assert (found["groups"][1]["master_on"], found["groups"][4]["name"]) == ("all", "#9")
    assert bench.system.health(observed)[0]["detail"] == "5 groups, 5 nodes, frame length 200"
