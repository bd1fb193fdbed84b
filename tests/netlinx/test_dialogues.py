"""Consoles that differ from the assumed one: describing them, and seeing what to describe."""

import json
import logging
from pathlib import Path

import pytest

from lonform.errors import Malformed
from lonform.sim.netlinx import texts
from lonform.sim.netlinx.network import Firmware
from tests.netlinx.support import CONTEXT, Site, build, masters

pytestmark = pytest.mark.looptime

LOGIN = {"user": "link", "password": {"env": "LINK_PASSWORD"}}
SECURED = {"urls": [{"master": "m2", "login": LOGIN}]}
PORT = {"serial": {"port": "COM1"}}
SAVE = "Type Y to save, or N to discard, and press Enter -> "
YES = {"ask": "y to save", "answer": "y"}


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("LINK_PASSWORD", "hunter2")


def reversing(firmware, first=SECURED, **dialogue):
    site = Site(masters(2, m1=first), dialogue=dialogue).numbered().link(2, 1)
    site.masters["m2"].link_login = ("link", "hunter2")
    for master in site.masters.values():
        master.firmware = firmware
    return site


async def error_of(site):
    return (await site.execute(await site.plan())).failures[0].error


@pytest.mark.parametrize("bare_arrows", [False, True])
@pytest.mark.parametrize("connection", [{}, PORT])
async def test_password_asked_twice_and_a_closing_question(connection, bare_arrows):
    confirmations = {"menu": "Edit the list? ", "add": SAVE, "delete": SAVE}
    firmware = Firmware(repeats_password=True, bare_arrows=bare_arrows, confirmations=confirmations)
    questions = [YES, {"ask": "edit the list", "answer": "y"}]
    site = reversing(firmware, SECURED | connection, questions=questions)
    await site.apply()
    await site.assert_settled()


async def test_every_question_can_be_described_by_a_pair(monkeypatch):
    wording = {"HOST": "Wer", "PORT": "Wo", "USER": "Als", "PASSWORD": "Wort", "INDEX": "Welcher"}
    for name, word in wording.items():
        monkeypatch.setattr(texts, f"ASK_{name}", f"{word}: ")
    monkeypatch.setattr(texts, "ASK_PASSWORD_AGAIN", "Wort: ")
    questions = [{"ask": f"^{w}:", "answer": f"{{{name.lower()}}}"} for name, w in wording.items()]
    site = reversing(Firmware(repeats_password=True), questions=[*questions, questions[3]])
    await site.apply()
    await site.assert_settled()


async def test_mode_number_and_reboot_can_be_confirmed():
    tasks = ["route_mode", "system", "reboot"]
    keys = {"system": 5, "route_mode": "direct"}
    site = Site(masters(1, m1=keys), dialogue={"questions": [YES | {"during": tasks}]})
    site.masters["m1"].firmware = Firmware(confirmations={t.replace("_", " "): SAVE for t in tasks})
    await site.apply()
    await site.assert_settled()


async def test_pair_is_used_only_during_its_own_dialogues():
    firmware = Firmware(confirmations={"add": SAVE})
    site = reversing(firmware, questions=[YES | {"during": "delete"}])
    assert "asked 'Type Y to save" in await error_of(site)


async def test_released_override_for_a_bare_arrow_still_opens_the_menu(monkeypatch):
    monkeypatch.setattr(texts, "menu", lambda _: "Choose\r\n-> ")
    site = reversing(Firmware(), ask_menu=r"^\s*->\s*$")
    await site.apply()
    await site.assert_settled()


async def test_index_is_checked_against_a_menu_with_a_bare_arrow():
    site = Site(masters(1)).link(1, 8).link(1, 9)
    site.masters["m1"].firmware = Firmware(bare_arrows=True)
    step = (await site.plan()).steps[0]
    urls = site.masters["m1"].urls
    site.network.on_line = lambda _, line: urls.reverse() if line == "set url" else None
    with pytest.raises(Malformed, match="changed while it was being edited"):
        await site.run([step])
    assert len(urls) == 2


@pytest.mark.parametrize("echoes_passwords", [False, True])
async def test_failure_shows_the_last_lines_and_no_password(echoes_passwords, caplog):
    caplog.set_level(logging.DEBUG, "lonform")
    firmware = Firmware(
        bare_arrows=True, echoes_passwords=echoes_passwords, confirmations={"add": SAVE}
    )
    error = await error_of(reversing(firmware))
    assert f"asked {SAVE.strip()!r}" in error
    assert "'-> link', 'Enter password', '-> ***', 'Type Y to save" in error
    assert "Enter password" in caplog.text
    assert "hunter2" not in error + caplog.text


async def test_write_without_effect_shows_what_the_master_said():
    site = reversing(Firmware(confirmations={"add": SAVE}), questions=[YES | {"answer": "n"}])
    assert "Enter -> n', 'URL not added'" in await error_of(site)


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ({"answer": "{pasword}"}, "add has {host}, {port}, {user}, {password}"),
        ({"answer": "{password}", "during": "delete"}, "placeholder without a value"),
        ({"answer": {"password": None}}, "in quotes"),
        ({"answer": "y\rreboot"}, "one line"),
        ({"ask": ".*"}, "even an empty line"),
    ],
)
def test_bad_pair_is_refused_with_its_line(question, expected):
    _, _, [error] = build({"masters": masters(1), "dialogue": {"questions": [YES | question]}})
    assert expected in error.message
    assert error.position.line > 2


async def captured(site):
    parts = []
    async with site.simulation.connect(CONTEXT) as session:
        try:
            async for part in session.consoles["m1"].transcript(menu=True):
                parts.append(part)
        except Malformed:
            parts.append("ended")
    return "\n".join(parts)


@pytest.mark.parametrize("connection", [{}, PORT])
async def test_capture_shows_the_menu_and_stores_nothing(connection):
    site = Site(masters(1, m1=connection)).link(1, 9)
    text = await captured(site)
    assert ">set url\nThe following URLs" in text
    assert "D to Delete a URL or Enter to exit" in text
    assert (texts.ASK_HOST in text) != bool(connection)  # a port would be left at the question
    assert (site.links(), (await site.read())["unread"]) == ({(1, 9)}, {})


async def test_capture_shows_the_whole_of_a_strange_menu_and_chooses_nothing(monkeypatch):
    monkeypatch.setattr(texts, "menu", lambda _: "1) New\r\n2) Erase\r\n-> ")
    site = Site(masters(1))
    assert (await captured(site)).endswith("1) New\n2) Erase\n-> \nended")
    assert site.lines[-1] == ("m1", "set url")


def test_reversal_and_capture_from_the_command_line(lonform):
    def declare(**keys):
        section = {"masters": masters(2, **keys)}
        Path("site.yaml").write_text(json.dumps({"lonform": 1, "site": "s", "netlinx": section}))

    declare(m2={"urls": "m1"})
    lonform("apply", "--simulate", "--yes")
    declare(m1={"urls": "m2"})
    assert "127.0.0.254:9" in lonform("plan", "--simulate", "--out", "p.json", expect=None).out
    lonform("apply", "--simulate", "--plan", "p.json")
    lonform("drift", "--simulate")
    assert "A to Add" in lonform("netlinx", "capture", "--simulate", "--menu").out
    assert "set url\n" not in lonform("netlinx", "capture", "--simulate").out
