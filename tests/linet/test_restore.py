import json

import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from tests.linet.support import GROUPS, LINES, SERIAL, UDP, Bench, check, groups_with, reasons

HALL = SERIAL | {"groups": GROUPS}


async def edited_since_a_backup(tmp_path, **edits):
    bench = Bench(tmp_path, SERIAL | {"groups": groups_with(**edits), "frame_length": 50}, LINES)
    backup = await bench.read()
    await bench.apply()
    return bench, backup


@pytest.mark.parametrize(
    ("targets", "excludes", "frame_length"),
    [(("linet.group.hall.stairs",), (), 50), ((), ("linet.group.hall.heat",), 200)],
)
async def test_a_selection_goes_back_in_part(tmp_path, targets, excludes, frame_length):
    bench, backup = await edited_since_a_backup(tmp_path, stairs={"delay": 1}, heat={"setpoint": 1})
    await bench.run(await bench.plan_restore(backup, targets, excludes))
    assert bench.controller.net_file() == ["v 2", f"m {frame_length}", *LINES[:-1], "d 4 1", "e"]


async def test_a_selection_cannot_go_back_on_half_of_a_move(tmp_path):
    bench, backup = await edited_since_a_backup(
        tmp_path, all={"nodes": [1, 3]}, lobby={"nodes": [2]}
    )
    plan = await bench.plan_restore(backup, ("linet.group.hall.lobby",))
    assert plan.steps == []
    assert "node 3 is in groups 2 and 1" in reasons(plan.unknown)


async def test_removals_need_consent_and_renamed_groups_are_no_difference(tmp_path):
    bench, backup = await edited_since_a_backup(tmp_path, stairs={"nodes": [4, 9]})
    groups = groups_with(stairs={"nodes": [4, 9]})
    groups["steps"] = groups.pop("stairs")
    bench.declare(SERIAL | {"groups": groups})
    plan = await bench.plan_restore(backup, ("linet.group",))
    assert [change.summary for change in plan.changes] == ["- node 9"]
    assert "linet.group.hall.steps" in Guards().objections(plan)[0]


async def test_declared_values_go_back_too(tmp_path):
    groups = groups_with(all={"value": 1}, data={"id": 5, "type": "data8", "value": 9})
    bench = Bench(tmp_path, SERIAL | {"groups": groups, "frame_length": 50}, [*LINES, "g 5 9"])
    bench.controller.values[5] = 77
    backup = await bench.read()
    await bench.apply()
    await bench.run(await bench.plan_restore(backup))
    assert (bench.controller.values.get(1, 0), bench.controller.values[5]) == (0, 77)
    assert (await bench.plan_restore(backup)).changes == []


async def test_a_silent_controller_is_unknown_unless_it_is_excluded(tmp_path):
    bench, backup = await edited_since_a_backup(tmp_path)
    bench.controller.silent = True
    assert len((await bench.plan_restore(backup)).unknown) == 1
    assert (await bench.plan_restore(backup, (), ("linet.controller.hall",))).unknown == []


async def test_a_backup_says_where_it_was_read(tmp_path):
    reading = (await Bench(tmp_path, HALL | UDP).read())["controllers"]["hall"]
    assert (reading["serial_port"], reading["udp"]) == ("COM9", "127.0.0.1:1313")


@pytest.mark.parametrize(
    ("saved", "declared", "restored", "unknown"),
    [
        ({"a": "COM1"}, {"x": "com1"}, {"x": "a"}, ""),
        ({"a": "COM1"}, {"a": "COM2"}, {"a": "a"}, ""),
        ({"a": None}, {"a": "COM2"}, {"a": "a"}, ""),
        ({"a": None}, {"x": "COM1"}, {}, "a"),
        ({"a": "COM1"}, {"x": "COM2"}, {}, "a"),
        ({"a": "COM1", "b": "COM2"}, {"a": "COM2", "b": "COM1"}, {}, "ab"),
        ({"a": "COM1"}, {"a": "COM2", "x": "COM1"}, {}, "ax"),
        ({"a": "COM1 1", "b": "COM2 2"}, {"a": "COM2 2", "b": "COM1 1"}, {"a": "b", "b": "a"}, ""),
        ({"a": "COM1 1", "b": "COM2 2"}, {"a": "COM2 1", "b": "COM1 2"}, {"a": "a", "b": "b"}, ""),
    ],
)
def test_controllers_are_known_by_name_and_link(saved, declared, restored, unknown):
    """A link is a serial port, and perhaps a UDP port. A frame length marks each backup."""

    def links(text):
        port, _, udp = (text or "").partition(" ")
        return port or None, f"127.0.0.1:{udp}" if udp else None

    def reading(frame_length, link=None):
        port, udp = links(link)
        return {"net_file": ["v 2", f"m {frame_length}", "e"], "serial_port": port, "udp": udp}

    controllers = {
        name: {"serial": {"port": links(link)[0]}, "udp": links(link)[1]}
        for name, link in declared.items()
    }
    system, _ = check(json.dumps({"linet": {"controllers": controllers}}))
    backup = {"controllers": {name: reading(ord(name), link) for name, link in saved.items()}}
    observed = {"controllers": {name: reading(1) for name in declared}}
    plan = system.plan_restore(backup, observed, Selection())
    assert {c.address[-1]: chr(c.after["frame_length"]) for c in plan.changes} == restored
    assert "".join(remark.address[-1] for remark in plan.unknown) == unknown
