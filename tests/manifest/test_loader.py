from pathlib import Path

import pytest

from lonform.errors import InvalidInput
from lonform.manifest import limits
from lonform.manifest.types import Secret
from tests.manifest.sample import write_site


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda contents: write_site(Path(), contents)


def test_includes_merge_in_name_order_and_once_each(load):
    document = load(
        {
            "site.yaml": "site: x\ninclude: ['**/*.yaml', 'f\\b.yaml']\nbus:\n  devices:\n",
            "f/b.yaml": "site: x\nbus: {devices: {b: {slot: 2}}, pairs: [[b]]}",
            "f/a.yaml": "bus: {devices: {a: {slot: 1}}, pairs: [[a]]}",
            "f/.#a.yaml": "[",
        }
    )
    assert document.problems == []
    bus = document.source.root["bus"]
    assert (list(bus["devices"]), bus["pairs"]) == (["a", "b"], [["a"], ["b"]])
    assert document.source.position(("bus", "pairs", 1, 0)).file == str(Path("f/b.yaml"))


def test_a_name_in_two_files_shows_both_places_even_with_different_keys(load):
    document = load(
        {
            "site.yaml": "include: b.yaml\nbus: {devices: {a: {slot: 1}}}",
            "b.yaml": "bus:\n  devices:\n    a: {id: 2}",
        }
    )
    assert str(document.problems[0]).startswith(
        "b.yaml:3:5: error: 'bus.devices.a' is defined twice, here and at site.yaml:2:17"
    )


def test_every_file_that_cannot_be_loaded_is_reported(load):
    with pytest.raises(InvalidInput) as raised:
        load(
            {
                "site.yaml": "include: [a.yaml, floor.yml, none/*.yaml, floor.yaml]",
                "a.yaml": "a:\n\tb: 1",
                "floor.yaml": "include: ./site.yaml",
            }
        )
    assert str(raised.value).splitlines() == [
        "a.yaml:2:1: error: YAML does not allow a tab in indentation. Indent with spaces.",
        "site.yaml:1:19: error: cannot include floor.yml: there is no such file. "
        "Did you mean 'floor.yaml'?",
        "site.yaml:1:30: error: no file matches 'none/*.yaml'. "
        "Patterns start from this file's folder, and letter case counts.",
        "floor.yaml:1:10: error: the includes form a cycle: site.yaml → floor.yaml → site.yaml",
    ]


@pytest.mark.parametrize(
    "limit",
    ["MAX_CHARACTERS", "MAX_ITEMS", "MAX_INCLUDES", "MAX_INCLUDE_DEPTH", "MAX_FOLDER_ENTRIES"],
)
def test_limits_hold_for_all_the_files_together(load, monkeypatch, limit):
    contents = {f"{n}.yaml": f"include: {n + 1}.yam?" for n in range(8)} | {"8.yaml": ""}
    load(contents)
    monkeypatch.setattr(
        limits, limit, {"MAX_CHARACTERS": 50, "MAX_FOLDER_ENTRIES": 20}.get(limit, 5)
    )
    with pytest.raises(InvalidInput, match="the limit of"):
        load(contents)


def test_paths_start_from_the_file_that_holds_them(load):
    source = load({"site.yaml": "include: f/a.yaml", "f/a.yaml": "bus: {xif: x}"}).source
    assert source.file(("bus", "xif"), "xif\\a.xif") == Path("f/xif/a.xif")
    assert source.inputs() == [Path("site.yaml"), Path("f/a.yaml"), Path("f/xif/a.xif")]


def test_the_fingerprint_follows_content_and_not_place_line_endings_or_secrets(tmp_path):
    def fingerprint(folder, ending="\n", xif="1", secret="s"):
        contents = {"site.yaml": f"a: 1{ending}", "x/a.xif": xif + ending, "key": secret}
        source = write_site(tmp_path / folder, contents).source
        source.file(("a",), "x/a.xif")
        assert source.secret(("a",), Secret(file="key")) == secret
        return source.fingerprint()

    first = fingerprint("one")
    assert list(first) == ["site.yaml", "x/a.xif"]
    assert fingerprint("two/deeper", ending="\r\n", secret="t") == first
    assert fingerprint("three", xif="2")["x/a.xif"] != first["x/a.xif"]


def test_secrets_come_from_the_environment_or_a_file(load, monkeypatch):
    source = load({"site.yaml": "key: x", "key.txt": "pass word\r\n".encode("utf-16")}).source
    monkeypatch.setenv("SET", "0102")
    monkeypatch.setenv("EMPTY", "")
    monkeypatch.delenv("UNSET", raising=False)
    assert source.secret(("key",), Secret(env="SET")) == "0102"
    assert source.secret(("key",), Secret(file="key.txt")) == "pass word"
    for secret, cause in [
        (Secret(env="UNSET"), "UNSET is not set"),
        (Secret(env="EMPTY"), "EMPTY is empty"),
        (Secret(file="gone"), "no such file"),
    ]:
        with pytest.raises(InvalidInput, match=f"site.yaml:1:6: .*{cause}"):
            source.secret(("key",), secret)
