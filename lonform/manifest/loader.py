"""A manifest and its includes, rendered and merged into one document."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.manifest import globs, limits
from lonform.manifest.document import Document
from lonform.manifest.merging import merge
from lonform.manifest.parser import parse
from lonform.manifest.source import Source, beside
from lonform.manifest.tree import ListNode, MapNode, Origin, building_a_tree, shown, value_position

if TYPE_CHECKING:
    from lonform.manifest.templates import Renderer

__all__ = ["Document", "load_document", "parse_text"]

_OWN_VARS = re.compile(r"^vars *:.*\n?(?:[ \t#}].*\n?|\n)*+", re.MULTILINE)


def load_document(path: Path | str) -> Document:
    """Raises InvalidInput, with every problem found, if any of the files cannot be parsed."""
    return _Loader().load(Path(path), files.read_typed_text(path))


def parse_text(text: str, name: Path | str = "site.yaml") -> Document:
    """As if a file of that name held the text."""
    return _Loader().load(Path(name), files.with_plain_line_endings(text))


class _Loader:
    def __init__(self) -> None:
        self._root = MapNode()
        self._paths: dict[str, Path] = {}
        self._problems: list[Diagnostic] = []
        self._is_whole = True
        self._budget = limits.Budget()
        self._renderer: Renderer | None = None

    @building_a_tree()
    def load(self, path: Path, text: str) -> Document:
        try:
            self._add(path, text, [])
        except InvalidInput as error:
            raise InvalidInput(*self._problems, *error.diagnostics) from None
        finally:
            if self._renderer:
                self._renderer.close()
        if not self._is_whole:
            raise InvalidInput(*self._problems)
        self._root.pop("vars", None)
        return Document(Source(path, self._root, list(self._paths.values())), self._problems)

    def _fail(self, *problems: Diagnostic) -> None:
        """With a file missing, checks would only report the names that it defines."""
        self._problems.extend(problems)
        self._is_whole = False
        if len(self._problems) >= limits.MAX_PROBLEMS:
            raise limits.LimitExceeded(Diagnostic("there are too many problems to go on"))

    def _add(self, path: Path, text: str, includers: list[Path]) -> None:
        self._paths[_identity(path)] = path
        origin = Origin(path)
        if path.suffix.lower() == ".j2":
            text, origin = self._render(path, text)
        tree = parse(text, origin, self._budget, self._problems)
        if not isinstance(tree.get("vars"), MapNode | None):
            message = "'vars' takes names and values, such as {floors: 3}"
            raise InvalidInput(Diagnostic(message, value_position(tree.marks["vars"])))
        patterns = list(islice(self._patterns(tree), limits.MAX_INCLUDES + 1))
        tree.pop("include", None)
        merge(self._root, tree, self._problems)
        chain = [*includers, path]
        for pattern, position in patterns:
            for included in self._matches(path, pattern, position):
                self._include(included, chain, position)

    def _patterns(self, tree: MapNode) -> Iterator[tuple[str, Position]]:
        listed = tree.get("include")
        if isinstance(listed, ListNode):
            entries = list(zip(listed, listed.marks, strict=True))
        else:
            entries = [] if listed is None else [(listed, tree.marks["include"])]
        for pattern, mark in entries:
            if isinstance(pattern, str):
                yield pattern, value_position(mark)
            else:
                self._fail(Diagnostic("'include' takes names of files", value_position(mark)))

    def _matches(self, holder: Path, pattern: str, position: Position) -> list[Path]:
        literal = beside(holder, pattern)
        if not globs.is_pattern(pattern) or os.path.isfile(literal):  # noqa: PTH113
            return [literal]
        matches = globs.expand(holder.parent, pattern, self._budget, position)
        if not matches:
            remedy = "Patterns start from this file's folder, and letter case counts."
            self._fail(Diagnostic(f"no file matches '{shown(pattern)}'", position, remedy))
        own = _identity(holder)
        return [match for match in matches if _identity(match) != own]

    def _include(self, path: Path, chain: list[Path], position: Position) -> None:
        self._budget.includes += 1
        if self._budget.includes > limits.MAX_INCLUDES:
            limits.refuse(f"more than the limit of {limits.MAX_INCLUDES:,} includes", position)
        if (known := self._paths.get(_identity(path))) is not None:
            if known in chain:
                cycle = " → ".join(map(str, [*chain[chain.index(known) :], known]))
                self._fail(Diagnostic(f"the includes form a cycle: {cycle}", position))
            return
        if len(chain) > limits.MAX_INCLUDE_DEPTH:
            limit = f"the limit of {limits.MAX_INCLUDE_DEPTH} levels"
            limits.refuse(f"the includes are nested deeper than {limit}", position)
        try:
            self._add(path, _read_included(path, position), chain)
        except limits.LimitExceeded:
            raise
        except InvalidInput as error:
            self._fail(*error.diagnostics)

    def _render(self, path: Path, text: str) -> tuple[str, Origin]:
        from lonform.manifest.templates import Renderer  # most manifests never need its imports

        variables = MapNode()
        for holder in (self._root, _own_variables(path, text)):
            if isinstance(defined := holder.get("vars"), MapNode):
                variables.update(defined)
        self._renderer = self._renderer or Renderer(path)
        return self._renderer.render(text, path, variables)


def _own_variables(path: Path, text: str) -> MapNode:
    """A template's `vars` block, which is needed before the file as a whole is YAML."""
    block = _OWN_VARS.search(text)
    if block is None or re.search(r"\{[{%#]", block[0]):
        return MapNode()
    in_place = "\n" * text.count("\n", 0, block.start()) + block[0]
    return parse(in_place, Origin(path), limits.Budget(), [])


def _read_included(path: Path, position: Position) -> str:
    try:
        return files.read_typed_text(path)
    except InvalidInput as error:
        cause = error.diagnostics[0]
        if cause.position and cause.position.line:
            raise
        message = f"cannot include {path}: {cause.message}"
        raise InvalidInput(Diagnostic(message, position, cause.remedy)) from None


def _identity(path: Path) -> str:
    try:
        return os.path.normcase(os.path.realpath(path))
    except ValueError:  # no file can have this name, as reading it will say
        return str(path)
