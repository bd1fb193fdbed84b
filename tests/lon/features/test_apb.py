"""The binary image format, and the formats that cannot be loaded.

LONFORM_SHORTSTACK=FOLDER names a checkout of github.com/izot/shortstack, whose builds come in
every format.
"""

import os
from contextlib import suppress
from pathlib import Path

import pytest

from lonform.errors import InvalidInput
from lonform.lon.device.apb import parse_apb
from lonform.lon.device.image_files import read_image
from lonform.lon.device.nxe import parse_nxe
from lonform.lon.device.xif import read_xif
from tests.lon.features.images import RESET, apb, apb_record, intel, records_for

RECORDS = records_for(bytes.fromhex("9fffff0000040402"))
UNLOADABLE = [".ndl", ".nei", ".nfi", ".nme", ".nmf", ".nri", ".nx", ".nxb", ".zip"]


def problem_in(data):
    with pytest.raises(InvalidInput) as refusal:
        parse_apb(data, "a.apb")
    return str(refusal.value)


def test_records_worked_out_by_hand_give_their_bytes():
    records = "f00d 08 00 68 9fffff0000040402  0000 00 05 05  4000 02 00 24 abcd  f00a 01 00 bb 40"
    image = parse_apb(b"APPIMAGE" + bytes.fromhex("0001 20 13" + records), "a.apb")
    assert image.records == (RECORDS[1], RESET, (0x4000, b"\xab\xcd"), (0xF00A, b"\x40"))
    assert image.platform == (32, 19)


@pytest.mark.parametrize("name", ["a.APB", "a.nxe"])
def test_it_gives_the_writes_of_the_nxe_whatever_its_name(tmp_path, name):
    (tmp_path / name).write_bytes(apb(RECORDS))
    assert read_image(tmp_path / name).records == parse_nxe(intel(RECORDS), "a").records


@pytest.mark.parametrize(("firmware", "channel_id"), [(14, 0xF029), (19, 0xF02E)])
def test_the_channel_id_is_not_written(firmware, channel_id):
    more = apb_record(channel_id - 1, b"a--bc")
    image = parse_apb(apb(RECORDS, firmware=firmware, more=more), "a.apb")
    assert image.records[-3:-1] == ((channel_id - 1, b"a"), (channel_id + 2, b"bc"))


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (apb_record(0x4000, b"ab")[:-1] + b"c", "checksum is wrong"),
        (apb_record(0, b"ab", kind=0x40), "kind 40"),
        (apb_record(0x4000, b""), "with 0 bytes"),
        (apb_record(0xFFFF, b"ab"), "beyond"),
        (apb_record(0xEFFF, b"ab"), "Neuron ID"),
        (apb_record(0xF015, b"\x5c"), "half loaded"),
        (apb_record(0xF031, b"a"), "communication parameters"),
        (apb_record(0xF009, b"\0\x86"), "protection on before"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_refused(record, cause):
    assert cause in problem_in(apb(RECORDS, more=record))


def test_other_files_are_named():
    assert "series 6000" in problem_in(apb(RECORDS, model=0xFF))
    assert "version 2" in problem_in(apb(RECORDS).replace(b"\0\1", b"\0\2", 1))
    assert "not an .apb image" in problem_in(intel(RECORDS).encode())


def test_no_cut_and_no_flipped_bit_changes_what_is_written():
    data = apb(RECORDS)
    cut = [data[:length] for length in range(len(data))]
    flipped = [
        data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
        for at in range(len(data))
        for bit in range(8)
    ]
    whole = parse_apb(data, "a.apb").records
    for damaged in cut + flipped:
        with suppress(InvalidInput):
            assert parse_apb(damaged, "a.apb").records == whole, damaged.hex()


@pytest.mark.parametrize("suffix", UNLOADABLE)
def test_a_format_that_cannot_be_loaded_is_named(tmp_path, suffix):
    path = tmp_path / f"a{suffix.upper()}"
    path.write_text(intel(RECORDS))
    with pytest.raises(InvalidInput, match=f"the {suffix} format cannot be loaded"):
        read_image(path)


def test_a_renamed_ndl_is_named_too():
    with pytest.raises(InvalidInput, match=r"this is an \.ndl"):
        parse_nxe(intel([(0xF008, bytes([32, 19, 0, 0])), *RECORDS]), "a.nxe")


@pytest.fixture
def builds():
    if not (checkout := os.environ.get("LONFORM_SHORTSTACK")):
        pytest.skip("LONFORM_SHORTSTACK does not name a checkout of izot/shortstack")
    found = sorted(Path(checkout, "microserver", "standard").glob("*.apb"))
    assert found
    return found


def test_each_real_apb_writes_every_byte_of_its_nxe(builds):
    pairs = [path for path in builds if path.with_suffix(".nxe").exists()]
    assert len(pairs) >= 18
    for path in pairs:
        binary, text = read_image(path), read_image(path.with_suffix(".nxe"))
        interface = read_xif(path.with_suffix(".xif"))
        assert text.memory.items() <= binary.memory.items(), path.name
        assert (binary.program_id, binary.platform) == (interface.program_id, interface.platform)
        assert binary.records.count(RESET) == text.records.count(RESET) == 1


def test_every_other_real_image_is_refused_even_as_an_nxe(builds, tmp_path):
    for path in builds[0].parent.iterdir():
        is_series_6000 = path in builds and not path.with_suffix(".nxe").exists()
        if is_series_6000 or path.suffix in UNLOADABLE:
            (tmp_path / "a.nxe").write_bytes(path.read_bytes())
            with pytest.raises(InvalidInput, match="series 6000" if is_series_6000 else None):
                read_image(tmp_path / "a.nxe")
