import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.manifest.loader import parse_text
from lonform.manifest.types import Endpoint
from lonform.manifest.writer import to_yaml
from tests.manifest.sample import Bus, Mode, Root, build, device, tree


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("id", "050012345678", "050012345678"),
        ("mode", "Soft-OFFLINE", Mode.SOFT_OFFLINE),
        ("mode", "", Mode.ONLINE),
        ("locked", "Yes", True),
        ("locked", "off", False),
        ("share", "1e-1", 0.1),
        ("to", "x", ["x"]),
        ("to", "[x, 1]", ["x", "1"]),
        ("udp", "'[::1]:1313'", Endpoint("::1", 1313)),
    ],
)
def test_the_field_gives_the_text_its_type(key, text, expected):
    assert getattr(device(f"{key}: {text} "), key) == expected


def test_leading_zeros_are_decimal():
    peers = device("peers: [{host: h, port: 010}, {host: h, port: 0x1F}]").peers
    assert [peer.port for peer in peers] == [10, 31]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("a: {slot: 128}", "15: error: bus.devices.a.slot: must be at most 127"),
        ("a: {slot: 1.5}", "15: error: bus.devices.a.slot: expected a whole number"),
        ("a: {slot: }", "5: error: bus.devices.a: 'slot' is missing"),
        ("a:", "5: error: bus.devices.a: 'slot' is missing"),
        ("a: {slto: 1}", "9: error: bus.devices.a: unknown key 'slto'. Did you mean 'slot'?"),
        (
            "a: {slot:1}",
            "9: error: bus.devices.a: 'slot' needs a colon and a space before its value",
        ),
        ("a: [1]", "5: error: bus.devices.a: expected keys and values, but found a list"),
        ("a.b: {slot: 1}", "5: error: bus.devices.a.b: a name cannot hold '.'; use '-' or '_'"),
        (
            "a: {slot: 1, share: nan}",
            "25: error: bus.devices.a.share: expected a number, such as 21.5",
        ),
        (
            "a: {slot: 1, mode: onlin}",
            "24: error: bus.devices.a.mode: expected one of online, soft-offline. "
            "Did you mean 'online'?",
        ),
        (
            "a: {slot: 1, peers: [{host: h, prot: 1}]}",
            "36: error: bus.devices.a.peers[0]: unknown key 'prot'. Did you mean 'port'?",
        ),
        (
            "a: {slot: 1, to: {x: y}}",
            "18: error: bus.devices.a.to: expected a single value, but found keys and values",
        ),
    ],
)
def test_one_fault_gives_one_message(entry, expected):
    assert build(f"bus:\n  devices:\n    {entry}\n")[1] == [f"site.yaml:3:{expected}"]


def test_broken_entries_are_dropped_and_the_rest_is_built():
    document = parse_text(
        "bus:\n  link: {port: x}\n  pairs: [[a, b], [c.d]]\n  devices:\n"
        "    bad: {slot: 0, mode: up}\n    good: {slot: 2}\n    typo: {slto: 3}\n"
    )
    model, problems = document.build(Root)
    assert [problem.position.line for problem in problems] == [2, 3, 5, 5, 7]
    assert {name: found.slot for name, found in model.bus.devices.items()} == {"good": 2, "typo": 3}
    assert document.source.was_dropped(("bus", "devices", "bad"))
    assert document.source.was_dropped(("bus", "link", "baud"))
    assert not document.source.was_dropped(("bus", "devices", "good"))


def test_a_fault_in_an_anchor_is_reported_once():
    model, problems = build("bus:\n  devices:\n    a: &a {slot: 0}\n    b: *a\n    c: {<<: *a}\n")
    assert len(problems) == 1
    assert model.bus.devices == {}


def test_a_part_can_be_built_alone():
    model, problems = parse_text("bus: {devices: {a: {slot: 0}}}").build(Bus, ("bus",))
    assert (model, str(problems[0].position)) == (Bus(), "site.yaml:1:27")
    assert parse_text("site: a").build(Bus, ("bus",)) == (Bus(), [])


def test_a_flood_of_problems_is_cut_short():
    problems = build("".join(f"k{n}: 1\n" for n in range(600)))[1]
    assert len(problems) == 501
    assert "more than 500 problems" in problems[-1]


@pytest.mark.parametrize(
    "field",
    [
        *[
            "key: hunter2",
            "key: {hunter2}",
            "key: [hunter2]",
            "key: {value: hunter2}",
            "kye: hunter2",
        ],
        *["key:hunter2", "key hunter2", "key=hunter2", "key: {env: A, file: hunter2}"],
    ],
)
def test_an_inline_secret_is_refused_and_never_shown(field):
    document = parse_text(f"bus: {{devices: {{a: {{slot: 1, {field}}}}}}}")
    problems = document.build(Root)[1]
    assert len(problems) == 1
    assert "hunter2" not in str(problems[0])
    if field.startswith("key: "):
        assert "hunter2" not in document.render(Root)


def test_rendering_gives_the_same_document_without_anchors():
    text = "vars: {d: &d {slot: 010}}\nbus: {devices: {no: {<<: *d, key: {env: K}, locked: true}}}"
    rendered = parse_text(text).render(Root)
    assert tree(rendered) == tree(text)
    assert "*d" not in rendered


WORDS = st.sampled_from(
    [*Root.model_fields, *Bus.model_fields, "slot", "peers", "host", "slto", "1"]
)
VALUES = st.recursive(
    WORDS | st.none(), lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner)
)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(VALUES, VALUES)
def test_whatever_is_wrong_the_sound_entries_are_still_built(first, second):
    model, _ = build(to_yaml({"bus": {"devices": {"a": first, "b": {"slot": 7}}, "link": second}}))
    assert model.bus.devices["b"].slot == 7
