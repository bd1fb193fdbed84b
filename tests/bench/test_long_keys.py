"""96-bit keys on real devices, under management authentication. See rig.py."""

import asyncio
from contextlib import suppress

import pytest

from lonform.api.site import load_site
from lonform.errors import Refused
from lonform.lon.procedures.network import open_network
from tests.bench.rig import lonform, needs_bench

pytestmark = needs_bench

KEYS = {"LONG_KEY": "1357BD9FEC286A40C7D315E9", "NEXT_LONG_KEY": "92847566A8B9F1037C5ED2AB"}
HAS_LONG_KEYS = 0x01
FETCH_SWITCH, FETCH_VOLTS = "73 02", "73 00"


@pytest.fixture
def bench(bench, monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key)
    bench.write(nodes=bench.nodes())
    try:
        answers = ask(*((name, "60 01") for name in "abc"))
    except Refused:
        answers = [bytes(4)]
    if not all(answer[3] & HAS_LONG_KEYS for answer in answers):
        pytest.skip("a device of the bench has no 96-bit keys")
    return bench


def ask(*requests, write=False):
    """Raw requests to nodes, with the keys of the manifest. Returns the data of the responses."""

    async def run():
        async with open_network(load_site("site.yaml").lon.site) as network:
            apdus = [(network.node(name), bytes.fromhex(text)) for name, text in requests]
            return [await node.request(apdu[0], apdu[1:], write=write) for node, apdu in apdus]

    return asyncio.run(run())


def keys(*names):
    return {key: {"env": name} for key, name in zip(("key", "previous_key"), names, strict=False)}


def apply(bench, main, other=()):
    """With these keys for each domain. a sends to a group, and b to a single node."""
    bench.domain = {"id": "2A"} | keys(*main)
    domains, nodes = {"main": bench.domain}, bench.nodes(authenticate=True, domain="main")
    if other:
        domains["other"] = {"id": "2B"} | keys(*other)
        nodes["b"]["second_domain"] = {"domain": "other", "address": "3/3"}
    group = {"from": "a.nvoSwitch", "to": ["b.nviSwitch", "c.nviSwitch"], "addressing": "group"}
    single = {"from": "b.nvoVoltFb", "to": "c.nviVolt", "authenticate": True}
    bindings = {"group": group | {"authenticate": True}, "single": single}
    bench.write(domains=domains, nodes=nodes, bindings=bindings)
    return lonform("apply", "--yes", "--allow-destroy")


def reached(level):
    """Whether b and c get a level by the group, and c a voltage by its own address."""
    lonform("nv", "set", "a.nviSwitch", f"value={level},state=1")
    lonform("nv", "set", "b.nviVolt", str(level))
    b, c, volts = ask(("b", FETCH_SWITCH), ("c", FETCH_SWITCH), ("c", FETCH_VOLTS))
    return b[1] == 2 * level, c[1] == 2 * level, int.from_bytes(volts[1:]) == 10 * level


def long_keys():
    return {answer[1:].hex().upper() for answer in ask(*((name, "60 09") for name in "abc"))}


def test_it_is_installed_rotated_and_moved_back_to_48_bits(bench):
    apply(bench, ["FIRST_KEY"])
    # As a run leaves b that stops between the flag and the key.
    if bench.sizes["b"].domains > 1:
        ask(("b", "63 01 000000000000 00 00 ff 000000000000"), write=True)
    ask(("b", "60 07 00 2a0000000000 01 82 09"), write=True)
    with suppress(Refused):  # where a device has the extended command set, this locks it
        ask(("a", "70 81 02 0000 80 000000000000"), write=True)
    apply(bench, ["LONG_KEY", "FIRST_KEY"])
    assert long_keys() == {KEYS["LONG_KEY"]} and reached(21) == (True, True, True)

    apply(bench, ["NEXT_LONG_KEY", "LONG_KEY"])
    assert long_keys() == {KEYS["NEXT_LONG_KEY"]} and reached(22) == (True, True, True)

    ask(("c", "60 07 00 2a0000112233 01 83 09"), write=True)
    assert reached(23) == (True, False, False)
    assert "pad the domain ID with zeros" in apply(bench, ["NEXT_LONG_KEY"])
    assert reached(24) == (True, True, True)

    apply(bench, ["SECOND_KEY", "NEXT_LONG_KEY"])
    assert [entry[-1] for entry in ask(*((name, "60 08 00") for name in "abc"))] == [0x01] * 3
    assert reached(25) == (True, True, True)
    with suppress(Refused):  # unlocks it for the next test
        ask(("a", "70 20 01 02"), write=True)


def test_two_domains_share_it_and_part_again(bench):
    if bench.sizes["b"].domains < 2:
        pytest.skip("device b has one domain")
    apply(bench, ["LONG_KEY"])
    apply(bench, ["LONG_KEY"], ["LONG_KEY"])
    apply(bench, ["FIRST_KEY", "LONG_KEY"], ["SECOND_KEY", "LONG_KEY"])
    apply(bench, ["NEXT_LONG_KEY", "FIRST_KEY"], ["NEXT_LONG_KEY", "SECOND_KEY"])
    apply(bench, ["NEXT_LONG_KEY"])
    assert long_keys() == {KEYS["NEXT_LONG_KEY"]} and reached(26) == (True, True, True)
