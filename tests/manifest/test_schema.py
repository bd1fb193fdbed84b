import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from lonform.manifest.schema import json_schema
from tests.manifest.sample import Root, build


@pytest.mark.parametrize(
    ("fields", "is_valid"),
    [
        ("slot: 1, id: 0500123456E8, to: 101, peers: [1, true, {host: 2}]", True),
        ("slot: '5', to: [a, 1.10], mode: Soft-Offline, locked: yes, share: 1", True),
        ("slot: 0x10, mode: null, key: {env: KEY}, udp: 'h:1'", True),
        ("slot: 128", False),
        ("slot: one", False),
        ("id: 1", False),
        ("slot: 1, mode: 5", False),
        ("slot: 1, locked: 2", False),
        ("slot: 1, key: 0102", False),
        ("slot: 1, udp: 1313", False),
        ("slot: 1, other: 1", False),
    ],
)
def test_an_editor_agrees_with_the_loader(fields, is_valid):
    text = f"site: 2026\nbus:\n  devices:\n    a: {{{fields}}}\n"
    schema = json_schema(Root)
    Draft202012Validator.check_schema(schema)
    assert Draft202012Validator(schema).is_valid(YAML(typ="safe").load(text)) == is_valid
    assert (build(text)[1] == []) == is_valid
