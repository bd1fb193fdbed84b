"""Real devices that are locked by the extended command set. See rig.py.

Entries beyond 255 need a device with 300 address entries.
"""

from pathlib import Path

import pytest

from lonform.errors import Refused
from lonform.lon.procedures.reading import read_node
from tests.bench.rig import (
    ECS,
    NVI_SWITCH,
    NVO_SWITCH,
    QUERY_DOMAIN,
    UPDATE_ADDRESS,
    UPDATE_NV,
    document,
    installed_at,
    lonform,
    needs_bench,
)

pytestmark = needs_bench

LOCK = (ECS, "81 02 0000 80 000000000000")


def lights(source, *targets):
    to = [f"{name}.nviSwitch" for name in targets]
    return {"lights": {"from": f"{source}.nvoSwitch", "to": to, "addressing": "unicast"}}


def is_locked(bench, name):
    try:
        bench.ask(name, QUERY_DOMAIN, 0)
    except Refused:
        return True
    return False


def command_sets():
    return [row.get("command_set") for row in document("status")["devices"]]


@pytest.fixture
def bench(bench):
    async def all_have_ecs(network):
        nodes = [await read_node(network, bench.device(network, name)) for name in "abc"]
        return all(node.has_ecs for node in nodes)

    if not bench.on_the_wire(all_have_ecs):
        pytest.skip("a device of the bench lacks the extended command set")
    yield bench
    bench.converge(nodes=bench.nodes(state="absent", command_set="classic"))
    assert not any(is_locked(bench, name) for name in "abc")


def test_a_site_bound_by_ecs_is_imported_rebound_unlocked_and_restored(bench):
    """Both a and b send to c with one selector, and c takes it from a alone."""
    to_c = (UPDATE_ADDRESS, "02 01 03 23 05 01"), (UPDATE_NV, f"{NVO_SWITCH:02x} 4123 02")
    only_from_a = [
        (ECS, "25 03 0002 01 01 23 05 01 0000"),
        (ECS, f"25 05 {NVI_SWITCH:04x} 0123 00 03 0002 ffff"),
    ]
    to_c_by_ecs = [
        (ECS, "25 03 0004 01 03 23 05 01 0000"),
        (ECS, f"25 05 {NVO_SWITCH:04x} 4123 00 00 0004 ffff"),
    ]
    bench.send(
        {
            "a": installed_at(1, 1, *to_c_by_ecs),
            "b": installed_at(1, 2),
            "c": installed_at(1, 3, *only_from_a),
        }
    )
    assert [is_locked(bench, name) for name in "abc"] == [True, False, True]
    lonform("import", "wire.yaml", "--out", "imported.yaml")
    lonform("plan", "imported.yaml", "--detailed-exitcode")
    assert "nviSwitch" in Path("imported.yaml").read_text()

    bench.write(nodes=bench.nodes(), bindings=lights("a", "c"))
    lonform("drift")
    assert bench.reached("a") == "ac"
    bench.send({"b": to_c})
    assert (bench.reached("b"), bench.reached("c")) == ("b", "c")

    backup = bench.converge(nodes=bench.nodes(), bindings=lights("c", "a", "b"))["backup"]
    assert (bench.reached("c"), bench.reached("a")) == ("abc", "a")
    assert command_sets() == ["extended", None, "extended"]

    bench.write(nodes=bench.nodes(command_set="classic"), bindings=lights("c", "a", "b"))
    lonform("apply", "--yes", expect=1)
    bench.converge(nodes=bench.nodes(command_set="classic"), bindings=lights("c", "a", "b"))
    assert not any(is_locked(bench, name) for name in "abc")
    assert bench.reached("c") == "abc"

    lonform("restore", backup, "--yes", "--allow-destroy")
    assert [is_locked(bench, name) for name in "abc"] == [False, False, True]
    assert (bench.reached("a"), bench.reached("b")) == ("ac", "b")


def test_a_locked_device_is_moved_given_a_new_key_and_unlocked_under_authentication(bench):
    def converge(key, previous=None, **keys):
        bench.domain |= {"key": {"env": key}}
        bench.domain |= {"previous_key": {"env": previous}} if previous else {}
        nodes = bench.nodes(authenticate=True)
        nodes["a"] |= keys
        bindings = lights("a", "b")
        bindings["lights"]["authenticate"] = True
        bench.converge(nodes=nodes, bindings=bindings)
        bench.write("wire.yaml")
        assert bench.reached("a") == "ab"

    bench.send({"a": installed_at(1, 1, LOCK)})
    converge("FIRST_KEY")
    converge("SECOND_KEY", "FIRST_KEY", address="1/9")
    assert command_sets() == ["extended", None, None]
    converge("SECOND_KEY", command_set="classic")
    assert command_sets() == [None] * 3


def test_an_address_entry_beyond_255_locks_the_device_and_delivers(bench):
    large, first, second = bench.having("300 address entries", lambda s: s.addresses == 255)
    nodes = bench.nodes()
    bench.converge(nodes=nodes, bindings=lights(large, first))
    assert not is_locked(bench, large)
    nodes[large]["keep"] = [f"address#{index}" for index in range(290)]
    result = bench.converge(nodes=nodes, bindings=lights(large, first, second))
    assert "lock it by ECS" in str(result) and is_locked(bench, large)
    request = bytes.fromhex("26 03 00ff")  # the first address entry in use from 255 on
    listed = bench.on_the_wire(lambda net: bench.device(net, large).request(ECS, request))
    assert int.from_bytes(listed[:2]) == 290
    assert bench.reached(large) == "abc"
