import pytest

from lonform.errors import InvalidInput
from lonform.manifest.edit import check_editable, set_scalar
from tests.manifest.sample import write_site

KEYS = ("bus", "devices", "a", "id")
HEAD = "# Büro\nvars: {d: &d {slot: 1, id: 9}}\nbus:\n  devices:\n    z: {udp: h:1, to: [é]}\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("a:\n      id: old   # why\n", 'a:\n      id: "0500E8"   # why\n'),
        ("a:\n      id:  # later\n      slot: 1", 'a:\n      id: "0500E8"  # later\n      slot: 1'),
        ("a:\n       slot: 1  # one\n\n", 'a:\n       slot: 1  # one\n       id: "0500E8"\n\n'),
        ("a:\n      slot: 1", 'a:\n      slot: 1\n      id: "0500E8"'),
        ("a:\n      <<: *d\n", 'a:\n      id: "0500E8"\n      <<: *d\n'),
        ("a: {slot: 1,   to: [x]}\n", 'a: {slot: 1, id: "0500E8",   to: [x]}\n'),
        ("a: {id: 'old'}\n", 'a: {id: "0500E8"}\n'),
        ("a: {}\n", 'a: {id: "0500E8"}\n'),
    ],
)
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_nothing_but_the_value_changes(tmp_path, before, after, encoding, ending):
    def saved(entry):
        return f"{HEAD}    {entry}".replace("\n", ending).encode(encoding)

    source = write_site(tmp_path, {"site.yaml": "include: b.yaml", "b.yaml": saved(before)}).source
    assert set_scalar(source, KEYS, "0500E8").read_bytes() == saved(after)


@pytest.mark.parametrize(
    ("name", "entry", "reason"),
    [
        ("site.yaml.j2", "a: {slot: 1}", "comes from a template"),
        ("site.yaml", "a: *d", "an anchor shares it"),
        ("site.yaml", "a: &a {slot: 1}\n    b: *a", "an anchor shares it"),
        ("site.yaml", "b: {}", "has no bus.devices.a"),
    ],
)
def test_what_cannot_be_changed_alone_is_refused(tmp_path, name, entry, reason):
    source = write_site(tmp_path, {name: f"{HEAD}    {entry}\n"}).source
    with pytest.raises(InvalidInput, match=reason):
        check_editable(source, KEYS)
    with pytest.raises(InvalidInput, match=reason):
        set_scalar(source, KEYS, "1")
    assert (tmp_path / name).read_text("utf-8") == f"{HEAD}    {entry}\n"
