"""Trouble with lonform's own files: a clear error, and no write without a backup."""

import errno
import os
from pathlib import Path

import pytest

from lonform.engine.journal import Journal
from lonform.engine.workspace import Workspace
from lonform.errors import LonformError
from tests.cli.support import SIMULATED, memory, steps_begun
from tests.processes import start

APPLY = ("apply", "--simulate", "--yes")


def test_a_second_apply_is_refused_while_the_first_holds_the_lock(lonform, office):
    with Workspace(office, "office", simulated=True).locked(), start(*APPLY) as second:
        assert "another lonform is working on the site" in second.communicate()[1]
    assert (second.returncode, steps_begun()) == (1, 0)


def test_with_a_full_disk_no_device_is_written(lonform, office, monkeypatch):
    lonform("plan", "--simulate")
    before = memory()

    def no_space(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)
    assert "No space left" in lonform(*APPLY, expect=1).err
    assert (steps_begun(), memory()) == (0, before)
    assert not list(Path(".lonform").rglob("*.tmp"))


def test_a_disk_that_fills_midway_leaves_no_node_offline(lonform, office, monkeypatch):
    write, room = Journal.write, iter(range(20))

    def until_full(journal, event, **facts):
        if next(room, None) is None:
            raise LonformError("cannot write the journal: No space left on device")
        write(journal, event, **facts)

    monkeypatch.setattr(Journal, "write", until_full)
    result = lonform(*APPLY, "--format", "json", expect=1).json
    assert "No space left" in result["stopped"]
    assert result["not_done"]
    states = lonform("status", "--simulate", "--target", "lon", "--format", "json").json["devices"]
    assert {row["state"] for row in states} == {"online", "unconfigured"}


@pytest.mark.parametrize("name", [".lonform", ".lonform/office", f"{SIMULATED}/backups"])
def test_a_file_where_a_folder_belongs(lonform, office, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("in the way")
    assert ".lonform" in lonform(*APPLY, expect=1).err
    assert steps_begun() == 0


def test_a_journal_that_cannot_be_written_stops_the_apply_first(lonform, office):
    lonform("plan", "--simulate")
    before = memory()
    (SIMULATED / "journal.jsonl").mkdir()
    assert "cannot write the journal" in lonform(*APPLY, expect=1).err
    assert memory() == before


def test_damaged_simulated_devices_name_the_way_out(lonform, applied):
    (SIMULATED / "devices.json").write_bytes(memory()[:1000])
    assert "lonform sim reset" in lonform(*APPLY, expect=1).err
    lonform("sim", "reset")
    lonform(*APPLY)


@pytest.mark.parametrize(
    ("make", "use"),
    [
        ("plan --out file.json", "apply --plan file.json"),
        ("snapshot --out file.json", "plan --from file.json"),
        ("snapshot --out file.json", "restore file.json --yes"),
    ],
)
def test_a_file_that_is_cut_short_anywhere_is_refused(lonform, office, make, use):
    lonform(*make.split(), "--simulate")
    whole = Path("file.json").read_bytes()
    for length in (*range(0, len(whole) - 2, len(whole) // 8), len(whole) - 2):
        Path("file.json").write_bytes(whole[:length])
        assert "file.json:" in lonform(*use.split(), "--simulate", expect=1).err
    assert steps_begun() == 0
