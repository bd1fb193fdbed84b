"""Flags in a real device's domain entry, the one for a 96-bit key among them. See rig.py."""

import pytest

from lonform.errors import Refused
from tests.bench.rig import (
    EXPANDED,
    QUERY_DOMAIN,
    UPDATE_DOMAIN,
    document,
    lonform,
    needs_bench,
)

pytestmark = needs_bench

LIGHTS = {"lights": {"from": "a.nvoSwitch", "to": "b.nviSwitch"}}
LONG_KEY = "0102030405060708090a0b0c"
LENGTH, HAS_LONG_KEYS = 8, 0x01


@pytest.fixture
def bench(bench):
    try:
        capabilities = bench.ask_expanded("b", "01")[2]
    except Refused:
        capabilities = 0
    if not capabilities & HAS_LONG_KEYS or bench.sizes["b"].domains < 2:
        pytest.skip("device b has no 96-bit keys")
    return bench


def test_a_new_address_keeps_the_flags_and_a_96_bit_key(bench):
    nodes = bench.nodes()
    bench.converge(nodes=nodes, bindings=LIGHTS)
    bench.send({"b": [(EXPANDED, "07 00 2a0000000000 01 82 69"), (EXPANDED, f"0a 00 {LONG_KEY}")]})
    nodes["b"]["address"] = "2/9"
    bench.converge(nodes=nodes, bindings=LIGHTS)
    assert bench.ask("b", QUERY_DOMAIN, 0)[LENGTH] == 0x69
    assert bench.reached("a") == "ab"

    bench.domain["key"] = {"env": "FIRST_KEY"}
    bench.write(nodes=nodes, bindings=LIGHTS)
    assert "96-bit key" in lonform("apply", "--yes", expect=1)
    assert bench.ask_expanded("b", "09").hex() == LONG_KEY


def test_an_unconfigured_device_with_the_96_bit_flag_is_commissioned(bench):
    entry = bytes.fromhex("00 2a0000000000 01 82 09 a1b2c3d4e5f6")
    bench.on_the_wire(lambda net: bench.device(net, "b").request(UPDATE_DOMAIN, entry, write=True))
    bench.domain["key"] = {"env": "FIRST_KEY"}
    bindings = {"lights": LIGHTS["lights"] | {"authenticate": True}}
    bench.converge(nodes=bench.nodes(authenticate=True), bindings=bindings)
    lonform("nv", "set", "a.nviSwitch", "value=33,state=1")
    assert document("nv", "get", "b.nviSwitch")["nvs"][0]["value"]["value"] == "33"
    lonform("discover")
    assert "last error" not in lonform("status")
