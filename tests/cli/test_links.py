"""The office through real sockets and pseudo-terminals, and as Wireshark sees it."""

import asyncio
import os
import shutil
import subprocess
import tty
from contextlib import contextmanager
from pathlib import Path

import pytest

from lonform.api.simulator import Simulator
from lonform.api.site import load_site
from lonform.lon.declared.usb_model import UsbFraming
from lonform.sim.linet.simulation import LinetSimulation
from lonform.sim.lon.usb import INTERFACES
from lonform.sim.netlinx.simulation import NetlinxSimulation
from tests.processes import COMMAND, edit, serving

QUERIES = {0x51, 0x67, 0x68, 0x6A, 0x6D, 0x72, 0x73}


@contextmanager
def pseudo_terminal(build):
    """Yields the port's name. `build(write)` gives the function that takes the host's bytes."""
    master, port = os.openpty()
    tty.setraw(port)
    feed, loop = build(lambda data: os.write(master, data)), asyncio.get_running_loop()
    loop.add_reader(master, lambda: feed(os.read(master, 4096)))
    try:
        yield os.ttyname(port)
    finally:
        loop.remove_reader(master)
        os.close(master)
        os.close(port)


async def converge(*words):
    for command in (("apply", "--yes"), ("plan", "--detailed-exitcode")):
        process = await asyncio.create_subprocess_exec(
            *COMMAND, *command, *words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        output, _ = await process.communicate()
        assert process.returncode == 0, output.decode()


def replace_line(path, start, new):
    lines = Path(path).read_text().splitlines()
    edit(path, next(line for line in lines if line.strip().startswith(start)), new)


def over_usb(settings):
    replace_line("lon.yaml", "ip852:", f"    usb: {settings}")
    replace_line("lon.yaml", "listen:", "")
    replace_line("lon.yaml", "members:", "  read_share: 1")


async def test_three_systems_over_sockets_and_a_pseudo_terminal(office):
    controller = Simulator(load_site("site.yaml")).simulations["linet"].controllers["hall"]
    with pseudo_terminal(lambda write: lambda data: write(controller.receive(data))) as port:
        replace_line("linet.yaml", "serial:", f"      serial: {{port: {port}}}")
        replace_line("linet.yaml", "udp:", "      settle_time: 0.1")
        with serving():
            await converge()
    assert len(controller.types) == 4


@pytest.mark.parametrize("framing", UsbFraming)
async def test_the_office_applies_through_each_usb_framing(office, framing):
    simulation = Simulator(load_site("site.yaml")).simulations["lon"]
    link = simulation.channel.open_link()
    with pseudo_terminal(lambda write: INTERFACES[framing](link, write).feed) as port:
        over_usb(f"{{port: {port}}}")
        await converge("--target", "lon")
    assert len(simulation.network.connections()) == 7


def test_a_served_usb_interface_and_one_that_is_missing(lonform, office):
    member = load_site("site.yaml").manifest.lon.interface.ip852.members[0]
    over_usb(f"{{port: 'socket://{member}', framing: u61}}")
    with serving():
        assert "unconfigured" in lonform("status", "--target", "lon").out
    replace_line("lon.yaml", "usb:", "    usb: {port: no-such-port}")
    assert "there is no serial port" in lonform("plan", "--target", "lon", expect=1).out


def decoded(capture, *fields):
    command = ["tshark", "-n", "-r", capture, "-T", "fields", *(f"-e{name}" for name in fields)]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [row.split("\t") for row in rows.splitlines()]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_sees_no_write_in_a_plan_and_five_phases_in_an_apply(lonform, office):
    lonform("plan", "--simulate", "--pcap", "plan.pcap")
    lonform("apply", "--simulate", "--yes", "--pcap", "apply.pcap")
    fields = ("_ws.malformed", "lon.srcnode", "lon.uid", "lon.code", "data.data")
    plan, apply = decoded("plan.pcap", *fields), decoded("apply.pcap", *fields)
    assert {malformed for malformed, *_ in plan + apply} == {""}
    assert {int(code, 16) for _, source, _, code, _ in plan if source == "0x7f"} <= QUERIES

    modes, phases = {"00": "offline", "01": "online", "02": "reset"}, {}
    for _, _, node, code, data in apply:
        if node and int(code, 16) not in QUERIES:
            phase = {"0x6c": modes.get(data[:2]), "0x6f": "checksum"}.get(code) or "change"
            if phases.setdefault(node, [phase])[-1] != phase:
                phases[node].append(phase)
    assert list(phases.values()) == [["offline", "change", "checksum", "reset", "online"]] * 8


def drop_the_load(simulation):
    simulation.controllers["hall"].drop_put_after = 4


def change_the_password(simulation):
    simulation.network.masters["lobby"].login = ("admin", "another")


def ask_something_else(simulation):
    simulation.network.masters["lobby"].extra_question = "Erase all programs (y/n)? "


@pytest.mark.parametrize(
    ("kind", "fault", "phrases", "others"),
    [
        (LinetSimulation, drop_the_load, ["half finished", "linet-hall.before.net"], "netlinx"),
        (NetlinxSimulation, change_the_password, ["netlinx.master.lobby", "password"], "linet"),
        (NetlinxSimulation, ask_something_else, ["Erase all programs", "By hand"], "linet"),
    ],
)
def test_one_systems_failure_lets_the_others_finish(
    lonform, office, monkeypatch, kind, fault, phrases, others
):
    monkeypatch.setenv("PASSWORD", "secret")
    edit("netlinx.yaml", "devices: 4", "login: {user: admin, password: {env: PASSWORD}}")
    connect = kind.connect
    monkeypatch.setattr(kind, "connect", lambda self, *more: fault(self) or connect(self, *more))
    shown = lonform("apply", "--simulate", "--yes", expect=1).out
    assert [phrase for phrase in [*phrases, "snapshot.json"] if phrase not in shown] == []
    lonform("drift", "--simulate", "--target", "lon", "--target", others)
