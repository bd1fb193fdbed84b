"""YAML events from libyaml, and its errors in words that name the usual causes."""

import re
from typing import Any

from ruamel.yaml.cyaml import CParser  # type: ignore[attr-defined]
from ruamel.yaml.error import MarkedYAMLError

from lonform.errors import Diagnostic, InvalidInput
from lonform.manifest.tree import Origin

# libyaml refuses the colon in {udp: 127.0.0.1:1313}, and the pure parser is thirty times slower.
# So a noncharacter stands in for every colon that is part of a word, which also keeps the columns.
_COLON_STAND_IN = "\ufdd0"
_COLON_IN_WORD = re.compile(r""":(?<!["'\]}]:)(?=[^\s,\[\]{}])""")

# What YAML forbids, the line breaks that editors do not count, and the stand-in.
_FORBIDDEN = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufdd0\ufeff\ufffe\uffff]"
)
_FALSE_SPACE = re.compile("[\xa0\xad\u2000-\u200b\u202f\u2060\u3000]")
_SMART_QUOTES = "“”‘’„‚«»"
_TEMPLATE_REMEDY = "Only a file whose name ends in .j2 is rendered as a template."


def open_scanner(text: str, origin: Origin) -> Any:
    """A parser whose `get_event` gives the events; pass their values to `with_colons`."""
    if match := _FORBIDDEN.search(text):
        line = text.count("\n", 0, match.start()) + 1
        column = match.start() - text.rfind("\n", 0, match.start())
        message = f"the invisible character U+{ord(match[0]):04X} is not allowed"
        raise InvalidInput(Diagnostic(message, origin.position(line, column), "Delete it."))
    return CParser(_COLON_IN_WORD.sub(_COLON_STAND_IN, text))


def with_colons(value: str) -> str:
    return value.replace(_COLON_STAND_IN, ":")


def typing_slip(plain: str) -> tuple[str, str] | None:
    """The cause and remedy if unquoted text holds what a word processor put there."""
    if plain[0] in _SMART_QUOTES:
        return "YAML does not read smart (curly) quotes as quotes", 'Type straight quotes (").'
    if match := _FALSE_SPACE.search(plain):
        message = f"there is a non-breaking or invisible space (U+{ord(match[0]):04X}) here"
        return message, "Type an ordinary space, or delete it."
    return None


def template_remedy(origin: Origin) -> str:
    return _TEMPLATE_REMEDY if origin.template_lines is None else ""


def syntax_error(error: MarkedYAMLError, text: str, origin: Origin) -> Diagnostic:
    """libyaml's own text quotes the line, which may hold a secret, so only its cause is used."""
    problem = str(error.problem)
    mark = error.problem_mark
    if error.context_mark and ("expected ':'" in problem or "quoted scalar" in str(error.context)):
        mark = error.context_mark
    lines = text.split("\n")
    number = min(mark.line, len(lines) - 1)
    message, remedy = _explain(problem, lines[number], origin)
    start = error.context_mark
    if start and start.line != mark.line and "flow" in str(error.context):
        remedy = f"Check the bracket that opens at {origin.position(start.line + 1, 0)}."
    return Diagnostic(message, origin.position(number + 1, mark.column + 1), remedy)


def _explain(problem: str, line: str, origin: Origin) -> tuple[str, str]:
    if "tab " in problem or re.match(r"[ -]*\t", line):
        return "YAML does not allow a tab in indentation", "Indent with spaces."
    if line.startswith(("<<<<<<<", "=======", ">>>>>>>")):
        return "this is the marker of a merge conflict", "Resolve the conflict."
    if line.startswith("```"):
        return "this is the fence of a Markdown code block", "Delete the line."
    if quote := next((character for character in line if character in _SMART_QUOTES), ""):
        line = quote
    if line and (slip := typing_slip(line)):
        return slip
    message = f"this is not valid YAML: {problem}"
    if "{%" in line or "{{" in line:
        return message, template_remedy(origin)
    if "escape" in problem or "hexdecimal" in problem:
        return message, "Put text with backslashes in single quotes."
    if "end of stream" in problem:
        return "the quote that opens here is never closed", ""
    return message, "Check the indentation and the space after each colon; quote unusual text."
