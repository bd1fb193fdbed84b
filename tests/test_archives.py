import zipfile

import pytest

from lonform import archives
from lonform.archives import Archive
from lonform.errors import InvalidInput
from tests.makers import zipped

MEGABYTE = 1 << 20


def contents(data):
    return {a.place(name): a.read(name) for a, name in Archive(data, "a.zip").walk((".zip",))}


def test_entries_are_read_through_inner_archives_by_names_with_forward_slashes():
    data = zipped({"types\\a.xml": "1", "b.zip": zipped({"c": "2"}), "d/": "", "__MACOSX/e": "3"})
    assert contents(data) == {"a.zip!b.zip!c": b"2", "a.zip!types/a.xml": b"1"}


def with_flag(data, flag):
    at = data.index(b"PK\1\2") + 8
    return data[:at] + bytes([data[at] | flag]) + data[at + 1 :]


def understating_its_size():
    data = zipped({"a": bytes(5000)})
    return data.replace((5000).to_bytes(4, "little"), (10).to_bytes(4, "little"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"PK\3\4 and no more", "not a zip archive"),
        (lambda: zipped({"a": bytes(2 * MEGABYTE)}), "more than 300 times its size"),
        (lambda: zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({})})})}), "nested"),
        (lambda: zipped({"a/b": "1", "a\\b": "2"}), "'a/b' twice"),
        (lambda: zipped({"a": "1"}, zipfile.ZIP_BZIP2), "other than deflate"),
        (lambda: with_flag(zipped({"a": "1"}), 1), "password"),
        (understating_its_size, "a.zip!a: error: it is damaged"),
    ],
)
def test_an_archive_that_is_out_of_bounds_is_refused(make, cause):
    with pytest.raises(InvalidInput, match=cause):
        contents(make())


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_ENTRIES", 5, "more than 5 entries"),
        ("MAX_UNPACKED_BYTES", 3000, "archive unpacks to more than"),
        ("MAX_ENTRY_BYTES", 999, "it unpacks to more than"),
    ],
)
def test_inner_archives_share_one_allowance(monkeypatch, limit, value, cause):
    inner = zipped({"a": bytes(1000), "b": bytes(1000)})
    data = zipped({"1.zip": inner, "2.zip": inner})
    assert len(contents(data)) == 4
    monkeypatch.setattr(archives, limit, value)
    with pytest.raises(InvalidInput, match=cause):
        contents(data)
