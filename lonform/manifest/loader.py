"""A manifest and its includes, rendered and merged into one document."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.manifest import globs, limits
from lonform.manifest.document import Document
from lonform.manifest.merging import merge
from lonform.manifest.parser import parse
from lonform.manifest.source import Source, beside
from lonform.manifest.tree import (
    ListNode,
    MapNode,
    Node,
    Origin,
    building_a_tree,
    descend,
    dotted,
    shown,
    value_position,
)

if TYPE_CHECKING:
    from lonform.manifest.templates import Renderer

__all__ = ["Document", "Feed", "Unusable", "load_document", "parse_text"]

_OWN_VARS = re.compile(r"^vars *:.*\n?(?:[ \t#}].*\n?|\n)*+", re.MULTILINE)


class Feed(NamedTuple):
    """A variable for templates that is made from the files listed under a section's key.

    `value` gets the template's statements and expressions, and the trees loaded so far.
    """

    name: str
    keys: tuple[str, str]
    value: Callable[[str, list[MapNode]], Node]


class Unusable(str):
    """In place of a template's value: why a template that uses it fails."""

    __slots__ = ()


def load_document(path: Path | str, feed: Feed | None = None) -> Document:
    """Raises InvalidInput, with every problem found, if any of the files cannot be parsed."""
    return _Loader(feed).load(Path(path), files.read_typed_text(path))


def parse_text(text: str, name: Path | str = "site.yaml") -> Document:
    """As if a file of that name held the text."""
    return _Loader().load(Path(name), files.with_plain_line_endings(text))


class _Loader:
    def __init__(self, feed: Feed | None = None) -> None:
        self._feed = feed
        self._first_fed: tuple[Path, Node] | None = None  # a template, and its own entry
        self._texts: dict[Path, str] = {}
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
        source = Source(path, self._root, list(self._paths.values()))
        source.texts.update(self._texts)
        return Document(source, self._problems)

    def _fail(self, *problems: Diagnostic) -> None:
        """With a file missing, checks would only report the names that it defines."""
        self._problems.extend(problems)
        self._is_whole = False
        if len(self._problems) >= limits.MAX_PROBLEMS:
            raise limits.LimitExceeded(Diagnostic("there are too many problems to go on"))

    def _add(self, path: Path, text: str, includers: list[Path]) -> None:
        self._paths[_identity(path)] = path
        self._texts[path] = text
        origin = Origin(path)
        if path.suffix.lower() == ".j2":
            text, origin = self._render(path, text)
        tree = parse(text, origin, self._budget, self._problems)
        if not isinstance(tree.get("vars"), MapNode | None):
            message = "'vars' takes names and values, such as {floors: 3}"
            raise InvalidInput(Diagnostic(message, value_position(tree.marks["vars"])))
        self._check_feed(path, tree)
        patterns = list(islice(self._patterns(tree), limits.MAX_INCLUDES + 1))
        tree.pop("include", None)
        merge(self._root, tree, self._problems)
        chain = [*includers, path]
        for pattern, position in patterns:
            for included in self._matches(path, pattern, position):
                self._include(included, chain, position)

    def _check_feed(self, path: Path, tree: MapNode) -> None:
        """A template that has been rendered would lack what this file adds, and nobody be told."""
        if self._feed and self._first_fed:
            fed, own_entry = self._first_fed
            followed, listed, mark = descend(tree, self._feed.keys)
            was_seen = path == fed and listed == own_entry
            if followed == self._feed.keys and listed and mark and not was_seen:
                message = f"{dotted(followed)} comes after {fed}, which uses '{self._feed.name}'"
                remedy = "Move it into a file that is loaded before that template."
                self._fail(Diagnostic(message, value_position(mark), remedy))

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
        feed, code = self._feed, _code_of(text)
        if feed and feed.name not in variables and _uses(code, feed.name):
            trees = [self._root, _own_entry(path, text, feed.keys)]
            if any(descend(tree, feed.keys)[0] == feed.keys for tree in trees):
                variables[feed.name] = feed.value(code, trees)
                self._first_fed = self._first_fed or (path, descend(trees[1], feed.keys)[1])
        self._renderer = self._renderer or Renderer(path)
        return self._renderer.render(text, path, variables)


def _code_of(template: str) -> str:
    """Its statements and expressions."""
    return " ".join(re.findall(r"\{[{%](?:[^}]|\}(?<![}%]\}))*+", template))


def _uses(code: str, name: str) -> bool:
    """Whether the name stands in a template's code, and is not its own."""
    is_own = re.search(rf"\b(?:set|for)\s+{name}\b", code)
    return not is_own and re.search(rf"(?<![\w.]){name}\b", code) is not None


def _own_entry(path: Path, text: str, keys: tuple[str, str]) -> MapNode:
    """A template's own entry under these keys, which is needed before the file is YAML."""
    entry = re.search(rf"^( +){keys[1]} *:.*\n?(?:\1[ #\]-].*\n?|\n)*+", text, re.MULTILINE)
    if entry is None:
        return MapNode()
    line = text.count("\n", 0, entry.start())
    if re.search(r"\{[{%#]", entry[0]):
        message = f"{dotted(keys)} is needed before this template is rendered"
        raise InvalidInput(Diagnostic(message, Position(str(path), line + 1), "Use plain YAML."))
    return parse(f"{keys[0]}:" + "\n" * line + entry[0], Origin(path), limits.Budget(), [])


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
