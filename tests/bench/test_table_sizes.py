"""Real devices whose tables are smaller or larger than usual. See rig.py."""

import pytest

from tests.bench.rig import (
    EXPANDED,
    QUERY_ADDRESS,
    UPDATE_ADDRESS,
    lonform,
    needs_bench,
)

pytestmark = needs_bench

SMALL = {
    "one domain": lambda sizes: sizes.domains == 1,
    "0 address entries": lambda sizes: sizes.addresses == 0,
    "2 address entries": lambda sizes: sizes.addresses == 2,
    "14 address entries": lambda sizes: sizes.addresses == 14,
}
STRAY_GROUP = "82 01 25 b7 c8"


def unicasts(source, *targets):
    to = [f"{name}.nviSwitch" for name in targets]
    return {"lights": {"from": f"{source}.nvoSwitch", "to": to, "addressing": "unicast"}}


def repair(bench, name, *writes):
    bench.send({name: writes})
    assert f"lon.node.{name}" in lonform("drift", expect=2)
    lonform("apply", "--yes", "--allow-destroy")
    lonform("drift")


def is_unused(bench, name, index):
    return bench.ask(name, QUERY_ADDRESS, index)[:2] == bytes(2)


@pytest.mark.parametrize("what", SMALL)
def test_a_small_device_is_commissioned_and_bound(any_bench, what):
    bench = any_bench
    small, *others = bench.having(what, SMALL[what])
    entries = bench.sizes[small].addresses
    if entries:
        source, targets = small, others[:entries]
    else:
        source, *_ = bench.having("an address entry", lambda sizes: sizes.addresses)
        targets = [small]
    bench.converge(nodes=bench.nodes(), bindings=unicasts(source, *targets))
    assert "last error" not in lonform("status")
    assert set(bench.reached(source)) == {source, *targets}
    if entries:
        repair(bench, small, (UPDATE_ADDRESS, f"{entries - 1:02x} {STRAY_GROUP}"))
        assert set(bench.reached(source)) == {source, *targets}


def test_an_alias_and_entries_above_15_are_read_repaired_and_deliver(any_bench):
    bench = any_bench
    large, *others = bench.having("19 address entries or more", lambda sizes: sizes.addresses > 18)
    nodes, last = bench.nodes(), bench.sizes[large].addresses - 1
    nodes[large]["keep"] = [f"address#{index}" for index in range(15)]
    bench.converge(nodes=nodes, bindings=unicasts(large, *others))
    output, alias = bench.ask_expanded(large, "12 0003"), bench.ask_expanded(large, "14 0000")
    used = [entry[3] & 0xF0 | entry[2] & 0x0F for entry in (output, alias)]
    assert min(used) > 15
    assert int.from_bytes(alias[4:]) == 3
    assert bench.reached(large) == "abc"

    damage = [(EXPANDED, "13 0000 7fff0ff0ffff"), (UPDATE_ADDRESS, f"{used[0]:02x} 0000000000")]
    bench.send({large: damage})
    assert bench.reached(large) == large
    repair(bench, large, (UPDATE_ADDRESS, f"{last:02x} {STRAY_GROUP}"))
    assert is_unused(bench, large, last)
    assert bench.reached(large) == "abc"

    bench.converge(nodes=nodes)
    unbound = bench.ask_expanded(large, "12 0003")
    assert (unbound[2] & 0x0F, unbound[3] & 0xF0) == (0x0F, 0xF0)  # and not entry 15
