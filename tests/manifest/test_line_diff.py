import difflib

from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.manifest.line_diff import unified_diff

LINES = st.lists(st.sampled_from([f"{letter}\n" for letter in "abcdefgh"]), max_size=10)


def test_like_nodes_are_not_shown_as_removed_and_added():
    def nodes(*levels):
        return [
            line
            for name, level in zip("abc", levels, strict=True)
            for line in (f"{name}:\n", *(f"  {key}: {level}\n" for key in "xyz"))
        ]

    before, after = nodes(1, 2, 1), nodes(2, 3, 2)
    assert "-b:\n" in difflib.unified_diff(before, after)
    assert " b:\n" in unified_diff(before, after, "site.yaml")


@given(LINES, LINES)
@settings(max_examples=60)
def test_the_diff_turns_the_old_lines_into_the_new(before, after):
    result, at = [], 0
    for line in list(unified_diff(before, after, "f"))[1:]:
        if line.startswith("@@"):
            first, _, count = line.split()[1][1:].partition(",")
            start = int(first) - (count != "0")
            result, at = result + before[at:start], start
            continue
        if line[0] != "+":
            assert before[at] == line[1:]
            at += 1
        if line[0] != "-":
            result.append(line[1:])
    assert result + before[at:] == after
