from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.errors import InvalidInput
from lonform.manifest import limits
from lonform.manifest.loader import parse_text
from tests.manifest.sample import Root, build, refusal, tree


@pytest.mark.parametrize("text", ["on", "no", "010", "1.10", "0500123456E8", "1:30", "2026-01-01"])
def test_scalars_keep_their_text(text):
    assert tree(f"{text}: {text}\nflow: [{text}]") == {text: text, "flow": [text]}


def test_colons_inside_words_are_text_and_keep_their_columns():
    source = parse_text('a: {udp: 127.0.0.1:1313, "b":"x:y", url: telnet://h:23, c: ::1}').source
    expected = {"udp": "127.0.0.1:1313", "b": "x:y", "url": "telnet://h:23", "c": "::1"}
    assert source.root == {"a": expected}
    assert str(source.position(("a", "url"))) == "site.yaml:1:42"


def test_only_unquoted_null_is_nothing():
    expected = {"a": None, "b": None, "c": "null", "d": "", "null": "x"}
    assert tree("a:\nb: ~\nc: 'null'\nd: ''\nnull: x") == expected


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later():
    root = tree("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}")
    assert root["c"] == {"x": "3", "y": "1", "z": "2"}


def test_a_duplicate_key_shows_both_places_and_the_first_stays():
    model, problems = build("site: a\nsite: b\n")
    assert model.site == "a"
    assert problems == [
        "site.yaml:2:1: error: 'site' is defined twice, here and at site.yaml:1:1. "
        "Rename or remove one of them."
    ]


def test_document_markers_and_empty_files_are_fine():
    assert tree("---\na: 1\n---\n") == {"a": "1"}
    assert tree("# nothing\n") == {}


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("a:\n\tb: 1", "2:1", "tab in indentation"),
        ("a:\n  b: 1\n\tc: 2", "3:1", "tab in indentation"),
        ("a: “RM101”", "1:4", "smart"),
        ('a: "RM101”\nb: 1', "1:4", "smart"),
        ("a:\n\xa0\xa0b: 1", "2:1", "non-breaking"),
        ("a: 1\nb:\xa02\nc: 3", "2:1", "non-breaking"),
        ("a: 1\nb: \x00", "2:4", "U+0000"),
        ("a: 'x\nb: 1", "1:4", "never closed"),
        ('a: "C:\\xif\\a"', "1:4", "single quotes"),
        ("a: [1, 2\nb: 3", "2:2", "opens at site.yaml:1"),
        ("a: 1\n<<<<<<< HEAD\nb: 2", "2:1", "merge conflict"),
        ("a: {{ b }}", "1:5", ".j2"),
        ("a: 1\n---\nb: 2", "2:1", "second YAML document"),
        ("- a", "1:1", "keys and values"),
        ("a: !!python/object/apply:os.getcwd []", "1:", "error"),
        ("a: !include b", "1:4", "tags are not supported"),
        ("a: &x [*x]", "1:8", "names no anchor"),
        ("a: &base 1\nb: *bsae", "2:4", "Did you mean 'base'"),
        ("a: " + "[" * 100_000, "1:35", "deeper than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_the_place_and_the_cause(text, place, cause):
    message = refusal(text)
    assert message.startswith(f"site.yaml:{place}")
    assert cause in message


def test_a_syntax_error_does_not_quote_the_line():
    assert "hunter2" not in refusal("password: hunter2: x")


def test_aliases_count_as_what_they_expand_to():
    levels = [f"l{n + 1}: &l{n + 1} [{', '.join([f'*l{n}'] * 9)}]" for n in range(12)]
    assert "every alias expanded" in refusal("\n".join(["l0: &l0 x", *levels]))
    assert "every alias expanded" in refusal(f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 400}]")
    chain = [f"l{n + 1}: &l{n + 1} [*l{n}]" for n in range(limits.MAX_NESTING)]
    assert "deeper than the limit" in refusal("\n".join(["l0: &l0 x", *chain]))


def test_endless_duplicates_stop_the_load():
    assert "too many problems" in refusal("a: 1\n" * 1000)


PIECES = [
    *["bus", "devices", "slot", "key", "peers", "to", "link", "pairs", "vars", "a", "1", "é", "<<"],
    *[": ", ":", "\n", "\n  ", "\n    ", "- ", ", ", "? ", "&a ", "*a", "!", "!!str ", "---", "%"],
    *"{}[]'\"\\|>#\t“~",
]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.text(max_size=30))
def test_any_text_gives_a_model_or_our_own_errors(text):
    with suppress(InvalidInput):
        document = parse_text(text)
        model, problems = document.build(Root)
        assert model or problems
        document.render(Root)
