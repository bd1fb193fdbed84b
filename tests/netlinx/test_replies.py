from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import Malformed
from lonform.netlinx.console import replies
from lonform.netlinx.console.screen import Screen
from lonform.netlinx.dialogue import Dialogue, says
from lonform.netlinx.observed import Origin

QUICK = settings(max_examples=60, derandomize=True, deadline=None, database=None)
DIALOGUE = Dialogue()

SHOW_ROUTE = """Route Data:
System Route Metric PhyAddress
--------------------------------
   4      4      1      TCP Socket=16 IP=192.168.12.80 Index=1
-> 5      5      0      AxLink
   9      4      Dead
   111    106    2      TCP Socket=19 IP=192.168.12.106 Index=2""".splitlines()
SHOW_DEVICE = """Local devices for system #12 (This System)
Device (ID)Model                 (ID)Mfg                    FWID  Version
00000  (00351)NI Master          (00001)AMX LLC             00845 v4.2.379
       (PID=0:OID=0) Serial='2105X',0             Failed Pings=0
05001  (00286)NI-3100            (00001)AMX LLC             00383 v1.30.8
       (PID=0:OID=0) Serial='other',0""".splitlines()
SHOW_URL = [
    "The following URLs exist in the URL connection list",
    "->Entry 0-192.168.001.002:1319 IP=192.168.1.2 State=Connected",
    "  entry 1 - NetLinx-Temp.example : 1320  IP=0.0.0.0 state = Disconnected",
    "  Entry 2-192.0.2.7:1319 (temporary)",
]


def test_show_route():
    table = replies.parse_show_route(SHOW_ROUTE)
    assert (table.system, table.route_mode) == (5, "normal")
    assert [(r.system, r.via, r.metric, r.ip) for r in table.routes] == [
        (4, 4, 1, "192.168.12.80"),
        (9, 4, 16, None),
        (111, 106, 2, "192.168.12.106"),
    ]
    assert (
        replies.parse_show_route([*SHOW_ROUTE, "DIRECT CONNECT ONLY MODE"]).route_mode == "direct"
    )


def test_show_device_describes_the_master_and_no_other_device():
    assert replies.parse_show_device(SHOW_DEVICE) == (12, "4.2.379", "2105X", None)
    with pytest.raises(Malformed):
        replies.parse_show_device(SHOW_DEVICE[:2] + SHOW_DEVICE[4:])


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("2105X", "2105X"),
        ("2105X,0", "2105X"),
        ("210500,0,0,0", "210500"),
        ("'2105 X',0", "2105 X"),
        *((blank, None) for blank in ("'N/A'", "''", "", "0,0,0,0", "'0000000000000000'")),
    ],
)
def test_serial_number_needs_no_quotes_and_a_placeholder_is_none(printed, expected):
    address = "       Physical Address=IP 192.0.2.1:1319 (00:60:9F:01:02:03)"
    lines = [*SHOW_DEVICE[:3], f"       (PID=0:OID=0) Serial={printed}     Failed Pings=0", address]
    assert replies.parse_show_device(lines + SHOW_DEVICE[4:])[2:] == (expected, "00:60:9f:01:02:03")


@pytest.mark.parametrize("line", ["IP Address   10.0.0.5", "  IPv4 Address  010.0.0.5"])
def test_get_ip(line):
    assert replies.parse_get_ip(["Gateway IP  10.0.0.1", line]) == "10.0.0.5"


def test_url_list():
    entries = replies.parse_url_list(SHOW_URL, DIALOGUE)
    assert [(e.host, e.port, e.ip, e.connected, e.origin) for e in entries] == [
        ("192.168.1.2", 1319, "192.168.1.2", True, Origin.STORED),
        ("netlinx-temp.example", 1320, None, False, Origin.STORED),
        ("192.0.2.7", 1319, None, None, Origin.TEMPORARY),
    ]


@pytest.mark.parametrize(
    "lines",
    [
        [],
        ["Invalid command"],
        SHOW_URL[:1],
        [*SHOW_URL, "3) 192.0.2.8 port 1319"],
        [*SHOW_URL, "No URLs"],
        SHOW_URL[:2] + SHOW_URL[3:],
    ],
)
def test_list_that_is_not_wholly_understood_is_not_a_list(lines):
    with pytest.raises(replies.UnrecognisedList):
        replies.parse_url_list(lines, DIALOGUE)


@pytest.mark.parametrize(
    "question", ["Delete all URLs? ->", "Type Y to erase the URL list ->", "Login : ", "Reboot? ->"]
)
def test_loose_patterns_answer_no_other_question(question):
    patterns = [value for key, value in DIALOGUE if key.startswith("ask_")]
    assert not any(says(pattern, question) for pattern in patterns)


@QUICK
@given(
    st.lists(
        st.tuples(st.from_regex(r"[a-z][a-z0-9.-]{0,9}", fullmatch=True), st.integers(1, 65535))
    )
)
def test_any_list_is_read_back(urls):
    lines = [f"Entry {n}-{host}:{port} State=Connected" for n, (host, port) in enumerate(urls)]
    entries = replies.parse_url_list(lines or ["No URLs"], DIALOGUE)
    assert [(entry.host, entry.port) for entry in entries] == urls


@QUICK
@given(
    st.lists(st.sampled_from(SHOW_ROUTE + SHOW_DEVICE + SHOW_URL)), st.text(), st.integers(0, 60)
)
def test_only_our_own_errors_come_out(lines, noise, place):
    lines = [line[:place] + noise + line[place + 1 :] for line in lines[:2]] + lines[2:]
    for parse in (
        replies.parse_show_device,
        replies.parse_show_route,
        replies.parse_get_ip,
        lambda text: replies.parse_url_list(text, DIALOGUE),
    ):
        with suppress(Malformed):
            parse(lines)


def screen_of(*chunks):
    screen = Screen()
    for chunk in chunks:
        screen.feed(chunk)
    return screen.lines, screen.last_line


def test_negotiation_and_control_codes_are_dropped_wherever_they_are():
    data = b"\xff\xfb\x01\r\nWel\xff\xfa\x18\x01\xff\xf0come\x1b[0m\r\0\r\n\x07>"
    assert screen_of(*(bytes([byte]) for byte in data)) == (["", "Welcome"], ">")


@QUICK
@given(st.binary(), st.integers(0, 20))
def test_screen_does_not_depend_on_how_bytes_are_split(data, cut):
    assert screen_of(data[:cut], data[cut:]) == screen_of(data)
