import pytest

from lonform.errors import LonformError
from lonform.sim.netlinx.console import WILL_ECHO, Console
from tests.netlinx.support import Site, masters

pytestmark = pytest.mark.looptime


def typed(console, data):
    console.take_output()
    console.feed(data)
    return console.take_output()


def test_line_feed_after_return_is_an_empty_answer():
    console = Console(Site(masters(1)).network, "m1")
    assert typed(console, b"set url\r\n").endswith(b"exit -> \r\n>")


def test_answer_to_negotiation_brings_another_offer():
    assert typed(Console(Site(masters(1)).network, "m1"), b"\xff\xfe\x01") == WILL_ECHO


def test_three_failures_lock_the_account():
    site = Site(masters(1))
    site.masters["m1"].login = ("admin", "right")
    console = Console(site.network, "m1")
    assert b"Welcome" not in typed(console, b"admin\rwrong\r" * 3 + b"admin\rright\r")


async def test_system_number_waits_for_a_reboot_that_drops_temporary_entries():
    site = Site(masters(1)).link(1, 8, temporary=True).link(1, 9)
    console = Console(site.network, "m1")
    assert b"system #1 " in typed(console, b"set system number 5\rshow device\r")
    console.feed(b"reboot\r")
    assert (console.is_open, site.network.is_up("m1")) == (False, False)
    assert (site.masters["m1"].system, len(site.masters["m1"].urls)) == (5, 1)


@pytest.mark.parametrize(
    ("lines", "harm"),
    [
        (b"set url\ra\r192.0.2.1\r\r\r", "the link m1 - m3 is in a loop"),
        (b"set url\ra\r192.0.2.2\r\r\r", "m3 and m2 are linked twice"),
        (b"route mode direct\rset url\ra\r192.0.2.1\r\r\rroute mode normal\r", "in a loop"),
        (b"set system number 1\rreboot\r", "m1 and m3 are linked and share a system number"),
    ],
)
async def test_harm_is_recorded(lines, harm):
    site = Site(masters(3)).numbered().link(1, 2).link(2, 3)
    Console(site.network, "m3").feed(lines)
    assert harm in " ".join(site.network.harm)


def test_route_ends_after_15_hops():
    site = Site(masters(17)).numbered()
    for n in range(1, 17):
        site.link(n, n + 1)
    assert max(site.network.routes("m1")) == 16


@pytest.mark.parametrize("address", [None, "netlinx.master.m2", "netlinx.url.m1.192.0.2.2:1319"])
async def test_tampering_shows_as_drift(address):
    site = Site(masters(2, m1={"urls": "m2"})).numbered().link(1, 2)
    assert site.simulation.tamper("netlinx.master.m9") is None
    told = site.simulation.tamper(address)
    [change] = (await site.plan()).changes
    assert told.startswith(change.address)


async def test_copy_of_a_snapshot_reads_the_same():
    site = Site(masters(4)).numbered().link(1, 2).link(2, 3, temporary=True).link(3, 4)
    site.masters["m2"].direct, site.masters["m4"].powered = True, False
    copy = Site(masters(4))
    copy.simulation.copy_snapshot(await site.read())
    assert await copy.read() == await site.read()


async def test_only_loopback_is_served():
    async with Site(masters(1)).simulation.serve() as [line]:
        assert "not served" in line


def test_damaged_memory_is_our_own_error():
    with pytest.raises(LonformError, match="damaged"):
        Site(masters(1), {"masters": {"m1": 3}})
