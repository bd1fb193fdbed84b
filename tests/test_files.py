import codecs
import os

import pytest

from lonform import files
from lonform.errors import InvalidInput, LonformError

TEXT = "site: Büro “1”\nnext: 2\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "windows-1252"),
    ],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, ending):
    (tmp_path / "a").write_bytes(mark + TEXT.replace("\n", ending).encode(encoding))
    assert files.read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a: ü\n".encode() + "b: ü\n".encode("cp1252"), "a:2: error: the encoding is mixed"),
        (b"a\nb\n\x81", "a:3: error: the encoding is mixed or unknown"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not valid UTF-16-LE"),
        (b"PK\x03\x04", "workbook"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_plain_text_is_refused_with_its_cause(tmp_path, content, expected):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InvalidInput, match=expected):
        files.read_text(tmp_path / "a", limit=100)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "site.yml").touch()
    with pytest.raises(InvalidInput, match=r"no such file\. Did you mean 'site\.yml'"):
        files.read_text(tmp_path / "site.yaml")


@posix_only
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InvalidInput, match="a device or a pipe"):
        files.read_bytes(tmp_path / "pipe")


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    files.write_atomically(tmp_path / "new" / "a", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(LonformError, match="No space left"):
        files.write_atomically(tmp_path / "new" / "a", "new")
    assert {path.name: path.read_text() for path in (tmp_path / "new").iterdir()} == {"a": "old"}


@posix_only
def test_writing_keeps_a_link_and_a_mode_unless_the_file_is_private(tmp_path):
    target, link = tmp_path / "a", tmp_path / "link"
    target.touch()
    target.chmod(0o640)
    link.symlink_to(target)
    files.write_atomically(link, b"new")
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o640)
    files.write_atomically(target, b"key", private=True)
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_name_becomes_one_path_component():
    assert files.safe_file_name("../a|b") == "%2E%2E%2Fa%7Cb"
