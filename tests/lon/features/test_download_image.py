import os
import random
from contextlib import suppress
from itertools import product

import pytest

from lonform.errors import InvalidInput
from lonform.lon.device.image_files import read_image
from lonform.lon.device.nxe import parse_nxe
from tests.lon.features.images import RESET, intel, intel_line, motorola, records_for

PROGRAM_ID = bytes.fromhex("9fffff0000040402")
RECORDS = records_for(PROGRAM_ID)
both_formats = pytest.mark.parametrize("write", [intel, motorola])


def problem_in(text):
    with pytest.raises(InvalidInput) as refusal:
        parse_nxe(text, "a.nxe")
    return str(refusal.value)


def test_records_worked_out_by_hand_give_their_bytes():
    lines = {
        ":08F00D009FFFFF000004040254\n:0000000000\n:02400000ABCD46\n:00000001FF",
        "S00400004EAD\nS10BF00D9FFFFF000004040250\nS9030000FC\nS1054000ABCD42\nS9030000FC",
    }
    for text in lines:
        image = parse_nxe(text, "a.nxe")
        assert image.records == ((0xF00D, PROGRAM_ID), RESET, (0x4000, b"\xab\xcd"))


@both_formats
def test_a_first_record_of_one_byte_goes_last_and_the_rest_keep_their_order(write):
    image = parse_nxe(write(RECORDS), "a.nxe")
    assert list(image.records) == [*RECORDS[1:], RECORDS[0]]
    assert (image.program_id, image.size) == (PROGRAM_ID, 87)


@both_formats
def test_an_image_without_an_empty_record_ends_with_a_reset(write):
    records = [record for record in RECORDS if record != RESET]
    assert list(parse_nxe(write(records), "a").records) == [*records[1:], records[0], RESET]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_file_may_be_saved_in_any_usual_way(tmp_path, encoding):
    text = intel(RECORDS).lower().replace("\n", " \r\n") + "\r\n\x1a"
    (tmp_path / "a.nxe").write_bytes(text.encode(encoding))
    assert read_image(tmp_path / "a.nxe") == parse_nxe(intel(RECORDS), "a.nxe")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (":02400000ABCD47", "checksum is wrong"),
        (":03400000ABCD45", "length differs"),
        (":02400000ABCD4", "not a record"),
        ("S1054000ABCD42", "not a record"),
        (":00000001FF", "more records follow"),
        (intel_line(0, b"\x00\x01", kind=4), "type 04"),
        (intel_line(0xFFFF, b"ab"), "beyond"),
        (intel_line(0xEFFF, b"ab"), "Neuron ID"),
        (intel_line(0xF014, b"\x02\x5c"), "half loaded"),
    ],
)
def test_a_bad_record_is_named_by_its_line(line, cause):
    lines = intel(RECORDS).split("\n")
    problem = problem_in("\n".join([*lines[:3], line, *lines[3:]]))
    assert problem.startswith("a.nxe:4: error: ")
    assert cause in problem


@both_formats
def test_an_image_that_is_not_whole_is_refused(write):
    assert "cut short" in problem_in(write(RECORDS).rsplit("\n", 2)[0])
    assert "no program ID" in problem_in(write([RECORDS[0], *RECORDS[2:]]))
    assert "empty" in problem_in(" \n")


def test_s_records_that_are_cut_at_their_reset_are_refused():
    assert "cut short" in problem_in(motorola(RECORDS[:4]))


def test_no_s_record_passes_for_one_of_another_type():
    """The checksum leaves out the type."""
    lines = motorola(RECORDS).split()
    whole = parse_nxe("\n".join(lines), "a.nxe")
    for at, digit in product(range(len(lines)), "0123456789"):
        damaged = [*lines[:at], f"S{digit}{lines[at][2:]}", *lines[at + 1 :]]
        with suppress(InvalidInput):
            assert parse_nxe("\n".join(damaged), "a.nxe") == whole, damaged[at]


@both_formats
def test_damage_to_one_character_is_refused_or_changes_nothing(write):
    text, generator = write(RECORDS), random.Random(4)
    whole = parse_nxe(text, "a.nxe")
    refused = 0
    rounds = int(os.environ.get("LONFORM_FUZZ_ROUNDS", "1500"))
    for _ in range(rounds):
        at = generator.randrange(len(text))
        put = generator.choice(["", *"0123456789ABCDEF:S \n\0é"])
        damaged = text[:at] + put + text[at + generator.randrange(2) :]
        try:
            assert parse_nxe(damaged, "a.nxe") == whole, damaged
        except InvalidInput:
            refused += 1
    assert refused > rounds / 2


def test_no_record_with_a_right_checksum_breaks_the_parser():
    generator = random.Random(5)
    for _ in range(int(os.environ.get("LONFORM_FUZZ_ROUNDS", "1500"))):
        content = bytes(
            generator.choices([0, 0, 1, 2, 4, 0x15, 0xF0, 0xFF], k=generator.randrange(7))
        )
        start, count, total = generator.choice(
            [(":", len(content) - 3, 0), (f"S{generator.randrange(10)}", len(content) + 1, 0xFF)]
        )
        body = bytes([count & 0xFF, *content])
        rest = (intel if start == ":" else motorola)(RECORDS)
        try:
            image = parse_nxe(f"{start}{body.hex()}{total - sum(body) & 0xFF:02x}\n{rest}", "a")
        except InvalidInput as error:
            assert str(error).startswith("a:1: ")
        else:
            assert all(address + len(data) <= 0x10000 for address, data in image.records)
