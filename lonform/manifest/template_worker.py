"""The process in which templates run: a JSON request a line in, a JSON answer a line out.

It is started as a script and imports nothing of lonform, so that it starts quickly.
"""

import faulthandler
import json
import os
import re
import sys
import traceback
from collections.abc import Iterator
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, UndefinedError, nodes
from jinja2.exceptions import SecurityError
from jinja2.sandbox import SandboxedEnvironment

_ORPHAN_SECONDS = 120
_FILE_NAME = "<template>"
_LINE_MARKER = re.compile("\0([0-9]{1,9})\0")
_READS_FILES = (nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)
_CAPTURES_OUTPUT = (nodes.Macro, nodes.CallBlock, nodes.FilterBlock, nodes.AssignBlock, nodes.Block)


class _Spelled:
    """A number that prints as it was written, so that 010 and 1.10 keep their zeros."""

    _spelling: str

    def __repr__(self) -> str:
        return self._spelling


class _Integer(_Spelled, int):
    pass


class _Float(_Spelled, float):
    pass


class _Negative(str):
    """`no` and `off` print as themselves, and are false in a condition."""

    def __bool__(self) -> bool:
        return False


def _typed(value: Any) -> Any:
    """Each scalar comes with a first letter that says whether it is quoted, plain or unusable."""
    if isinstance(value, dict):
        return {_typed_key(key): _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if value is None:
        return None
    if value[0] == "u":
        return StrictUndefined(hint=value[1:])
    return value[1:] if value[0] == "q" else _plain(value[1:])


def _typed_key(key: str) -> str | int:
    return int(key) if re.fullmatch(r"0|[1-9][0-9]{0,17}", key) else key


def _plain(text: str) -> Any:
    number: _Spelled
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,30}|0x[0-9a-fA-F]{1,30}", text):
        number = _Integer(text, 16 if "x" in text else 10)
    elif re.fullmatch(r"[-+]?[0-9]{1,30}\.[0-9]{1,30}", text):
        number = _Float(text)
    else:
        return _Negative(text) if text.lower() in ("no", "off") else text
    number._spelling = text
    return number


def _mark_lines(node: nodes.Node) -> None:
    """Make output carry its line number, except where the template could see the marker."""
    if isinstance(node, nodes.Output):
        node.nodes = list(_with_markers(node.nodes))
    elif not isinstance(node, _CAPTURES_OUTPUT) and not getattr(node, "recursive", False):
        for child in node.iter_child_nodes():
            _mark_lines(child)


def _with_markers(parts: list[nodes.Expr]) -> Iterator[nodes.Expr]:
    marked = 0
    for part in parts:
        pieces: list[tuple[int, nodes.Expr, bool]] = [(part.lineno, part, True)]
        if isinstance(part, nodes.TemplateData):
            pieces = [
                (line, nodes.TemplateData(text, lineno=line), bool(text.strip()))
                for line, text in enumerate(re.findall(r".*\n|.+", part.data), part.lineno)
            ]
        for line, piece, shows in pieces:
            if shows and line != marked:
                yield nodes.TemplateData(f"\0{line}\0", lineno=line)
                marked = line
            yield piece


def _unmark(marked: str) -> dict[str, Any]:
    lines, current = [], 1
    for line in marked.split("\n"):
        if match := _LINE_MARKER.search(line):
            current = int(match[1])
        lines.append(current)
    return {"text": _LINE_MARKER.sub("", marked), "lines": lines}


def _environment() -> SandboxedEnvironment:
    environment = SandboxedEnvironment(
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        finalize=lambda value: "" if value is None else value,
        extensions=["jinja2.ext.loopcontrols"],
    )
    # The same manifest must always give the same site.
    del environment.filters["random"], environment.globals["lipsum"]
    return environment


def _render(source: str, variables: dict[str, Any], room: int) -> dict[str, Any]:
    environment = _environment()
    tree = environment.parse(source)
    if reader := next(tree.find_all(_READS_FILES), None):
        return {"error": "a template cannot read other files", "line": reader.lineno}
    _mark_lines(tree)
    tree.set_environment(environment)
    chunks, size = [], 0
    for chunk in environment.from_string(tree).generate({"vars": variables} | variables):
        chunks.append(chunk)
        size += len(chunk)
        if size > 2 * room:  # the markers take room too; the caller counts exactly
            return {"exceeded": "output"}
    return _unmark("".join(chunks))


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    variables = {name: _typed(value) for name, value in request["vars"].items()}
    try:
        return _render(request["source"], variables, request["room"])
    except TemplateSyntaxError as error:
        return {"error": f"this is not a valid template: {error.message}", "line": error.lineno}
    except MemoryError:
        return {"exceeded": "memory"}
    except Exception as error:  # a template's expressions can raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == _FILE_NAME]
        return {"error": _cause(error), "line": lines[-1] if lines else 0}


def _cause(error: Exception) -> str:
    if isinstance(error, UndefinedError):
        return str(error)[:500]
    if isinstance(error, SecurityError):
        return f"a template cannot do this: {str(error)[:200]}"
    if isinstance(error, RecursionError):
        return "the template calls itself without end, or is nested too deeply"
    return f"the template failed: {str(error)[:200]}"


def main() -> None:
    # This ends the process even in the middle of one long operation, should its parent be gone.
    faulthandler.dump_traceback_later(_ORPHAN_SECONDS, exit=True)
    print(os.getpid(), flush=True)
    for line in sys.stdin:
        print(json.dumps(_answer(json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
