import errno
import os
from pathlib import Path

import pytest

from lonform.errors import LonformError
from lonform.manifest.edit import Edits
from tests.manifest.sample import write_site

SAVED = {"site.yaml": b"include: two.yaml\na: 1\n", "two.yaml": b"b: 1\r\n"}


@pytest.fixture
def edits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    batch = Edits(write_site(Path(), SAVED).source)
    batch.set(("a",), 2)
    batch.set(("b",), 2)
    return batch


def on_disk():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def failing(monkeypatch, owner, name, error, calls):
    real, count = getattr(owner, name), iter(range(1, 99))

    def sometimes(*arguments):
        if next(count) in calls:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, sometimes)


def test_the_diff_shows_what_is_saved(edits):
    draft = edits.draft()
    assert draft.diff().endswith("--- two.yaml\n+++ two.yaml\n@@ -1 +1 @@\n-b: 1\n+b: 2\n")
    draft.write()
    assert on_disk() == {name: data.replace(b"1", b"2") for name, data in SAVED.items()}


@pytest.mark.parametrize("is_drafted", [False, True])
def test_a_file_that_changed_meanwhile_stops_all_writing(edits, is_drafted):
    draft = edits.draft() if is_drafted else None
    Path("two.yaml").write_bytes(b"b: 7\r\n")
    with pytest.raises(LonformError, match=r"two\.yaml has changed since"):
        (draft or edits.draft()).write()
    assert on_disk() == SAVED | {"two.yaml": b"b: 7\r\n"}


@pytest.mark.parametrize(
    ("owner", "name", "error", "call", "message"),
    [
        (os, "fsync", OSError(errno.ENOSPC, ""), 3, "No space left.* No file was changed"),
        (Path, "open", PermissionError(errno.EACCES, ""), 2, r"two\.yaml.* Close it in Excel"),
        (Path, "replace", PermissionError(errno.EACCES, ""), 2, r"two\.yaml.* Close it in Excel"),
        (Path, "replace", KeyboardInterrupt(), 2, None),
    ],
)
def test_a_failure_midway_leaves_every_file(edits, monkeypatch, owner, name, error, call, message):
    draft = edits.draft()
    with monkeypatch.context() as patch:
        failing(patch, owner, name, error, [call])
        with pytest.raises(LonformError if message else KeyboardInterrupt, match=message):
            draft.write()
    assert on_disk() == SAVED


def test_a_file_that_cannot_be_put_back_keeps_its_copy(edits, monkeypatch):
    failing(monkeypatch, Path, "replace", PermissionError(), [2, 3])
    with pytest.raises(LonformError, match=r"site\.yaml is changed, and its earlier") as raised:
        edits.draft().write()
    assert Path(str(raised.value).split(" is in ")[1]).read_bytes() == SAVED["site.yaml"]


def test_a_link_stays_a_link_and_the_mode_stays(edits):
    Path("two.yaml").rename("real.yaml")
    Path("two.yaml").symlink_to("real.yaml")
    Path("real.yaml").chmod(0o640)
    edits.draft().write()
    assert Path("real.yaml").read_bytes() == b"b: 2\r\n"
    assert Path("real.yaml").stat().st_mode & 0o777 == 0o640
