import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from lonform.cli.schema import KINDS
from tests.processes import EXAMPLES, ROOT


def published(kind):
    return json.loads((ROOT / "schemas" / f"{kind}.schema.json").read_text("utf-8"))


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_schemas_are_current(lonform, kind):
    assert lonform("schema", kind).json == published(kind), "run `make schemas`"
    jsonschema.Draft202012Validator.check_schema(published(kind))


def test_real_output_conforms_and_damaged_output_does_not(lonform, office):
    for kind, *words in (["plan"], ["drift"], ["apply", "--yes"], ["snapshot"]):
        document = lonform(kind, "--simulate", "--format", "json", *words, expect=None).json
        validator = jsonschema.Draft202012Validator(published(kind))
        validator.validate(document)
        assert document["format_version"] == 1
        if kind == "snapshot":
            del document["lon"]["nodes"]["lamp-1"]["raw"]["aliases"]
        else:
            document["changes"][0]["action"] = "replace"
        assert not validator.is_valid(document)


def test_an_editor_accepts_the_examples_and_marks_a_mistyped_key():
    validator = jsonschema.Draft202012Validator(published("manifest"))
    paths = [path for path in EXAMPLES.glob("*/*.yaml") if not path.name.startswith(".")]
    assert len(paths) > 4
    for path in paths:
        validator.validate(YAML(typ="safe", pure=True).load(path))
    assert not validator.is_valid({"lon": {"nodes": {"a": {"adress": "1/1"}}}})
