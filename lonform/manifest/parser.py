"""One YAML file into a tree, with anchors and merge keys resolved."""

from sys import intern
from typing import Any, NamedTuple, NoReturn

from ruamel.yaml import events
from ruamel.yaml.error import MarkedYAMLError

from lonform.errors import Diagnostic, InvalidInput, Position, did_you_mean
from lonform.files import composed
from lonform.manifest import limits, scanner
from lonform.manifest.tree import ListNode, MapNode, Mark, Node, Origin, Quoted, defined_twice

_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_HARMLESS_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "map", "seq")}
_CHARACTERS_IN_AN_ITEM = 32


class _Anchored(NamedTuple):
    node: Node
    items: int
    height: int


def parse(text: str, origin: Origin, budget: limits.Budget, problems: list[Diagnostic]) -> MapNode:
    """Raises InvalidInput if there is no tree to give; lesser faults are added to `problems`."""
    budget.spend_text(text, Position(str(origin.path)))
    try:
        return _Parser(text, origin, budget, problems).document()
    except MarkedYAMLError as error:
        raise InvalidInput(scanner.syntax_error(error, text, origin)) from None


class _Parser:
    def __init__(
        self, text: str, origin: Origin, budget: limits.Budget, problems: list[Diagnostic]
    ) -> None:
        self._events = scanner.open_scanner(text, origin)
        self._next = self._events.get_event
        self._origin = origin
        self._budget = budget
        self._problems = problems
        self._anchors: dict[str, _Anchored] = {}
        self._deepest = 0

    def document(self) -> MapNode:
        root: MapNode | None = None
        self._next()
        while type(start := self._next()) is events.DocumentStartEvent:
            first = self._next()
            node = self._node(first, 0)
            self._next()
            if node is None:
                continue
            if root is not None:
                self._fail(start, "a second YAML document starts here", "Use 'include' for it.")
            if not isinstance(node, MapNode):
                self._fail(first, "a manifest is made of keys and values, such as 'lonform: 1'")
            root = node
        return root or MapNode()

    def _node(self, event: Any, depth: int) -> Node:
        kind = type(event)
        if kind is events.AliasEvent:
            return self._alias(event, depth)
        if event.anchor is not None:
            return self._anchored(event, depth)
        if event.ctag is not None and event.tag not in _HARMLESS_TAGS:
            self._fail(event, "YAML tags are not supported", "Quote text that starts with '!'.")
        self._budget.items += 1
        if self._budget.items > limits.MAX_ITEMS:
            self._refuse_size(event)
        if kind is events.ScalarEvent:
            text: str = event.value
            if not text.isascii():
                text = self._text(event)
            if event.style or event.ctag is not None:
                return Quoted(text)
            return None if text in _NULLS else text
        self._reach(event, depth + 1)
        if kind is events.MappingStartEvent:
            return self._mapping(depth + 1)
        return self._list(depth + 1)

    def _text(self, event: Any) -> str:
        """Of a scalar that is not plain ASCII, as one with a colon in it is not."""
        text: str = event.value
        if not event.style and (slip := scanner.typing_slip(text)):
            self._fail(event, *slip)
        return composed(scanner.with_colons(text))

    def _mapping(self, depth: int) -> MapNode:
        mapping = MapNode()
        marks, has_merge = mapping.marks, False
        while type(key_event := self._next()) is not events.MappingEndEvent:
            key = self._key(key_event, depth)
            event = self._next()
            at, value_at = key_event.start_mark, event.start_mark
            line = at.line + 1
            value_line = line if value_at.line == at.line else value_at.line + 1  # one int object
            mark = (self._origin, line, at.column + 1, value_line, value_at.column + 1)
            value = self._node(event, depth)
            if key in marks:
                self._report(defined_twice(key, marks[key], mark))
            else:
                mapping[key] = value
                marks[key] = mark
                has_merge = has_merge or (key == "<<" and not getattr(key_event, "style", ""))
        if has_merge:
            self._merge(mapping, mapping.pop("<<"), marks.pop("<<"))
        return mapping

    def _key(self, event: Any, depth: int) -> str:
        if type(event) is events.ScalarEvent and event.anchor is None and event.ctag is None:
            self._budget.items += 1
            text: str = event.value
            return intern(text) if text.isascii() else self._text(event)
        key = self._node(event, depth)
        if not isinstance(key, str):
            self._fail(event, "a key must be plain text", scanner.template_remedy(self._origin))
        return str(key)

    def _list(self, depth: int) -> ListNode:
        items = ListNode()
        while type(event := self._next()) is not events.SequenceEndEvent:
            line, column = event.start_mark.line + 1, event.start_mark.column + 1
            items.append(self._node(event, depth))
            items.marks.append((self._origin, line, column, line, column))
        return items

    def _merge(self, mapping: MapNode, merged: Node, mark: Mark) -> None:
        for base in merged if isinstance(merged, ListNode) else [merged]:
            if not isinstance(base, MapNode):
                message = "'<<' takes keys and values, as in '<<: *defaults'"
                self._report(Diagnostic(message, self._origin.position(*mark[1:3])))
                continue
            for key, value in base.items():
                if key not in mapping:
                    mapping.put(key, value, base.marks[key])

    def _anchored(self, event: Any, depth: int) -> Node:
        name, event.anchor = event.anchor, None
        if len(self._anchors) >= limits.MAX_ANCHORS:
            message = f"the file has more than the limit of {limits.MAX_ANCHORS:,} anchors"
            limits.refuse(message, self._position(event))
        items, deepest, self._deepest = self._budget.items, self._deepest, depth
        node = self._node(event, depth)
        # Long text counts as many items, or aliases could multiply it without limit.
        length = self._events.peek_event().start_mark.index - event.start_mark.index
        size = self._budget.items - items + length // _CHARACTERS_IN_AN_ITEM
        self._anchors[name] = _Anchored(node, size, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return node

    def _alias(self, event: Any, depth: int) -> Node:
        anchored = self._anchors.get(event.anchor)
        if anchored is None:
            remedy = did_you_mean(event.anchor, self._anchors) or "Quote text that starts with '*'."
            self._fail(event, "this alias names no anchor that ends above it in this file", remedy)
        self._budget.items += anchored.items
        if self._budget.items > limits.MAX_ITEMS:
            self._refuse_size(event)
        self._reach(event, depth + anchored.height)
        return anchored.node

    def _reach(self, event: Any, depth: int) -> None:
        if depth > self._deepest:
            self._deepest = depth
            if depth > limits.MAX_NESTING:
                message = f"the nesting is deeper than the limit of {limits.MAX_NESTING} levels"
                limits.refuse(message, self._position(event))

    def _report(self, problem: Diagnostic) -> None:
        self._problems.append(problem)
        if len(self._problems) >= limits.MAX_PROBLEMS:
            raise limits.LimitExceeded(Diagnostic("there are too many problems to go on"))

    def _refuse_size(self, event: Any) -> NoReturn:
        limits.refuse(
            f"the manifest has more than the limit of {limits.MAX_ITEMS:,} keys and values, "
            "with every alias expanded",
            self._position(event),
        )

    def _fail(self, event: Any, message: str, remedy: str = "") -> NoReturn:
        raise InvalidInput(Diagnostic(message, self._position(event), remedy))

    def _position(self, event: Any) -> Position:
        return self._origin.position(event.start_mark.line + 1, event.start_mark.column + 1)
