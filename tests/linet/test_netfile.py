from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import InvalidInput
from lonform.linet.groups import GroupType
from lonform.linet.netfile import Code, Line, NetFile, parse_net_file, parse_number

CLEAN = "v 2\nm 200\ng 1 1\ng 14 6\nm1 14 1\nn 21 14\nd 14 600\ne\n"


def parse(text):
    return parse_net_file(text, "hall.net")


@pytest.mark.parametrize(
    ("word", "number"),
    [("0q16", 14), ("0Q16", 14), ("0x15", 21), ("0XC8", 200), ("010", 10), ("0q8", None)],
)
def test_numbers_are_those_of_the_specification(word, number):
    assert parse_number(word) == number


def test_type_codes_are_those_of_the_specification():
    names = "NONE,TOGGLE,DIMMER,IOGROUP,XLAMP,LMON,XDELAY,WCALL,DATA EXCH.,DATA8,DATA12,DATA16"
    codes = [GroupType(name).code for name in [*names.split(","), "AD/STATE", "CONTROL"]]
    assert codes == list(range(14))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.upper().rstrip(),
        "; hall\n" + CLEAN.replace("\n", " ; g 9 9\n"),
        "LIC03> GET\n" + CLEAN + "OK!\nLIC03> ",
        "v 2\nm 0xC8\nd 0q16 600\nn 0x15 014\nm1 14 +1\ng 14, 6\ng 1 1\ne",
    ],
)
def test_files_as_people_save_them_give_the_clean_result(text):
    assert parse(text).to_lines() == CLEAN.splitlines()


def test_the_whole_first_word_decides():
    assert parse("v 2\nm 1\nm1 2 3\nm0 2 4\ne") == NetFile(
        1, (Line(Code.MASTER_ON, 2, 3), Line(Code.MASTER_OFF, 2, 4))
    )


def test_unused_groups_unassigned_nodes_and_zero_delays_mean_nothing():
    padded = CLEAN.replace("e\n", "g 2 0\nn 9 0\nd 1 0\nm0 14 0\ng 1 1\ne")
    assert parse(padded).digest() == parse(CLEAN).digest()
    assert parse(CLEAN.replace("600", "601")).digest() != parse(CLEAN).digest()


def test_unknown_lines_and_types_are_set_aside():
    net_file = parse("v 2\nm 8\ng 1 14\nx 1\x1b[2J\ne")
    assert (net_file.lines, net_file.foreign) == ((), ("g 1 14", r"x 1\x1b[2J"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "hall.net: error: this is not a net file"),
        ("v 3\nm 1\ne", ":1: error: net file version 3"),
        ("m 1\nv 2\ne", ":1: error: expected the version line"),
        ("v 2\ng 1 1\ne", ":2: error: expected the frame length line"),
        ("v 2\nm 1\ng 1 1\n", ":3: error: the end line 'e' is missing"),
        ("v 2\nm 1\nm 1 2 3\ne", ":3: error: a second 'm' line"),
        ("v 2\nm 1\n\nm1 2\ne", ":4: error: 'm1' takes two numbers"),
        ("v 2\nm 1\nd 1 1.5\ne", ":3: error: '1.5' is not a 32-bit number"),
        ("v 2\nm 1\ne\ng 1 1", ":4: error: 'g 1 1' comes after the end line"),
        ("v 2\nm 1\n" + "x\n" * 20_001, "at most 20,000 lines"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(InvalidInput, match=message):
        parse(text)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.builds(Line, st.sampled_from(Code), st.integers(0, 300), st.integers(0, 13))))
def test_what_is_written_reads_back_and_holds_no_letter_l(lines):
    text = "\r".join(NetFile(7, tuple(lines)).to_lines())
    assert sorted(parse(text).lines) == sorted(lines)
    assert "l" not in text.lower()


WORDS = st.sampled_from([*"vmgnde;>, \n\r-", "m1", "m0", "0x", "0q", "2", " 1", "9" * 5000, "٣"])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(["", "v 2\nm 9\n"]), st.lists(WORDS | st.text(max_size=3), max_size=30))
def test_only_our_own_error_comes_out(header, words):
    with suppress(InvalidInput):
        net_file = parse(header + "".join(words) + "\ne")
        assert parse("\n".join(net_file.to_lines())).digest() == net_file.digest()
