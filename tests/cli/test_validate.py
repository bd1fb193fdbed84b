from pathlib import Path

import pytest

from tests.cli.support import add_to_site
from tests.processes import edit


@pytest.fixture
def faulty(office):
    add_to_site("gaurds: {}\n")
    edit("lon.yaml", "from: switch-1.nvoSwitch", "from: switch-1.nvoSwich")
    edit("linet.yaml", "id: 3", "id: 300")
    edit("netlinx.yaml", "system: 3", "system: 2")


def test_every_problem_in_every_file_comes_in_one_run(lonform, faulty):
    ran = lonform("validate", expect=1)
    places = [line.split(": ")[0] for line in ran.err.splitlines()]
    assert [place.split(":")[0] for place in places[:-1]] == [
        *("linet.yaml", "lon.yaml", "netlinx.yaml", "site.yaml")
    ]
    assert all(place.count(":") == 2 for place in places[:-1])
    assert "Did you mean 'guards'?" in ran.err
    assert "nvoSwitch'?" in ran.err
    assert (ran.out, places[-1]) == ("", "4 errors.")
    assert "site.yaml:6:1" in lonform("plan", "--simulate", expect=1).err


def test_problems_as_json_and_as_annotations(lonform, faulty, monkeypatch):
    last = lonform("validate", "--format", "json", expect=1).json["problems"][-1]
    assert (last["file"], last["line"], last["column"]) == ("site.yaml", 6, 1)
    annotations = lonform("validate", "--format", "github", expect=1).out
    assert "::error file=site.yaml,line=6,col=1::" in annotations
    monkeypatch.setenv("GITHUB_ACTIONS", "true")
    assert lonform("validate", expect=1).out == annotations


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "site.yaml"),
        ("site: x\n", "the key 'lonform' is missing"),
        ("lonform: 2\n", "this lonform reads version 1"),
    ],
)
def test_a_file_that_is_no_manifest_never_passes_as_a_clean_site(lonform, text, cause):
    Path("site.yaml").write_text(text)
    assert cause in lonform("drift", "--simulate", expect=1).err


def test_a_missing_manifest_is_named_with_its_likely_spelling(lonform, office):
    assert "Did you mean 'site.yaml'?" in lonform("validate", "site.yml", expect=1).err


def test_verbose_shows_each_nodes_budget(lonform, office):
    assert "lamp-1      2 of 15    0 of 2" in lonform("validate", "--verbose").out


def test_a_rendered_manifest_is_the_same_site(lonform, office):
    Path("flat.yaml").write_text(lonform("render").out)
    assert "include" not in Path("flat.yaml").read_text()
    assert lonform("plan", "flat.yaml", "--simulate", "-v") == lonform("plan", "--simulate", "-v")


@pytest.mark.parametrize("name", ["../../out", "a/b", "..", "Büro 7"])
def test_a_sites_name_stays_one_folder_under_dot_lonform(lonform, tmp_path, name):
    Path("site.yaml").write_text(f"lonform: 1\nsite: '{name}'\n", "utf-8")
    lonform("apply", "--simulate", "--yes")
    (lock,) = tmp_path.rglob("lock")
    assert len(lock.relative_to(tmp_path / ".lonform").parts) == 3


@pytest.mark.parametrize("words", [[], ["plna"], ["--bogus"], ["plan", "a", "b"], ["restore"]])
def test_a_usage_error_exits_1(lonform, words):
    assert "Usage:" in lonform(*words, expect=1).err
