import pytest

from tests.linet.support import check

HEAD = "linet:\n  controllers:\n    hall:\n      serial: {port: COM9}\n      frame_length: 100\n"


def problems(*groups):
    text = HEAD + "      groups:\n" + "".join(f"        {group}\n" for group in groups)
    return [f"{each.position.line} {each.severity}: {each}" for each in check(text)[1]]


@pytest.mark.parametrize(
    ("group", "severity", "message"),
    [
        ("{id: 0, type: toggle}", "error", "a group ID is from 1 to 200"),
        ("{id: 201, type: toggle}", "error", "a group ID is from 1 to 200"),
        ("{id: 1, type: toggle}", "error", "groups 'all' and 'b' both have ID 1"),
        ("{id: 2, type: dimer}", "error", "Did you mean 'dimmer'?"),
        ("{id: 2, type: toggle, nodes: [1]}", "error", "node 1 is in two groups, 'all' and 'b'"),
        ("{id: 2, type: toggle, nodes: [2, 2]}", "error", "node 2 is listed twice"),
        ("{id: 2, type: toggle, nodes: [0]}", "warning", "outside the usual 1 to 200"),
        ("{id: 2, type: toggle, nodes: 101}", "warning", "frame of length 100"),
        ("{id: 2, type: toggle, master_on: al}", "error", "Did you mean 'all'?"),
        ("{id: 2, type: toggle, master_on: 1}", "error", "Did you mean 'all'?"),
        ("{id: 2, type: toggle, master_on: b}", "error", "'b' is its own master"),
        ("{id: 2, type: toggle, master_off: all}", "warning", "master_off alone"),
        ("{id: 2, type: toggle, delay: 5}", "error", "'delay' is only for xdelay"),
        ("{id: 2, type: xdelay, setpoint: 5}", "error", "'setpoint' is only for control"),
        ("{id: 2, type: xdelay, delay: 65536}", "error", "from 0 to 65535"),
        ("{id: 2, type: control, setpoint: 4096}", "error", "from 0 to 4095"),
        ("{id: 2, type: data12, value: 0xFFFF}", "error", "from 0 to 4095"),
        ("{id: 2, type: dimmer, value: 2}", "error", "on or off"),
        ("{id: 2, type: AD/STATE, value: on}", "error", "cannot be written and read back"),
        ("{id: 2, type: xdelay, value: 1}", "error", "cannot be written and read back"),
        ("{id: 2, type: none, nodes: [2]}", "error", "has type none"),
    ],
)
def test_each_fault_is_reported_once_at_its_line(group, severity, message):
    (problem,) = problems("all: {id: 1, type: toggle, nodes: [1]}", f"b: {group}")
    assert problem.startswith(f"8 {severity}")
    assert message in problem


def test_a_cycle_through_both_kinds_of_master_is_named():
    (problem,) = problems(
        "a: {id: 1, type: toggle, master_on: b}",
        "b: {id: 2, type: toggle, master_on: d, master_off: c}",
        "c: {id: 3, type: toggle, master_on: a}",
        "d: {id: 4, type: toggle}",
    )
    assert "a → b → c → a" in problem


def test_a_broken_master_is_not_also_reported_as_undefined():
    assert len(problems("a: {id: 0, type: toggle}", "b: {id: 2, type: toggle, master_on: a}")) == 1


def test_more_than_200_nodes_are_refused():
    found = problems(f"a: {{id: 1, type: toggle, nodes: {list(range(201))}}}")
    assert "201 nodes are declared" in found[-1]


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        ("a: {}", "cannot be reached"),
        ("a: {udp: 127.0.0.1}", "expected a host and a port"),
        ("a: {udp: '255.255.255.255:1313'}", "not a broadcast"),
        ("a: {serial: {port: 'spy://COM1?file=x'}}", "expected a device, socket://"),
        ("a: {serial: {port: COM1}, keep: [n 1 1]}", "'keep' needs 'groups'"),
        ("a: {serial: {port: COM1}, groups: {}, keep: [INIT]}", "expected a g, m1"),
        ('a: {serial: {port: COM1}, groups: {}, keep: ["n 1 1\\rINIT"]}', "takes two numbers"),
        ("a: {serial: {port: COM1}}, b: {serial: {port: com1}}", "'a' and 'b' are both at"),
    ],
)
def test_connection_details_are_checked(controllers, message):
    found = check(f"linet: {{controllers: {{{controllers}}}}}")[1]
    assert message in str(found[0])
