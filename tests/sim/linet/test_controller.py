import json

import pytest

from lonform.errors import LonformError
from lonform.sim.linet.controller import Controller
from lonform.sim.linet.simulation import LinetSimulation
from tests.linet.support import GROUPS, LINES, SERIAL, Bench


def say(controller, *lines):
    controller.echo = False
    return (
        controller.receive("".join(f"{line}\r" for line in lines).encode())
        .decode()
        .split("\r\n")[:-1]
    )


def test_get_prints_in_the_order_of_the_specifications_table():
    answer = say(Controller(), "PUT", "v 2", "m 0x10", "n 0q16 1 ; lamp", "", "g 1 1", "e", "GET")
    assert answer == ["v 2", "m 16", "g 1 1", "n 14 1", "e"]


@pytest.mark.parametrize(
    "line", ["S 3", "+ 1", "O 1 1", "O 4 4096", "I 3", "I 201", "SET 1", "get"]
)
def test_an_instruction_that_does_not_apply_is_an_error(line):
    controller = Controller()
    controller.lines = LINES
    assert say(controller, line) == ["ERR"]


@pytest.mark.parametrize("line", ["g 201 1", "g 1 14", "G 1 1", "v 2", "GET", "g 1 1 ;" + "-" * 80])
def test_a_load_refuses_an_illegal_line_and_stays_open(line):
    controller = Controller()
    assert say(controller, "PUT", "v 2", "m 9", line) == ["ERR"]
    assert controller.loading == ["v 2", "m 9"]


@pytest.mark.parametrize(
    "request_bytes", [bytes(803), b"\x00\x01" + bytes(802), b"\x00\x02" + bytes(802)]
)
def test_a_packet_that_is_no_status_request_is_dropped(request_bytes):
    assert Controller().datagram(request_bytes) is None


def test_an_open_load_outlives_the_process(tmp_path):
    bench = Bench(tmp_path, SERIAL, LINES)
    say(bench.controller, "S 1", "PUT", "v 2")
    memory = json.loads(json.dumps(bench.simulation.dump()))
    again = LinetSimulation(bench.system, memory).controllers["hall"]
    assert (again.lines, again.values, say(again, "GET")) == (LINES, {1: 1, 2: 1}, ["ERR"])
    with pytest.raises(LonformError, match="damaged"):
        LinetSimulation(bench.system, {"controllers": {"hall": {"lines": 3}}})


async def test_a_copy_of_a_snapshot_reads_the_same(tmp_path):
    observed = await Bench(tmp_path, SERIAL, [*LINES, "x 1"]).read()
    copy = Bench(tmp_path, SERIAL)
    copy.simulation.copy_snapshot(observed)
    copy.links = copy.simulation.links()
    assert await copy.read() == observed


async def test_tampering_shows_as_drift(tmp_path):
    bench = Bench(tmp_path, SERIAL | {"groups": GROUPS}, LINES)
    assert bench.simulation.tamper("lon.node.lamp") is None
    assert bench.simulation.tamper(None) == "linet.group.hall.all: made it a dimmer group"
    assert [change.address for change in (await bench.plan()).changes] == ["linet.group.hall.all"]


async def test_only_loopback_is_served(tmp_path):
    async with Bench(tmp_path, SERIAL | {"udp": "192.0.2.1:1313"}).simulation.serve() as lines:
        assert lines[0].count("is not served") == 2
