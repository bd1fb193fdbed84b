"""Random edits of random files, judged by the loader and by readers that share nothing with it.

LONFORM_FUZZ_ROUNDS=N makes each run longer.
"""

import csv
import io
import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from lonform import files
from lonform.errors import LonformError, Severity
from lonform.lon.declared.nodes_csv import load_with_schedules
from lonform.manifest.edit import Edits
from lonform.manifest.loader import load_document
from lonform.manifest.tree import Quoted
from tests.fuzz.test_parsers import ROUNDS, damaged

SITE, TABLE = Path("made-up.yaml"), Path("made-up.csv")
SAVINGS = [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-32", "\r")]
WORDS = ["a", "74 F", "-5 C", "é 😀", "x: y", "it's", "#1", "[", "null", "h:1", 'q"', "1/10", "*"]
SHARING = b"""\
d: &d {x: 1, y: [1, 2], z: {w: &w 3}}
e: *d
f:
  <<: *d
  x: *w   # shared
  t: !!str |
    text
g:
- {x, y: }
- x: 1
  y:
"""


def loaded(contents, load=load_document):
    with files.as_if(contents):
        return load(SITE).source


def drafted(contents, change, load=load_document):
    with files.as_if(contents):
        source = load(SITE).source
        edits = Edits(source)
        change(edits, source)
        draft = edits.draft()
    return draft, contents | {each.path: each.after for each in draft.files}


def some_value(random, depth):
    kind, size = random.randrange(4 if depth else 2), random.randrange(4)
    if kind < 2:
        return random.choice(WORDS)
    parts = [some_value(random, depth - 1) for _ in range(size)]
    return parts if kind == 2 else {f"k{index}": part for index, part in enumerate(parts)}


def written(random, value, column, in_flow=False):
    """What follows a colon or a dash, in any of YAML's styles."""
    comment = random.choice(["", "", "  # note", f"\n{' ' * random.randrange(9)}# note", "\n"])
    if isinstance(value, str):
        if not in_flow and random.random() < 0.1:
            return f" |-\n{' ' * (column + 2)}{value}\n"
        quoted = ["'{}'".format(value.replace("'", "''")), '"{}"'.format(value.replace('"', '\\"'))]
        plain = [value] * 3 if value in WORDS[:4] else []
        return f" {random.choice(quoted + plain)}" + comment * (not in_flow)
    is_mapping = isinstance(value, dict)
    leads = [f"{key}:" for key in value] if is_mapping else [""] * len(value)
    pairs = list(zip(leads, value.values() if is_mapping else value, strict=True))
    column += random.choice([2, 3, 4])
    if in_flow or not value or random.random() < 0.4:
        gap = random.choice(["", "", f"\n{' ' * column}", f" # note\n{' ' * column}"])
        parts = [gap + lead + written(random, part, column, True) for lead, part in pairs]
        inside = ",".join(parts) + random.choice(["", "," * bool(value)]) + gap
        return (f" {{{inside}}}" if is_mapping else f" [{inside}]") + comment * (not in_flow)
    lines = (f"\n{' ' * column}{lead or '-'}{written(random, v, column)}" for lead, v in pairs)
    return comment + "".join(lines)


def change_at_random(random, node, keys, edits, removes):
    """Make edits, and return the value that they should give."""
    result = dict(node.items() if isinstance(node, dict) else enumerate(node))
    for key, old in list(result.items()):
        choice = random.random()
        if choice < 0.15 and removes and keys:
            edits.remove((*keys, key))
            del result[key]
        elif choice < 0.3 and keys:
            result[key] = some_value(random, 0 if isinstance(old, dict) else 2)
            if isinstance(old, list) and isinstance(result[key], list):
                result[key] = random.choice(WORDS)
            edits.set((*keys, key), result[key])
        elif isinstance(old, dict | list):
            result[key] = change_at_random(random, old, (*keys, key), edits, removes)
    for extra in range(random.choice([0, 0, 1, 2])):
        key = f"new{extra}" if isinstance(node, dict) else len(node) + extra
        result[key] = some_value(random, 2)
        edits.set(
            (*keys, key), result[key], near_top=isinstance(key, str) and random.random() < 0.3
        )
    return result if isinstance(node, dict) else list(result.values())


def test_any_batch_of_edits_fits_any_layout_of_yaml():
    for seed in range(ROUNDS // 25):
        random, expected = Random(seed), []
        tree = {"top": {"a": some_value(random, 3), "b": some_value(random, 2)}}
        text = f"top:{written(random, tree['top'], 0)}" + random.choice(["", "\n", "\n...\n"])
        encoding, ending = random.choice(SAVINGS)

        def change(edits, _, random=random, tree=tree, expected=expected, seed=seed):
            expected.append(change_at_random(random, tree, (), edits, removes=seed % 2))

        draft, after = drafted({SITE: text.replace("\n", ending).encode(encoding)}, change)
        assert draft.refusals == [], (seed, text)
        result = after[SITE].decode(encoding)
        assert YAML(typ="base", pure=True).load(result) == expected[0], (seed, text)
        assert set(re.findall("\r\n|\r|\n", result)) <= {ending if "\n" in text else "\n"}


def test_setting_a_value_back_restores_every_byte():
    for seed in range(ROUNDS // 50):
        random = Random(seed)
        tree = {"a": some_value(random, 2), "b": {"c": "it's", "d": some_value(random, 2)}}
        before = {SITE: f"top:{written(random, tree, 0)}".encode("utf-16")}
        if "|-" not in before[SITE].decode("utf-16"):
            keys = ("top", "b", "c")
            _, between = drafted(before, lambda edits, _, keys=keys: edits.set(keys, "other"))
            _, after = drafted(between, lambda edits, _, keys=keys: edits.set(keys, "it's"))
            assert between != before == after, seed


def test_an_edit_of_damaged_yaml_is_exact_or_refused():
    random, made = Random(1), 0
    places = [("d", "x"), ("e", "x"), ("e", "z", "w"), ("f", "x"), ("f", "t"), ("g", 0, "x")]
    for _ in range(ROUNDS // 10):
        before, keys = {SITE: damaged(random, SHARING)}, random.choice([*places, ("g", 1, "y")])
        with suppress(LonformError):
            expected = node = unshared(loaded(before).root)
            draft, after = drafted(before, lambda edits, _, keys=keys: edits.set(keys, "new"))
            if not draft.refusals:
                for key, inner in pairwise(keys):
                    if isinstance(node, list) and key == len(node):
                        node.append(None)
                    old = node.get(key) if isinstance(node, dict) else node[key]
                    node[key] = old or ([] if inner == 0 else {})
                    node = node[key]
                node[keys[-1]], made = "new", made + 1
            assert loaded(after).root == expected
    assert made


def unshared(node):
    if isinstance(node, dict):
        return {key: unshared(value) for key, value in node.items()}
    return list(map(unshared, node)) if isinstance(node, list) else node


TEXTS = st.text("a1 ,;\t\"'=+-@/.é\n", max_size=6)


@settings(max_examples=ROUNDS // 40)
@given(
    rows=st.lists(st.lists(TEXTS, max_size=2), min_size=1, max_size=3),
    text=TEXTS.map(str.strip).filter(bool),
    key=st.sampled_from(["location", "type"]),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    saving=st.sampled_from(SAVINGS),
)
def test_any_text_reads_back_from_its_cell_and_is_no_formula(
    rows, text, key, separator, quoting, saving
):
    def grid(data):
        plain = files.with_plain_line_endings(data.decode(saving[0]))
        return list(csv.reader(io.StringIO(plain), delimiter=separator))

    def change(edits, _):
        edits.set(("lon", "nodes", "n0", key), Quoted(text))

    table = io.StringIO()
    writer = csv.writer(table, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([["name", "note", "location"], *([f"n{i}", *r] for i, r in enumerate(rows))])
    data = table.getvalue().replace("\n", saving[1]).encode(saving[0])
    before = {SITE: f"lon: {{nodes_from: {TABLE}}}".encode(), TABLE: data}
    draft, after = drafted(before, change, load_with_schedules)
    expected = unshared(loaded(before, load_with_schedules).root)
    if draft.refusals:  # the reader drops spaces between a quote and a separator
        assert re.search('" +[,;\t|\n]', text)
        return
    is_new = expected["lon"]["nodes"]["n0"].get(key) != text
    expected["lon"]["nodes"]["n0"][key] = text
    assert loaded(after, load_with_schedules).root == expected
    old, new = grid(data), grid(after[TABLE])
    assert [row[:3] for row in new[2:]] == old[2:]
    cell = new[1][new[0].index(key)]
    assert not is_new or cell[0] not in "=+-@" or re.fullmatch(r"[-+][0-9.,]+", cell)


def test_an_edit_of_a_damaged_schedule_is_exact_or_refused():
    random, made = Random(1), 0
    sound = b'Plant\r\nname;note;type\r\na;"x;\r\n""y""" ;t\r\n\r\nb\r\nc;;="u";\r\n'

    def change(edits, source):
        for name in source.root["lon"].get("nodes", {}):
            edits.set(("lon", "nodes", name, "location"), "new")

    for _ in range(ROUNDS // 10):
        before = {SITE: f"lon: {{nodes_from: {TABLE}}}".encode(), TABLE: damaged(random, sound)}
        with files.as_if(before):
            document = load_with_schedules(SITE)
        if any(problem.severity is Severity.ERROR for problem in document.problems):
            continue
        expected = unshared(document.source.root)
        draft, after = drafted(before, change, load_with_schedules)
        refused = {refusal.keys[2] for refusal in draft.refusals}
        for name in expected["lon"].get("nodes", {}).keys() - refused:
            expected["lon"]["nodes"][name]["location"], made = "new", made + 1
        assert loaded(after, load_with_schedules).root == expected, before[TABLE]
    assert made
