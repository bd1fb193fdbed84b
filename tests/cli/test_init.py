import json
import re
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from lonform.api.scaffolding import example_names
from tests.processes import EXAMPLES

COMMON = {".gitignore", ".pre-commit-config.yaml", "manifest.schema.json", "site.yaml"}
GITHUB = {
    ".github/actions/lonform/action.yml",
    ".github/actions/lonform/run.py",
    ".github/workflows/lonform-site.yml",
    ".github/workflows/lonform.yml",
}


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("flags", "files"),
    [((), GITHUB), (("--ci", "gitlab"), {".gitlab-ci.yml"}), (("--ci", "none"), set())],
)
def test_a_repository_has_the_files_of_one_ci(lonform, flags, files):
    lonform("init", "new/site", *flags)
    assert set(contents("new/site")) == COMMON | files


def test_the_new_manifest_fits_the_schema_that_it_names_and_converges(lonform):
    lonform("init")
    text = Path("site.yaml").read_text()
    schema = re.match(r"# yaml-language-server: \$schema=(.*)", text)[1]
    jsonschema.validate(YAML(typ="safe").load(text), json.loads(Path(schema).read_text("utf-8")))
    assert lonform("validate").err == ""
    lonform("apply", "--simulate", "--yes")
    lonform("drift", "--simulate")


def test_the_commented_sections_work_once_uncommented(lonform):
    lonform("init")
    start, rest = Path("site.yaml").read_text().split("# linet:")
    Path("site.yaml").write_text(start + "linet:" + rest.replace("\n# ", "\n"))
    addresses = [
        c["address"] for c in lonform("plan", "--simulate", "--format", "json").json["changes"]
    ]
    assert {address.split(".")[0] for address in addresses} == {"lon", "linet", "netlinx"}


def test_files_that_are_there_are_kept(lonform):
    Path("site.yaml").write_text("mine")
    assert "kept     site.yaml" in lonform("init").out
    assert Path("site.yaml").read_text() == "mine"
    assert set(contents()) == COMMON | GITHUB


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_valid_as_copied(lonform, name):
    lonform("init", "--example", name)
    assert {file for file in contents(EXAMPLES / name) if ".lonform/" not in file} <= set(
        contents()
    )
    lonform("validate")
    assert "created" not in lonform("init", "--example", name).out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--example", "office"), "site.yaml exists, so nothing was written"),
        (("--example", "ofice"), "Did you mean 'office'?"),
        (("--example", ".."), "There are: "),
        (("--example", "office", "--ci", "none"), "cannot go with --ci"),
        (("site.yaml",), "site.yaml is a file"),
    ],
)
def test_a_refusal_writes_nothing(lonform, words, message):
    Path("site.yaml").write_text("mine")
    assert message in lonform("init", *words, expect=1).err
    assert contents() == {"site.yaml": b"mine"}
