import itertools
import random
from contextlib import suppress
from types import SimpleNamespace

import pytest

from lonform.engine.system import Context
from lonform.errors import DeviceError, LonformError, NotVerified, Refused
from lonform.linet import console
from tests.linet.support import GROUPS, LINES, SERIAL, Bench, reasons

HALL = SERIAL | {"groups": GROUPS}
OLD = ["g 1 1", "n 1 1"]
APPLY = ["GET", "GET", "PUT", "v 2", "m 200", *LINES, "e", "GET"]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("echo", [True, False])
@pytest.mark.parametrize("ending", ["\r", "\n", "\r\n"])
@pytest.mark.parametrize(("prompt", "sent_ending"), [("", "cr"), ("> ", "lf"), ("LIC03>", "crlf")])
async def test_an_apply_works_with_any_echo_and_ending(tmp_path, echo, ending, prompt, sent_ending):
    bench = Bench(tmp_path, HALL | {"serial": {"port": "COM9", "line_ending": sent_ending}}, OLD)
    vars(bench.controller).update(echo=echo, line_ending=ending, prompt=prompt)
    (note,) = await bench.apply()
    assert "persistence in EEPROM is not confirmed" in note
    assert bench.controller.received == APPLY
    assert (tmp_path / "0/linet-hall.before.net").read_text() == "v 2\nm 200\ng 1 1\nn 1 1\ne\n"
    assert await bench.apply() == []
    assert bench.controller.received == [*APPLY, "GET"]
    assert (await bench.plan()).notes == []


async def test_a_dropped_load_names_its_backup_and_sends_no_end_line(tmp_path):
    bench = Bench(tmp_path, HALL, OLD)
    bench.controller.drop_put_after = 5
    with pytest.raises(Refused, match=r"half finished.*'g 4 13'.*linet-hall\.before\.net"):
        await bench.apply()
    assert bench.controller.received[-1] == "g 4 13"
    assert "linet-hall.before.net" in reasons((await bench.plan()).notes)
    await bench.apply()
    assert await bench.is_clean()


async def test_a_controller_that_falls_silent_in_a_load_is_not_loaded_again(tmp_path):
    bench = Bench(tmp_path, HALL, OLD)
    bench.controller.on_line = lambda line: setattr(bench.controller, "silent", line == "n 2 2")
    with pytest.raises(DeviceError, match=r"state is unknown.*before\.net"):
        await bench.apply()
    assert bench.controller.received.count("PUT") == 1


@pytest.mark.parametrize("fatal", range(len(APPLY)))
async def test_a_run_killed_at_any_line_converges_or_names_its_backup(tmp_path, fatal):
    bench = Bench(tmp_path, HALL, OLD)
    controller = bench.controller

    def kill(_line):
        if len(controller.received) == fatal:
            controller.on_line = None
            raise Killed

    controller.on_line = kill
    with pytest.raises(Killed):
        await bench.apply()
    if APPLY.index("PUT") < fatal <= APPLY.index("e"):
        plan = await bench.plan()
        assert str(tmp_path / "0" / "linet-hall.before.net") in reasons(plan.unknown)
        assert (plan.steps, controller.lines, controller.received[fatal:]) == ([], OLD, ["GET"])
        controller.power_cycle()
    await bench.apply()
    assert controller.lines == LINES


async def test_a_finished_load_is_not_blamed_for_a_later_failure(tmp_path):
    bench = Bench(tmp_path, HALL)
    await bench.apply()
    bench.controller.silent = True
    assert "half finished" not in reasons((await bench.plan()).unknown)


async def test_leftovers_of_a_merging_load_are_a_failure(tmp_path):
    bench = Bench(tmp_path, HALL, ["g 9 1"])
    bench.controller.merges = True
    with pytest.raises(NotVerified, match=r"also has 'g 9 1'.*before\.net"):
        await bench.apply()


async def test_a_late_echo_of_the_load_cannot_pass_for_the_read_back(tmp_path):
    bench = Bench(tmp_path, HALL, OLD)
    receive, held = bench.controller.receive, []

    def ignore_the_load_and_echo_it_late(data):
        if data != b"GET\r":
            held.append(data)
            return b""
        return b"".join(held) + receive(data)

    bench.controller.receive = ignore_the_load_and_echo_it_late
    with pytest.raises(NotVerified, match="lacks 'g 2 2'"):
        await bench.apply()


async def test_a_change_after_the_plan_stops_the_load(tmp_path):
    bench = Bench(tmp_path, HALL, OLD)
    plan = await bench.plan()
    bench.controller.lines.append("g 9 1")
    with pytest.raises(Refused, match="changed after the plan"):
        await bench.run(plan)
    assert "PUT" not in bench.controller.received


async def test_nothing_is_loaded_without_a_backup(tmp_path):
    def full_disk(_name, _data):
        raise LonformError("no space left")

    bench = Bench(tmp_path, HALL, OLD)
    (step,) = (await bench.plan()).steps
    async with bench.simulation.connect(Context(full_disk)) as session:
        with pytest.raises(LonformError, match="no space"):
            await session.run(step)
    assert "PUT" not in bench.controller.received


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"v 2\rm 200\rg 1 1\r", "before its end line"),
        (b"v 2\rm 200\rg 1\re\r", "takes two numbers"),
        (b"v 2\rm 200\r\xe7 1 1\re\r", "garbled"),
        (b"v 3\rm 200\re\r", "version 3"),
        (b"\xf8\x80\xf8\r", "Check the cable"),
        (b"ERR", "with ERR"),
    ],
)
async def test_a_failed_read_is_unknown_and_never_an_empty_controller(tmp_path, answer, cause):
    bench = Bench(tmp_path, HALL)
    bench.controller.receive = lambda _data: answer
    plan = await bench.plan()
    assert cause in reasons(plan.unknown)
    assert plan.changes == []


async def test_messages_are_shown_and_not_acknowledged(tmp_path):
    bench = Bench(tmp_path, HALL, LINES)
    receive = bench.controller.receive
    bench.controller.receive = lambda data: b"LAMP FAULT 7\r\n" + receive(data)
    plan = await bench.plan()
    assert (plan.changes, reasons(plan.notes)) == ([], "the controller said 'LAMP FAULT 7'")
    assert bench.controller.received == ["GET"]


class ScriptedPort:
    def __init__(self, chunks):
        self.chunks = chunks
        self.was_asked = False

    async def open_port(self):
        return self

    async def write(self, _data):
        self.was_asked = True

    async def read(self, _timeout):
        return self.chunks() if self.was_asked else b""

    async def close(self):
        pass


@pytest.mark.parametrize("chatter", [b"x", b"\r", b"\0", b"ALARM\r", b"v 2\rm 1\r"])
async def test_a_controller_that_never_stops_talking_cannot_hang_a_run(tmp_path, chatter):
    bench = Bench(tmp_path, HALL)
    bench.links = {"hall": ScriptedPort(lambda: chatter * 1000)}
    assert "does not stop sending" in reasons((await bench.plan()).unknown)


async def test_a_dump_is_read_one_byte_at_a_time_and_without_a_last_line_ending(tmp_path):
    dump = iter("\r\n".join(["GET", "v 2", "m 200", *LINES, "e"]))
    bench = Bench(tmp_path, HALL)
    bench.links = {"hall": ScriptedPort(lambda: next(dump, "").encode())}
    assert await bench.is_clean()


@pytest.mark.parametrize("seed", range(3))
async def test_line_noise_gives_only_our_own_errors_and_no_false_success(tmp_path, seed):
    chance = random.Random(seed)
    for attempt in range(30):
        (tmp_path / str(attempt)).mkdir()
        bench = Bench(tmp_path / str(attempt), HALL, OLD)
        plan = await bench.plan()

        def noisy(data):
            return bytes(chance.randrange(256) if chance.random() < 0.004 else b for b in data)

        receive = bench.controller.receive
        bench.controller.receive = lambda data, receive=receive: noisy(receive(noisy(data)))
        with suppress(DeviceError):
            await bench.run(plan)
            assert bench.controller.lines == LINES


async def test_a_trickle_without_end_cannot_hang_a_run_either(tmp_path, monkeypatch):
    seconds = itertools.count()
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    bench = Bench(tmp_path, HALL)
    bench.links = {"hall": ScriptedPort(lambda: b".")}
    assert "does not stop sending" in reasons((await bench.plan()).unknown)
    assert next(seconds) < 60
