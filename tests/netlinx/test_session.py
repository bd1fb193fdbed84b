import asyncio
import dataclasses
import json

import pytest

from lonform.errors import LonformError, Malformed, NotVerified, Refused, Unreachable
from lonform.sim.netlinx import texts
from lonform.sim.netlinx.network import Firmware
from tests.netlinx.support import CONTEXT, Site, ip, masters, reasons

pytestmark = pytest.mark.looptime

LOGIN = {"user": "admin", "password": {"env": "MASTER_PASSWORD"}}
PAIR = masters(2, m1={"urls": "m2"})
CONNECTIONS = [{}, {"console": "ssh://127.0.0.1"}, {"serial": {"port": "COM1"}}]


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("MASTER_PASSWORD", "hunter2")


class Scripted:
    """A console that gives the same bytes to each read, or only to the first few."""

    def __init__(self, *chunks, forever=None, pause=0):
        self.chunks, self.forever, self.pause = list(chunks), forever, pause
        self.written = b""

    async def read(self):
        if self.chunks:
            return self.chunks.pop(0)
        if self.pause or not self.forever:
            await asyncio.sleep(self.pause or 1000)
        return self.forever

    def write(self, data):
        self.written += data

    async def close(self):
        pass


async def why_unread(channel, **master):
    async def opener(name):
        return channel

    async with Site(masters(1, m1=master)).system.connect(CONTEXT, opener) as session:
        return (await session.read())["unread"]["m1"]


@pytest.mark.parametrize("connection", CONNECTIONS)
async def test_secured_master_is_renumbered(connection):
    site = Site(masters(1, m1={"system": 5, "login": LOGIN, **connection}))
    site.network.boot_seconds = 90
    await site.apply()
    await site.assert_settled()
    assert (site.network.boots, site.network.failed_logins) == (["m1"], {"m1": 0})
    assert "hunter2" not in json.dumps(await site.read())


@pytest.mark.parametrize("generation", ["NI", "NX"])
@pytest.mark.parametrize("connection", CONNECTIONS)
async def test_wrong_password_is_tried_once(connection, generation):
    site = Site(masters(1, m1={"login": LOGIN, **connection}))
    site.masters["m1"].login, site.masters["m1"].generation = ("admin", "other"), generation
    async with site.simulation.connect(CONTEXT) as session:
        await session.read()
        reason = (await session.read())["unread"]["m1"]
    assert "refused the login as 'admin'" in reason
    assert site.network.failed_logins == {"m1": 1}


@pytest.mark.parametrize("value", [None, "hunter2\rreboot"])
async def test_unusable_password_is_never_sent(monkeypatch, value):
    site = Site(masters(1, m1={"login": LOGIN}))
    monkeypatch.delenv("MASTER_PASSWORD")
    if value:
        monkeypatch.setenv("MASTER_PASSWORD", value)
    assert "hunter2" not in (await site.read())["unread"]["m1"]
    assert site.lines == []


async def test_password_goes_only_to_a_password_prompt():
    channel = Scripted(b"\r\nLogin : ", b"\r\nToken : ")
    assert "asked 'Token :'" in await why_unread(channel, login=LOGIN)
    assert channel.written == b"admin\r"


async def test_login_prompt_without_a_login_gets_nothing():
    channel = Scripted(b"\xff\xfb\x01\r\nLogin : ")
    assert "Add 'login'" in await why_unread(channel)
    assert channel.written == b""


@pytest.mark.parametrize("guarded", ["everything", "writes"])
@pytest.mark.parametrize("connection", CONNECTIONS)
async def test_login_is_typed_where_the_prompt_comes_first(connection, guarded):
    site = Site(masters(2, m1={"system": 5, "urls": "m2", "login": LOGIN, **connection}))
    site.masters["m1"].firmware = Firmware(typed_login_for=guarded)
    await site.apply()
    await site.assert_settled()
    assert (("m1", "login") in site.lines) != ("console" in connection)  # SSH has logged in


async def test_typed_login_is_tried_once_and_not_before_it_is_needed():
    site = Site(masters(1, m1={"login": LOGIN}))
    master = site.masters["m1"]
    master.login, master.firmware = ("admin", "other"), Firmware(typed_login_for="writes")
    assert (await site.read())["unread"] == site.network.failed_logins == {}
    master.firmware = Firmware(typed_login_for="everything")
    async with site.simulation.connect(CONTEXT) as session:
        await session.read()
        assert "refused the login" in (await session.read())["unread"]["m1"]
    assert site.network.failed_logins == {"m1": 1}


async def test_typed_login_that_asks_for_no_password_gets_none():
    refusal = b"\r\nLogin required\r\n>"
    channel = Scripted(b"Welcome to NetLinx v4\r\n>", refusal, b"\r\nLogin: ", refusal)
    assert "'Login required'" in await why_unread(channel, login=LOGIN)
    assert channel.written == b"show device\rlogin\radmin\rexit\r"


@pytest.mark.parametrize(
    ("channel", "reason"),
    [
        (Scripted(), "does not answer"),
        (Scripted(b"Welc", b""), "closed the console"),
        (Scripted(forever=b"log line\r\n" * 400), "keeps talking"),
        (Scripted(forever=b"x" * 400), "keeps talking"),
        (Scripted(forever=b"tick\r\n", pause=10), "keeps talking"),
        (Scripted(forever=b"Welcome to DXLINK\r\n>"), "not that of a NetLinx master"),
    ],
)
async def test_strange_console_cannot_hang_a_read(channel, reason):
    assert reason in await why_unread(channel)


@pytest.mark.parametrize("question", ["Erase the program? -> ", "Continue (y/n)? "])
@pytest.mark.parametrize("connection", [{}, {"serial": {"port": "COM1"}}])
async def test_unexpected_question_gets_no_answer_not_even_exit(question, connection):
    site = Site(masters(2, m1={"urls": "m2", **connection})).numbered()
    site.masters["m1"].extra_question = question
    [step] = (await site.plan()).steps
    async with site.simulation.connect(CONTEXT) as session:
        with pytest.raises(Malformed, match=f"asked '{question[:8]}"):
            await session.run(step)
        aftermath = await session.recover([], step, [])
        if connection:
            assert "m1" in (await session.read())["unread"]
    assert [line for name, line in site.lines if name == "m1"][-1] == ip(2)
    assert "URL Listing and add 192.0.2.2, port 1319" in aftermath.note


async def test_dialogue_can_be_overridden(monkeypatch):
    monkeypatch.setattr(texts, "ASK_HOST", "Peer: ")
    monkeypatch.setattr(texts, "ASK_PORT", "Service: ")
    own = {"urls": "m2", "dialogue": {"ask_port": "^service"}}
    site = Site(masters(2, m1=own), dialogue={"ask_host": "^peer", "ask_port": "^other"})
    await site.apply()
    await site.assert_settled()


async def test_link_password_goes_to_its_prompt_and_nowhere_else():
    site = Site(masters(2, m1={"urls": [{"master": "m2", "login": LOGIN}]})).numbered()
    site.masters["m2"].link_login = ("admin", "hunter2")
    plan = await site.apply()
    await site.assert_settled()
    assert "hunter2" not in repr(plan)


async def test_link_that_stays_dead_is_a_note():
    site = Site(PAIR).numbered()
    site.masters["m1"].blocked_hosts = [ip(2)]
    [note] = await site.run((await site.plan()).steps)
    assert "has not come up" in note


async def test_write_without_effect_is_not_success():
    site = Site(masters(2, m1={"urls": "m2", "route_mode": "direct"})).numbered().link(1, 9)
    steps = (await site.plan()).steps
    site.network.change = lambda make: None
    assert len(steps) == 3
    for step in steps:
        with pytest.raises(NotVerified):
            await site.run([step])


async def test_removal_fails_while_the_link_stays_up():
    site = Site(masters(2)).numbered().link(1, 2)
    steps = (await site.plan()).steps
    site.link(2, 1)
    with pytest.raises(NotVerified, match="the link to m2 is still up"):
        await site.run(steps)


async def test_system_number_is_set_only_with_a_command_that_help_lists():
    site = Site(masters(1, m1={"system": 5}))
    site.masters["m1"].unknown_commands = ["set system number"]
    with pytest.raises(Malformed, match="help does not list"):
        await site.apply()
    assert not any(line.startswith(("set", "reboot")) for _, line in site.lines)


async def test_number_that_the_program_sets_back_is_reported_after_one_reboot():
    site = Site(masters(1, m1={"system": 5}))
    site.masters["m1"].program_system = 1
    with pytest.raises(NotVerified, match="program may set the number"):
        await site.apply()
    assert site.network.boots == ["m1"]


async def test_master_that_never_comes_back():
    site = Site(masters(1, m1={"system": 5}))
    site.network.boot_seconds = 10_000
    with pytest.raises(Unreachable, match="has not come back"):
        await site.apply()


async def test_route_mode_that_a_reboot_loses_is_set_again():
    site = Site(masters(1, m1={"system": 5, "route_mode": "direct"}))
    site.masters["m1"].forgets_route_mode = True
    await site.apply()
    await site.assert_settled()


async def test_connection_that_lapsed_is_opened_again_but_not_to_another_master():
    site = Site(masters(3), topology={"shape": "star"}).numbered()
    async with site.simulation.connect(CONTEXT) as session:
        steps = (await site.plan()).steps
        await session.read()
        site.network.reboot("m1")
        await asyncio.sleep(1)
        await session.run(steps[0])
        site.masters["m1"].serial_number = "other"
        with pytest.raises(Refused, match="another master"):
            await session.run(steps[1])
    assert [url.host for url in site.masters["m1"].urls] == [ip(2)]


WITHOUT_SERIAL_NUMBER = [
    (Firmware(serial_format="'N/A'"), [], "by its MAC address"),
    (Firmware(serial_format="", shows_mac=False), [], "only its IP address tells it"),
    (Firmware(serial_format="", shows_mac=False), ["get ip"], "nothing tells it"),
]


@pytest.mark.parametrize(("firmware", "lacks", "note"), WITHOUT_SERIAL_NUMBER)
async def test_missing_serial_number_is_never_passed_over_in_silence(firmware, lacks, note):
    site = Site(masters(1))
    site.masters["m1"].firmware, site.masters["m1"].unknown_commands = firmware, lacks
    assert note in reasons((await site.plan()).notes)


@pytest.mark.parametrize(
    ("firmware", "differs"),
    [
        (Firmware(serial_format="{}", shows_mac=False), "serial_number"),
        (Firmware(serial_format="'N/A'"), "serial_number"),  # and so in its MAC address
        (Firmware(serial_format="", shows_mac=False), "ip"),
    ],
)
async def test_other_master_is_noticed_by_the_best_identity_that_it_gives(firmware, differs):
    site = Site(masters(1, m1={"route_mode": "direct"}))
    site.masters["m1"].firmware = firmware
    [step] = (await site.plan()).steps
    async with site.simulation.connect(CONTEXT) as session:
        await session.read()
        setattr(site.masters["m1"], differs, ip(77))
        with pytest.raises(Refused, match="another master"):
            await session.run(step)


@pytest.mark.parametrize(("firmware", "lacks", "_"), [(Firmware(), [], ""), *WITHOUT_SERIAL_NUMBER])
async def test_two_names_for_one_master_are_both_unknown(firmware, lacks, _):
    site = Site(masters(2))
    site.masters["m1"].firmware, site.masters["m1"].unknown_commands = firmware, lacks
    async with site.system.connect(
        CONTEXT, lambda _: site.simulation.open_console("m1")
    ) as session:
        assert list((await session.read())["unread"]) == ["m1", "m2"]


@pytest.mark.parametrize("data", [{"host": "a\rreboot"}, {"port": "1\rreboot"}, {"extra": 1}])
async def test_edited_step_is_refused(data):
    site = Site(PAIR).numbered()
    [step] = (await site.plan()).steps
    with pytest.raises(LonformError, match="damaged"):
        await site.run([dataclasses.replace(step, data=step.data | data)])
