"""XML resource sets that are made up: each kind of element, the scopes, and the names."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.archives import Archive
from lonform.lon.declared import values
from lonform.lon.device.makers import type_layout
from lonform.lon.device.makers.formats import parse_format_file
from lonform.lon.device.makers.resource_files import sets_in_archive
from lonform.lon.device.makers.type_layout import resources_of
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.resources import nv_type, nv_typing
from lonform.lon.device.xif import parse_xif
from tests import makers
from tests.makers import bits, choice, cpt, enumt, fpt, nvt, ref, report, scalar, struct, unit

OURS = bytes.fromhex(makers.PROGRAM_ID)


def found_in(files):
    return sets_in_archive(Archive(makers.zipped(files), "a.zip"))


def resources(files):
    return resources_of(found_in(files).sets)


def property_type(*items):
    return resources(report(*items)).property_type(OURS, 6, 1)


def places(found):
    return [(f.name, f.first_bit, f.bits, f.kind) for f in found.fields]


def device(files, nvs=(), **more):
    return replace(
        parse_xif(makers.xif(nvs, **more), "a.xif").interface, resources=resources(files)
    )


def test_every_kind_of_element_has_its_place():
    tree = struct(
        count=scalar("unsigned long"),
        low=bits(0, 3),
        high=bits(5, 3, "yes"),
        next=bits(0, 1),
        either=struct("union", whole=scalar("s32_type"), part=scalar("signed short")),
        days=struct("struct", 2, mode=choice("occup_t", 15, 0), flag=bits(7, 1)),
        level=scalar("float_type"),
        total=scalar("unsigned quad"),
        switch=ref("SNVT_switch"),
        own=ref("UNVTown"),
        name=scalar("unsigned char", array_size=5),
        version=scalar("unsigned char", array_size=2),
    )
    found = property_type(nvt(1, "UNVTown", scalar("signed long")), cpt(1, "UCPTa", tree, size=31))
    assert places(found) == [
        ("count", 0, 16, "u"),
        ("low", 16, 3, "u"),
        ("high", 21, 3, "s"),
        ("next", 24, 1, "u"),
        ("either.whole", 32, 32, "s"),
        ("either.part", 32, 8, "s"),
        ("days.0.mode", 64, 8, "enum"),
        ("days.0.flag", 79, 1, "u"),
        ("days.1.mode", 80, 8, "enum"),
        ("days.1.flag", 95, 1, "u"),
        ("level", 96, 32, "f"),
        ("total", 128, 32, "u"),
        ("switch.value", 160, 8, "u"),
        ("switch.state", 168, 8, "s"),
        ("own", 176, 16, "s"),
        ("name", 192, 40, "text"),
        ("version.0", 232, 8, "u"),
        ("version.1", 240, 8, "u"),
    ]


def test_a_number_has_its_scaling_its_range_its_invalid_value_and_its_unit():
    tree = scalar("signed long", 5, -2, 100, min=-50, max=900, invalid=32767) + unit("volts")
    [field] = property_type(cpt(1, "UCPTa", tree)).fields
    assert (field.scale, field.offset, field.limits) == (Decimal("0.05"), 100, (-50, 900))
    assert (field.invalid, field.unit) == (32767, "volts")


def test_a_standard_type_keeps_its_own_unit():
    [field] = property_type(cpt(1, "UCPTa", ref("SNVT_temp_p") + unit("degrees"))).fields
    assert field.unit == "degrees Celsius"


@pytest.mark.parametrize(
    ("conversion", "is_difference", "unit_"),
    [
        ("*1.8+0(0:855)", True, ""),
        ("*0.55555+0(0:854)", True, ""),
        ("*1.8+32(0:855)", False, "degrees Celsius"),
        ("*0.5556-17.778(0:854)", False, "degrees Fahrenheit"),
        ("*2.1189+0(0:966)", False, ""),
    ],
)
def test_a_format_tells_a_temperature_from_a_difference(conversion, is_difference, unit_):
    formats = {"#US": f'text("%f", {conversion})'}
    [field] = property_type(cpt(1, "UCPTa", scalar(), formats)).fields
    assert (field.is_difference, field.unit) == (is_difference, unit_)


def test_a_format_tells_text_from_numbers():
    tree = struct(code=scalar(array_size=2), key=scalar("unsigned char", array_size=6))
    found = property_type(cpt(1, "UCPTa", tree, {"": 'text("%s %d", code, key[0])'}))
    assert [field.kind for field in found.fields] == ["text", *"uuuuuu"]


def test_a_type_that_is_printed_as_text_needs_no_base():
    found = property_type(cpt(1, "UCPTa", ref("UNVTgone"), {"": 'text("%s", ch)'}, size=9))
    assert places(found) == [("", 0, 72, "text")]


def test_a_format_file_gives_its_formats_without_its_comments():
    text = '! a: b;\nset program_id 80:00;\n*UNVTa#US: text("%d;!",\n x); ! c\nUNVTb: int;'
    assert parse_format_file(text) == {"UNVTa#US": 'text("%d;!",\n x)', "UNVTb": "int"}


PAIR = struct(mode=choice("mode_t", 1), heat=scalar("signed long", b=-2))
LABELLED = struct(label=scalar("unsigned char", array_size=5), count=scalar())


@pytest.mark.parametrize(
    ("tree", "formats", "default", "data"),
    [
        (PAIR, {}, "M_ON, -1.5", "01ff6a"),
        (PAIR, {"": 'text("(%f/%m)", heat, mode)'}, "(2/M_NUL)", "ff00c8"),
        (PAIR, {"#US": 'text("%m %f", mode, heat*1.8+32(0:855))'}, "0 50", "0003e8"),
        (PAIR, {}, "FF*3", "ffffff"),
        (PAIR, {}, "M_ON 400", None),
        (PAIR, {}, "M_ON 1 1", None),
        (ref("SNVT_count_f"), {}, "1.5", "3fc00000"),
        (scalar("unsigned char", array_size=5), {}, "ab  ", "6162202000"),
        (LABELLED, {"": 'text("%s %d", label, count)'}, "ab 7", "616200000007"),
        (LABELLED, {"": 'text("%s %d", label, count)'}, "7", "000000000007"),
        (LABELLED, {"": 'text("%d %s", count, label)'}, "7 a b", "612062000007"),
    ],
)
def test_a_default_is_read_by_its_format(tree, formats, default, data):
    modes = enumt(1, "mode_t", M_NUL=255, M_ON=1)
    found = property_type(modes, cpt(1, "UCPTa", tree, formats, default=default))
    assert found.fields
    assert found.default == (data and bytes.fromhex(data))


@pytest.mark.parametrize(
    ("stated", "limits"),
    [
        ({"default": 5, "min": 1, "max": 60}, (10, 600)),
        ({"default": 0, "min": 344, "max": 355}, (0, 65534)),
        ({"min": 50, "max": 60, "formats": {"#US": 'text("%f", *2+0(0:1))'}}, (0, 65534)),
    ],
)
def test_a_propertys_own_range_counts_where_it_is_credible(stated, limits):
    base = nvt(1, "UNVTtime", scalar("unsigned long", b=-1, max=65534))
    assert (
        property_type(base, cpt(1, "UCPTa", ref("UNVTtime"), **stated)).fields[0].limits == limits
    )


def nested(depth, count=None):
    return struct("struct", count, a=nested(depth - 1, count)) if depth else scalar()


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        (scalar("unsigned giant"), "line 2 has the unknown type 'unsigned giant'"),
        (scalar(a="x"), "no whole number"),
        (scalar(a=-1), "negative scaling"),
        (scalar(b=30), "no device could mean"),
        (scalar(), "its fields make 1 bytes, and it states 2"),
        (bits(6, 3), "does not lie in one byte"),
        (ref("UNVTgone", 3), "needs UNVTgone of scope 3"),
        (struct(a=ref("UNVTbad")), "UNVTbad contains itself"),
        (struct(), "a structure of 0 bytes"),
        (struct(a=scalar(), b=scalar()).replace(">b<", ">a<"), "two members called 'a'"),
        (scalar(array_size=10**9), "an array of 1000000000 elements"),
        (nested(8, 20), "more than 4096 fields"),
        (nested(20, 1), "nested more than 32 deep"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_a_bad_type_stays_hex_and_costs_no_other(tree, cause):
    found = resources(report(nvt(1, "UNVTbad", tree, size=2), nvt(2, "UNVTgood", scalar())))
    bad, good = (found.nv_type(OURS, 6, index) for index in (1, 2))
    assert (bad.size, bad.fields, len(good.fields)) == (2, (), 1)
    assert cause in found.problem_of(OURS, "UNVTbad")


def test_a_long_chain_of_references_and_many_large_types_are_bounded(monkeypatch):
    chain = [nvt(n, f"UNVT{n}", ref(f"UNVT{n + 1}"), size=1) for n in range(1, 400)]
    assert resources(report(*chain)).nv_type(OURS, 6, 1).fields == ()
    monkeypatch.setattr(type_layout, "MAX_FIELDS_IN_ALL", 25)
    found = resources(report(*(nvt(n, f"UNVT{n}", scalar(array_size=10)) for n in (1, 2, 3))))
    assert "fields in all" in found.problem_of(OURS, "UNVT3")


def test_an_entry_without_an_index_is_left_out_with_a_warning():
    found = found_in(report(nvt("x", "UNVTbad", scalar()), nvt(2, "UNVTgood", scalar())))
    assert [each.name for each in found.sets[0].nv_types] == ["UNVTgood"]
    assert "a.zip!nvs.xml: an entry is left out, since line 2 has 'x'" in found.warnings[0].message


def test_a_type_refers_to_the_wider_set_of_its_own_maker():
    def wider(maker, nc_type):
        items = nvt(1, "UNVTwide", scalar(nc_type)), enumt(1, "e", **{f"E{maker}": 0})
        return report(*items, program_id=maker.ljust(16, "0"), scope=3, folder=f"{maker}/")

    own = report(cpt(1, "UCPTa", struct(a=ref("UNVTwide", 3), b=choice("e", 1, 3))))
    files = wider("800001", "signed quad") | wider("9ffff0", "signed long") | own
    a, b = resources(files).property_type(OURS, 6, 1).fields
    assert (a.bits, b.enumeration.names) == (16, {0: "E9ffff0"})


@pytest.mark.parametrize(
    ("program_id", "scopes"),
    [
        ("9ffff0500a040401", [6, 5, 4, 3, 2, 1]),
        ("8ffff0500a840401", [6, 5, 4, 3, 2, 1]),  # certified, with a changeable interface
        ("9ffff0500a040402", [5, 4, 3, 2, 1]),
        ("9ffff0500a040101", [4, 3, 1]),
        ("9ffff0500a440401", [4, 3, 1]),
        ("9ffff0500b040401", [3]),
        ("9ffffd500a040401", [2, 1]),
        ("4ffff0500a040401", []),
    ],
)
def test_a_set_applies_as_far_as_its_scope_says(program_id, scopes):
    files = {}
    for scope in range(7):
        files |= report(scope=scope, folder=f"{scope}/")
    applying = resources(files).for_program(bytes.fromhex(program_id))
    assert [each.scope for each in applying] == scopes


def test_of_two_versions_of_a_set_the_newer_counts():
    old = report(cpt(1, "UCPTold", scalar()), version="1.9", folder="a/")
    new = report(cpt(1, "UCPTnew", scalar()), version="1.10", folder="b/")
    assert resources(old | new).property_type(OURS, 6, 1).name == "UCPTnew"


TYPES = [nvt(1, "UNVTa", scalar()), nvt(2, "UNVTb", scalar()), nvt(3, "UNVTc", scalar("long"))]


def type_names(interface):
    return [(found := nv_type(interface, nv.index)) and found.name for nv in interface.nvs]


def test_the_most_specific_profile_types_an_nv_and_the_standards_members_are_apart():
    wide = fpt(1, {1: ("nviX", ref("UNVTw", 3)), 2: ("nviY", ref("UNVTw", 3))})
    files = report(nvt(1, "UNVTw", scalar()), wide, scope=3, folder="3/")
    nvs = [("nviA", "@0#1", 0, 1), ("nviB", "@0#2", 0, 1), ("nviC", "@0|3", 0, 1)]
    members = {1: ("nviA", ref("UNVTa")), 3: ("nviD", ref("UNVTb"))}
    extending = device(files | report(*TYPES, fpt(1, members, "yes")), nvs, blocks="1")
    assert type_names(extending) == ["UNVTa", "UNVTw", None]
    replacing = device(files | report(*TYPES, fpt(1, members)), nvs, blocks="1")
    assert type_names(replacing) == ["UNVTa", None, "UNVTb"]


def test_where_a_profile_counts_its_members_otherwise_the_name_decides():
    members = {1: ("nviRequest", ref("SNVT_count")), 9: ("nvoVersion", ref("UNVTc"))}
    files = report(*TYPES, fpt(0, members))
    assert type_names(device(files, [("nroVersion", "@0#1", 0, 2)])) == ["UNVTc"]
    assert type_names(device(files, [("nvoOther", "@0#1", 0, 2)])) == [None]


def test_a_type_of_another_size_is_not_used_and_says_why():
    files = report(*TYPES, cpt(1, "UCPTa", scalar()), fpt(20000, {1: ("nviA", ref("UNVTa"))}))
    interface = device(files, [("nviA", "@1#1", 0, 2)], template=r"0,,6\x80,1,3;", values="00")
    assert nv_typing(interface, 0) == (None, "UNVTa has 1 bytes, and the device has 2")
    catalog = catalog_of(interface)
    [prop] = catalog.named("UCPTa")
    assert catalog.typing_of(prop) == (None, "UCPTa has 1 bytes, and the device has 3")


def test_an_inheriting_property_has_the_type_of_its_nv_or_of_the_principal_one():
    members = {1: ("nviA", ref("UNVTa")), 2: ("nvoB", ref("UNVTb"))}
    files = report(*TYPES, cpt(1, "UCPTlike", ""), fpt(20000, members, principal="nvoB"))
    nvs = [("nviA", "@1#1", 0, 1), ("nvoB", "@1#2", 0, 1)]
    template = r"1,1,6\x80,1,1;2,0,6\x80,1,1;1,1,0\x80,27,1;"
    catalog = catalog_of(device(files, nvs, template=template, values="00"))
    found = [catalog.type_of(prop) for prop in catalog.properties]
    assert [(each.name, each.is_difference) for each in found] == [
        ("UNVTb", False),
        ("UNVTa", False),
        ("UNVTb", True),  # SCPTsndDelta
    ]


def test_a_configuration_nv_is_bound_as_the_nv_type_behind_its_property():
    files = report(*TYPES, cpt(1, "UCPTa", scalar()), cpt(2, "UCPTb", ref("UNVTa"), max=9))
    interface = device(files, [("nciA", r"&0,,6\x80,1", 0, 1), ("nciB", r"&0,,6\x80,2", 0, 1)])
    own, based = nv_type(interface, 0), nv_type(interface, 1)
    assert own.identity != based.identity == interface.resources.nv_type(OURS, 6, 1).identity
    assert based.fields[0].limits == (0, 9)


def test_an_offset_of_a_temperature_is_a_difference():
    nvs = [("nviSetpt", "@0|2", 105, 2), ("nviOffset", "@0|7", 105, 2)]
    interface = device({}, [*nvs, ("nciOffset", r"&0,,0\x80,70", 105, 2)], blocks="8010")
    assert [nv_type(interface, i).fields[0].is_difference for i in range(3)] == [False, True, True]


def test_a_makers_name_never_takes_over_one_that_needs_no_resources():
    files = report(cpt(1, "UCPTa", scalar()), cpt(2, "SCPTlocation", scalar()))
    template = r"0,,6\x80,1,1;0,,6\x80,2,1;1,1,0\x80,17,31;"
    catalog = catalog_of(device(files, template=template, values="00"))
    a, namesake, location = catalog.properties
    assert catalog.named("UCPTa") == catalog.named("UCPT#1") == [a]
    assert catalog.named("SCPTlocation") == [location]
    assert [catalog.name_of(a), catalog.label(a)] == ["UCPT#1", "UCPTa"]
    assert catalog.label(namesake) == "UCPT#2"


def _aggregate(kind, count, members):
    sizes = [size for _, size in members]
    tree = struct(kind, count, **{f"m{at}": tree for at, (tree, _) in enumerate(members)})
    return tree, (max if kind == "union" else sum)(sizes) * (count or 1)


NUMBERS = st.builds(
    lambda sized, a, b, c: (scalar(sized[0], a, b, c), sized[1]),
    st.sampled_from([("unsigned short", 1), ("signed long", 2), ("unsigned quad", 4)]),
    st.integers(1, 7812),
    st.integers(-6, 2),
    st.integers(-100, 100),
)
TREES = st.recursive(
    NUMBERS | st.integers(1, 8).map(lambda width: (bits(0, width), 1)),
    lambda trees: st.builds(
        _aggregate,
        st.sampled_from(["struct", "union"]),
        st.sampled_from([None, 2]),
        st.lists(trees, min_size=1, max_size=3),
    ),
    max_leaves=6,
)


@settings(max_examples=25)
@given(TREES, st.randoms(use_true_random=True))
def test_any_type_has_its_size_and_each_value_goes_to_its_own_bits(sized, random):
    tree, size = sized
    found = property_type(cpt(1, "UCPTa", tree))
    assert found.size == size
    assert len({field.name for field in found.fields}) == len(found.fields) > 0
    assert all(field.first_bit + field.bits <= size * 8 for field in found.fields)
    for field in found.fields:
        raw = random.randint(*field.limits)
        text = str(field.scale * (raw + field.offset))
        data = values.encode(found, {field.name: text} if field.name else text, bytes(size))
        shift = size * 8 - field.first_bit - field.bits
        assert int.from_bytes(data) == raw % (1 << field.bits) << shift
