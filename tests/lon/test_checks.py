"""What `validate` says of a `lon` section, each at its line and column."""

import re

import pytest

from tests.lon.building import binding, problems_of, section


def changed(path, value):
    lon = section(bindings={"x": "a.nvoA > b.nviA"})
    *parents, key = path.split("/")
    holder = lon
    for parent in parents:
        holder = holder[int(parent) if isinstance(holder, list) else parent]
    holder[key] = value
    return lon


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("nodes/b/address", "1/1", "duplicate address 1/1: it already belongs to node 'a'"),
        ("nodes/b/address", "1/127", "already belongs to lonform"),
        ("nodes/b/neuron_id", "05:aa:00:00:00:01", "duplicate Neuron ID"),
        ("nodes/b/type", "bux", "Did you mean 'box'?"),
        ("nodes/b/domain", "mian", "Did you mean 'main'?"),
        ("nodes/b/keep", ["nviA"], "listed under the node's 'keep'"),
        ("nodes/b/state", "absent", "is declared absent"),
        ("nodes/b/authenticate", True, "key"),
        ("bindings/x/to", "b.nviAA", "Did you mean 'nviA'?"),
        ("bindings/x/to", "bb.nviA", "Did you mean 'b'?"),
        ("bindings/x/to", "b.#9", "It has 6"),
        ("bindings/x/to", "b", "is not node.nv"),
        ("bindings/x/to", "b.nvoA", "is an output"),
        ("bindings/x/from", "a.nviA", "is an input"),
        ("bindings/x/addressing", "broadcast", "a broadcast cannot be acknowledged"),
        ("bindings/x/authenticate", True, "has no key"),
        ("bindings/y", binding("a.nvoA > b.nviA"), "already reaches b.nviA in 'x'"),
        ("types/box/nvs/3/type", "SNVT_temp_p", "type mismatch"),
        ("types/box/nvs/3/type", "SNVT_swich", "Did you mean 'SNVT_switch'?"),
        ("types/box/nvs/3/length", 3, "is 2 bytes long, not 3"),
        ("types/box/nvs/0/polled", True, "never polls"),
        ("types/other", {"xif": "missing.xif"}, "there is no such file"),
    ],
)
def test_a_mistake_is_reported_once_with_its_place(path, value, message):
    [problem] = problems_of(changed(path, value))
    assert re.match(r"site\.yaml:\d+:\d+: error: ", problem)
    assert message in problem


def test_nvs_without_a_standard_type_must_agree_in_length():
    lon = changed("types/box/nvs/3/type", None)
    lon["types"]["box"]["nvs"][3]["length"] = 4
    assert "length mismatch: a.nvoA has 2 bytes and b.nviA has 4" in problems_of(lon)[0]


def test_a_domain_holds_more_connections_than_selectors_and_groups():
    """1,250 nodes: 12,500 unicasts, and 312 multicasts that must each be a group."""
    nvs = [
        {"name": f"{prefix}{n}", "direction": direction, "length": 1}
        for prefix, direction in (("o", "output"), ("i", "input"))
        for n in range(11)
    ]
    count = 1250
    bindings = {
        f"u{n}-{k}": f"n{n}.o{k} > n{(n + 1) % count}.i{k}" for n in range(count) for k in range(10)
    }
    for n in range(0, count - 2, 4):
        ends = f"n{n}.o10 > n{n + 1}.i10 n{n + 2}.i10"
        bindings[f"g{n}"] = binding(ends, addressing="group")
    assert problems_of(section(" ".join(f"n{n}" for n in range(count)), bindings, nvs=nvs)) == []
