import pytest

from lonform.manifest.edit import Cause, Edits
from lonform.manifest.tree import Quoted
from tests.manifest.sample import write_site

A = ("bus", "devices", "a")
HEAD = "# Büro\nvars: {d: &d {slot: 1, id: 9, p: {x: 1, y: 2}}}\nbus:\n  devices:\n"
HEAD += "    z: {udp: h:1, to: [é]}\n"


def drafted(tmp_path, entry, change, name="site.yaml"):
    edits = Edits(write_site(tmp_path, {name: f"{HEAD}    {entry}"}).source)
    change(edits)
    return edits.draft()


def edited(tmp_path, entry, change):
    draft = drafted(tmp_path, entry, change)
    assert draft.refusals == []
    return draft.files[0].after.decode().removeprefix(f"{HEAD}    ")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("a:\n      id: old   # why\n", 'a:\n      id: "0500E8"   # why\n'),
        ("a:\n      id:  # later\n      slot: 1", 'a:\n      id: "0500E8"  # later\n      slot: 1'),
        ("a:\n       slot: 1  # one\n\n", 'a:\n       slot: 1  # one\n       id: "0500E8"\n\n'),
        ("a:\n      slot: 1", 'a:\n      slot: 1\n      id: "0500E8"'),
        ("a:\n      <<: *d\n", 'a:\n      id: "0500E8"\n      <<: *d\n'),
        ("a: {slot: 1,   to: [x]}\n", 'a: {slot: 1, id: "0500E8",   to: [x]}\n'),
        ("a: {id: 'old'}\n", "a: {id: '0500E8'}\n"),
        ("a: {id: &own !!str old}\n", 'a: {id: &own !!str "0500E8"}\n'),
        ("a: {id, slot: 1}\n", 'a: {id: "0500E8", slot: 1}\n'),
        ("a: {}\n", 'a: {id: "0500E8"}\n'),
        ("a: *d  # like d\n", 'a: {<<: *d, id: "0500E8"}  # like d\n'),
        ("a:  # spare\n", 'a:  # spare\n      id: "0500E8"\n'),
        ("a:\n      id: |\n        old\n\n    b:\n", 'a:\n      id: "0500E8"\n\n    b:\n'),
    ],
)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-16", "\r\n"), ("cp1252", "\n")])
def test_nothing_but_the_value_changes(tmp_path, before, after, encoding, ending):
    def saved(entry):
        return f"{HEAD}    {entry}".replace("\n", ending).encode(encoding)

    source = write_site(tmp_path, {"site.yaml": "include: b.yaml", "b.yaml": saved(before)}).source
    edits = Edits(source)
    edits.set((*A, "id"), "0500E8", near_top=True)
    edits.draft().write()
    assert (tmp_path / "b.yaml").read_bytes() == saved(after)


@pytest.mark.parametrize(
    ("before", "keys", "value", "after"),
    [
        ("a: {k: 1}", ("p", "q", "r"), "-5 C", "a: {k: 1, p: {q: {r: -5 C}}}"),
        ("a:\n        k: 1", ("p", "q", "r"), 1.5,
         "a:\n        k: 1\n        p:\n            q: {r: 1.5}"),
        ("a: {k: 1}", ("k",), Quoted("2"), 'a: {k: "2"}'),
        ("a: {k: 1}", ("k",), "a, b: #c", 'a: {k: "a, b: #c"}'),
        ("a: {k: 1}", ("k",), ["p", "q"], "a: {k: [p, q]}"),
        ("a: {k: {p: 1,  q: 2}}", ("k",), {"p": 1, "q": 3}, "a: {k: {p: 1,  q: 3}}"),
        ("a:\n      - p # 1\n      - q", (), ["p", "r", "s"],
         "a:\n      - p # 1\n      - r\n      - s"),
        ("a:\n    - p\n    - q\n    b:", (), "r", "a: r\n    b:"),
        ("a: {\n      k: 1  # one\n    }", ("m",), 2,
         "a: {\n      k: 1,  # one\n      m: 2\n    }"),
        ("a:\n      k:\n        p: 1\n        # on p\n", ("m",), {"p": 2},
         "a:\n      k:\n        p: 1\n        # on p\n      m:\n        p: 2\n"),
    ],
)  # fmt: skip
def test_a_value_takes_the_style_of_its_place(tmp_path, before, keys, value, after):
    assert edited(tmp_path, before, lambda edits: edits.set((*A, *keys), value)) == after


@pytest.mark.parametrize(
    ("before", "keys", "after"),
    [
        ("a: [p, q, r]", [0, 2], "a: [q]"),
        ("a: {p: 1, q: 2}", ["p", "q"], "a: {}"),
        ("a:\n      - p # 1\n      - q # 2\n      - r # 3\n", [1],
         "a:\n      - p # 1\n      - r # 3\n"),
        ("a:\n      p:\n        x: 1\n        # on x\n      q: 2", ["p"], "a:\n      q: 2"),
        ("a:\n      p: 1\n    b: 2", ["p"], "a: {}\n    b: 2"),
    ],
)  # fmt: skip
def test_a_removal_leaves_the_other_entries_their_comments(tmp_path, before, keys, after):
    assert edited(tmp_path, before, lambda edits: [edits.remove((*A, k)) for k in keys]) == after


@pytest.mark.parametrize(
    ("name", "entry", "cause"),
    [
        ("site.yaml.j2", "a: {slot: 1}", Cause.TEMPLATE),
        ("site.yaml", "a: *d", Cause.ANCHOR),
        ("site.yaml", "a: {<<: *d}", Cause.ANCHOR),
        ("site.yaml", "a: &a {slot: 1}\n    b: *a", Cause.ANCHOR),
        ("site.yaml", "a: {p: 00FF}", Cause.SHAPE),
    ],
)
def test_what_cannot_be_changed_alone_is_left_to_the_user(tmp_path, name, entry, cause):
    draft = drafted(tmp_path, entry, lambda edits: edits.set((*A, "p", "x"), "74 F"), name)
    assert ([refusal.cause for refusal in draft.refusals], draft.files) == ([cause], [])
    assert f"cannot set bus.devices.a.p.x: {cause}. Enter 74 F by hand." in str(draft.refusals[0])
