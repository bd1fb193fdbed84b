from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import InvalidInput
from lonform.lon.device.makers.binary_resources import read_binary_set
from lonform.lon.device.makers.type_trees import (
    Array,
    BitField,
    Choice,
    Definition,
    Definitions,
    EnumerationDefinition,
    Reference,
    Scalar,
    Structure,
    Unreadable,
)
from lonform.lon.device.resource_set import Member, Profile, TypeReference
from tests.lon.device.binary_sets import FORMATS, binary_set, language_file, resealed

PROGRAM_ID = bytes.fromhex("9FFFFE0102030405")
FLOW = Scalar("u", 16, Decimal("0.5"), -10, 0, 2000, unit="liters/second")
SETUP = Structure(
    (
        ("mode", Choice(TypeReference(6, 1), -1, 1)),
        ("reverse", BitField(0, Scalar("u", 1))),
        ("trim", BitField(1, Scalar("s", 7, minimum=-20, maximum=20, unit="%"))),
        ("flows", Array(FLOW, 2)),
        ("either", Structure((("gain", Scalar("f", 32)), ("sum", Scalar("s", 32))), True)),
        ("setpoint", Reference(TypeReference(0, 105))),
    )
)
MEMBERS = {1: Member("nvoFlow", TypeReference(6, 1)), 2: Member("nvoSetup", TypeReference(6, 2))}
BOX = Definitions(
    "box.typ",
    PROGRAM_ID,
    6,
    (1, 2),
    [Definition(1, "UNVT_flow", 2, FLOW), Definition(2, "UNVT_setup", 12, SETUP)],
    [
        Definition(1, "UCPTflow", 2, Reference(TypeReference(6, 1)), b"\0\x64", b"\0\1", b"\1\0"),
        Definition(2, "UCPTlimit", None, None),
    ],
    [EnumerationDefinition(1, "mode_t", {-1: "MODE_NUL", 0: "MODE_OFF", 1: "MODE_ON"})],
    [Profile(20000, "UFPTbox", MEMBERS, principal=2)],
)


def read(files, *others):
    return read_binary_set("box.typ", files, others)


def with_nv_types(*definitions):
    return replace(BOX, nv_types=list(definitions))


@st.composite
def numbers(draw, widths):
    kind, bits = draw(st.sampled_from("us")), draw(widths)
    lowest = -(1 << bits - 1) * (kind == "s")
    raw = st.none() | st.integers(lowest, lowest + (1 << bits) - 1)
    scale = Decimal(draw(st.integers(1, 500))).scaleb(draw(st.integers(-7, 3)))
    offset, unit = draw(st.integers(-3000, 3000)), draw(st.sampled_from(["", "Pa", "µs", "m³/h"]))
    return Scalar(kind, bits, scale, offset, draw(raw), draw(raw), draw(raw), unit)


NAMES = st.text("abZ_", min_size=1, max_size=6)
TARGETS = st.builds(TypeReference, st.integers(0, 6), st.integers(1, 0xFFFF), st.just(""))
BITS = numbers(st.integers(1, 8)).map(lambda value: replace(value, invalid=None))
TREES = st.recursive(
    numbers(st.sampled_from([8, 16, 32, 64]))
    | st.sampled_from([Scalar("f", 32), Scalar("f", 64), Scalar("u", 8, is_character=True)])
    | st.builds(BitField, st.integers(0, 7), BITS)
    | st.builds(Choice, TARGETS, st.none() | st.integers(-128, 127), st.integers(-128, 127))
    | st.builds(Reference, TARGETS),
    lambda trees: (
        st.builds(Array, trees, st.integers(1, 0xFFFF))
        | st.builds(
            Structure, st.lists(st.tuples(NAMES, trees), max_size=4).map(tuple), st.booleans()
        )
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("formats", FORMATS, ids=str)
def test_every_format_gives_what_was_written(formats):
    assert read(binary_set(BOX, formats)) == BOX


@settings(max_examples=40)
@given(TREES, st.binary(min_size=1, max_size=9), st.sampled_from(FORMATS[1:]))
def test_any_tree_is_read_back_and_the_default_after_it(tree, default, formats):
    part = replace(BOX, property_types=[Definition(1, "UCPTany", len(default), tree, default)])
    assert read(binary_set(part, formats)) == part


def test_members_keep_their_numbers_and_the_principal_is_found_by_its_place():
    members = {22: MEMBERS[1], 7: MEMBERS[2]}
    part = replace(BOX, profiles=[Profile(8010, "UFPTvav", members, 7, extends_standard=True)])
    assert read(binary_set(part)) == part


def test_what_an_editor_has_deleted_is_left_out():
    kept = Definition(3, "UNVT_kept", 2, FLOW)
    part = with_nv_types(Definition(1, "UNVT_old~", 2, FLOW), kept)
    part.profiles = [*BOX.profiles, Profile(20000, "UFPTold~", {})]
    assert read(binary_set(part)) == with_nv_types(kept)


@pytest.mark.parametrize(("stored", "unit"), [("øC", "C"), ("Delta °F.\t", "Delta F"), ("°", "°")])
def test_a_unit_is_as_the_xml_report_gives_it(stored, unit):
    files = binary_set(with_nv_types(Definition(1, "UNVT_t", 2, replace(FLOW, unit=stored))))
    assert read(files).nv_types[0].tree.unit == unit


def test_units_are_english_where_there_is_a_choice():
    files = binary_set(BOX) | {".deu": language_file(BOX, ["Liter/Sekunde"])}
    assert read(files).nv_types[0].tree.unit == "liters/second"
    del files[".enu"]
    assert read(files).nv_types[0].tree.unit == "Liter/Sekunde"
    del files[".deu"]
    assert read(files).nv_types[0].tree == replace(FLOW, unit="")


@pytest.mark.parametrize(("reference", "unit"), [(b"\3\0\0\1", "cfm"), (b"\0\0\0\x2b", "seconds")])
def test_a_unit_may_come_from_a_wider_scope(reference, unit):
    files = binary_set(BOX)
    own = b"_flow" + bytes(8) + b"\6\0\0\1"
    files[".typ"] = resealed(files[".typ"].replace(own, own[:-4] + reference))
    wider = replace(BOX, scope=3, program_id=bytes.fromhex("8FFFFE0000000000"))
    strangers = replace(wider, program_id=bytes.fromhex("8FFFFD0000000000"))
    others = b"URES", language_file(strangers, ["lux"]), language_file(wider, ["cfm"])
    assert read(files, *others).nv_types[0].tree.unit == unit


def test_a_type_that_cannot_be_understood_costs_no_other():
    deep = FLOW
    for _ in range(40):
        deep = Array(deep, 1)
    part = with_nv_types(
        Definition(1, "UNVT_deep", 2, deep),
        Definition(2, "UNVT_huge", 2, replace(FLOW, scale=Decimal("1e999"))),
        Definition(3, "UNVT_\x1b[2J", 2, FLOW),
        Definition(4, "UNVT_flow", 2, FLOW),
    )
    found = read(binary_set(part))
    assert [each.tree for each in found.nv_types] == [
        Unreadable("it is nested more than 32 deep"),
        Unreadable("it has the exponent 999"),
        FLOW,
    ]
    assert found.problems == [
        r"box.typ: entry 3 is left out, since it has 'UNVT_\x1b[2J' as a name"
    ]


@pytest.mark.parametrize("suffix", [".typ", ".fpt", ".enu"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "does not start as a LonMark resource file"),
        (lambda data: data[:500], "it ends at byte 500"),
        (lambda data: data[:-1], "bytes of the"),
        (lambda data: data[:-1] + b"?", "its checksum is wrong"),
        (lambda data: data[:0x323] + b"?" + data[0x324:], "its checksum is wrong"),
        (lambda data: data[:0x312] + b"\x09" + data[0x313:], "format 9, not one of"),
        (lambda data: resealed(data.replace(b"stale\0", b"stale\7")), "record 1 is not at byte"),
    ],
)
def test_a_damaged_file_is_named_with_the_cause(suffix, damage, cause):
    files = binary_set(BOX)
    with pytest.raises(InvalidInput, match=f"box.typ: error: the {suffix} file .*{cause}"):
        read(files | {suffix: damage(files[suffix])})


@pytest.mark.parametrize("suffix", [".fpt", ".enu"])
def test_a_file_of_another_set_is_refused(suffix):
    other = binary_set(replace(BOX, program_id=PROGRAM_ID[:-1] + b"\6"))
    with pytest.raises(InvalidInput, match="another set, that of 9F:FF:FE:01:02:03:04:06"):
        read(binary_set(BOX) | {suffix: other[suffix]})


def test_records_that_overlap_are_not_read_without_end():
    names = {0: "A" * 128} | dict.fromkeys(range(1, 128), "B")
    files = binary_set(replace(BOX, enumerations=[EnumerationDefinition(1, "e", names)]))
    members = files[".typ"].index(b"MADE_UP.H") + 11
    first = files[".typ"][members : members + 7]
    files[".typ"] = resealed(
        files[".typ"][:members] + first * 128 + files[".typ"][members + 7 * 128 :]
    )
    with pytest.raises(InvalidInput, match="its records overlap"):
        read(files)
