import pytest

from lonform.errors import Severity
from lonform.netlinx.system import NetlinxSystem
from tests.netlinx.support import build, ip, masters, messages, system_of

DIRECT = {"route_mode": "direct"}
RING = {"m1": {"urls": "m2"}, "m2": {"urls": "m3"}, "m3": {"urls": "m1"}}
LOGIN = {"user": "admin", "password": {"env": "PASSWORD"}}


def hosts(count):
    return [{"host": f"panel-{n}"} for n in range(count)]


@pytest.mark.parametrize(
    ("overrides", "keys", "expected"),
    [
        ({"m3": {"system": 1}}, {}, "m1 and m3 have the same system number, 1"),
        ({"m3": {"address": "192.000.002.001"}}, {}, "m1 and m3 have the same address, 192.0.2.1"),
        ({"m3": {"console": f"TELNET://{ip(1)}"}}, {}, "m1 and m3 have the same console"),
        ({"m1": {"urls": "m1"}}, {}, "m1 lists itself"),
        ({"m1": {"urls": ["m2", {"host": ip(2)}]}}, {}, "m1 lists m2 twice"),
        ({"m1": {"urls": "m2", **DIRECT}, "m2": {"urls": "m1", **DIRECT}}, {}, "list each other"),
        (RING, {}, "normal mode: m1 - m2 - m3 - m1"),
        ({"m1": {"urls": "m9"}}, {}, "there is no master named 'm9'"),
        ({}, {"must_reach": [["m1", "m9"]]}, "there is no master named 'm9'"),
        ({}, {"topology": {"shape": "star", "hub": "m9"}}, "there is no master named 'm9'"),
        ({}, {"topology": {"shape": "star", "hub": "m3", "masters": ["m1", "m2"]}}, "not among"),
        ({}, {"topology": {"shape": "chain", "masters": ["m1", "m2", "m1"]}}, "listed twice"),
        ({"m2": {"route_mode": "normal"}}, {"topology": {"shape": "cascade"}}, "needs direct"),
        (
            {"m1": {"urls": "m2"}, "m2": {"address": None, "console": "telnet://localhost"}},
            {},
            "m1 dials m2, which has no address",
        ),
        ({"m1": {"urls": hosts(201)}}, {}, "m1 needs 201 URL entries"),
        (
            {"m1": {"urls": "m2"}, "m2": {"devices": 190, "program_sockets": 35}},
            {},
            "m2 needs 201 ICSP connections",
        ),
        (
            {"m1": {"urls": "m2"}, "m2": {"devices": 50, "connection_limit": 50}},
            {},
            "m2 needs 51 ICSP connections, and has 50",
        ),
        ({}, {"must_reach": [["m1", "m3"]]}, "m1 cannot reach m3: no chain of links joins them"),
    ],
)
def test_error_names_the_masters_and_a_line(overrides, keys, expected):
    found = system_of(masters(3, **overrides), **keys).check()
    [error] = [each for each in found if each.severity is Severity.ERROR]
    assert expected in error.message
    assert error.position.line > 2


@pytest.mark.parametrize(
    "overrides",
    [
        {"m1": {"urls": hosts(200)}},
        {"m1": {"urls": "m2"}, "m2": {"devices": 189, "program_sockets": 35}},
        {"m1": {"system": 65535}},
        RING | {"m2": {"urls": "m3", **DIRECT}},
    ],
)
def test_what_is_just_within_the_rules(overrides):
    assert messages(system_of(masters(3, **overrides))) == []


@pytest.mark.parametrize("direct", ["m1", "m2", "m3"])
def test_direct_mode_anywhere_on_a_path_of_two_hops_cuts_it(direct):
    keys = {"topology": {"shape": "chain"}, "must_reach": [["m1", "m2", "m3"]]}
    [message] = messages(system_of(masters(3, **{direct: DIRECT}), **keys))
    assert message.startswith("m1 cannot reach m3")
    assert f"direct mode on {direct} " in message


def test_route_leads_around_a_direct_master():
    square = masters(4, m2=DIRECT, m4={"urls": "m1"})
    assert messages(system_of(square, topology={"shape": "chain"}, must_reach=[["m1", "m3"]])) == []


def test_ring_through_an_undeclared_peer_is_a_warning():
    shared = {"host": "old-master"}
    system = system_of(masters(2, m1={"urls": ["m2", shared]}, m2={"urls": [shared]}))
    assert messages(system) == []
    assert "if the undeclared peer" in messages(system, Severity.WARNING)[0]


@pytest.mark.parametrize(
    "master",
    [
        {"system": 0},
        {"system": 65536},
        {"address": "192.0.2.1\rreboot"},
        {"address": "192.0.2.1:1319"},
        {"address": "192.0.2.300"},
        {"address": None},
        {"urls": [{"host": "a'); REBOOT(0)"}]},
        {"urls": [{"host": "a" * 129}]},
        {"urls": [{"host": "a", "master": "m2"}]},
        {"urls": [{"host": "a", "login": LOGIN | {"user": "u" * 21}}]},
        {"login": LOGIN | {"user": "admin\rreboot"}},
        {"console": "telnet://admin:hunter2@localhost"},
        {"console": "ssh://localhost"},
        {"console": "telnet://localhost:99999"},
        {"console": "telnet://localhost", "serial": {"port": "COM1"}},
        {"serial": {"port": "spy://COM1?file=log"}},
        {"host_key": "SHA256:abc"},
        {"dialogue": {"edit_command": "set url\nreboot"}},
        {"dialogue": {"ask_host": "("}},
        {"dialogue": {"ask_password": ".*"}},
        {"dialogue": {"entry": "Entry"}},
    ],
)
def test_bad_value_is_refused_once_and_shows_no_password(master):
    document, model, diagnostics = build({"masters": masters(2, m1=master, m2={"urls": "m1"})})
    assert len(diagnostics) == 1
    assert "hunter2" not in str(diagnostics[0])
    assert model is None or NetlinxSystem(model, document.source).check() == []


def test_protected_masters():
    assert system_of(masters(2, m2={"protect": True})).protected() == {"netlinx.master.m2"}
