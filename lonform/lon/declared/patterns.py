"""Patterns in a binding's `from` and `to`, such as `vav-*.nviDuctInTemp`.

No node's name can hold `*`, `?` or `[`, so an end without a pattern is never taken for one.
"""

import logging
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from fnmatch import fnmatchcase, translate

from lonform.errors import Diagnostic, LonformError, did_you_mean
from lonform.lon.declared.model import BindingModel
from lonform.lon.declared.references import find_nv, resolve_keep
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.declared.tag_references import is_kept, message_end, require_bindable
from lonform.manifest import limits
from lonform.manifest.globs import is_pattern, literal_head
from lonform.manifest.source import Keys
from lonform.manifest.tree import shown
from lonform.phrases import abridged

_log = logging.getLogger(__name__)

_WILDCARD = re.compile(r"[*?]")
_NAMES_SHOWN = 3


class MatchedBinding(BindingModel):
    """A binding with the ends that its patterns match."""

    written_at: dict[str, list[int]]  # for each end of a side, its entry in the manifest's list


def match_patterns(site: Site) -> tuple[dict[str, BindingModel], list[Diagnostic]]:
    """Every binding, with its ends spelled out. One with a pattern that fails is left out."""
    matcher = _Matcher(site)
    bindings = dict(site.section.bindings)
    for name, model in site.section.bindings.items():
        if is_pattern("".join(model.sources + model.to)):
            if matched := matcher.binding(name, model):
                bindings[name] = matched
            else:
                del bindings[name]
    return bindings, matcher.problems


def natural_order(name: str) -> tuple[list[str | int], str]:
    """vav-2 comes before vav-10."""
    parts = re.split("([0-9]+)", name)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], name


class _Matcher:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._names = sorted(site.nodes)
        self._nodes_by_pattern: dict[str, list[DeclaredNode]] = {}
        self._connections = 0
        self.problems: list[Diagnostic] = []

    def binding(self, name: str, model: BindingModel) -> BindingModel | None:
        if not any(map(self._is_pattern, (*model.sources, *model.to))):
            return model
        keys = ("lon", "bindings", name)
        if self._connections > limits.MAX_ITEMS:
            return None
        sources = self._side((*keys, "from"), model.sources)
        targets = self._side((*keys, "to"), model.to)
        if sources is None or targets is None:
            return None
        self._connections += len(sources) * len(targets)
        if self._connections > limits.MAX_ITEMS:
            message = f"patterns make more than the limit of {limits.MAX_ITEMS:,} connections"
            remedy = "Every output reaches every input: loop over the rows to bind in pairs."
            self.problems.append(self._site.source.error(keys, message, remedy))
            return None
        written_at = {"from": [*sources.values()], "to": [*targets.values()]}
        fields = dict(model)
        fields.update(sources=list(sources), to=list(targets), written_at=written_at)
        return MatchedBinding.model_construct(None, **fields)

    def _is_pattern(self, text: str) -> bool:
        if not is_pattern(text):
            return False
        name, _, label = text.rpartition(".")
        if is_pattern(name):
            return bool(label)
        node = self._site.nodes.get(name)
        if node is None or node.is_absent or not _WILDCARD.search(label):
            return False
        # An NV's own name may hold anything.
        return node.full_interface is not None and label not in node.full_interface.by_name

    def _side(self, keys: Keys, texts: list[str]) -> dict[str, int] | None:
        ends: dict[str, int] = {}
        is_whole = True
        for position, text in enumerate(texts):
            found = list(self._ends((*keys, position), text)) if self._is_pattern(text) else [text]
            is_whole &= bool(found)
            for end in found:
                ends.setdefault(end, position)
        return ends if is_whole else None

    def _ends(self, keys: Keys, text: str) -> Iterator[str]:
        source = self._site.source
        pattern, _, label = text.rpartition(".")
        nodes, count, lacking = self._nodes(pattern), 0, {}
        for node in nodes:
            try:
                for found in self._labels(node, label, is_output=keys[-2] == "from"):
                    count += 1
                    yield f"{node.name}.{found}"
            except LonformError as error:
                if node.interface is None:
                    self.problems.append(source.error(keys, error.message, error.remedy))
                    return
                lacking[node.name] = error
        _log.info("%s matches %d NVs on %d nodes", text, count, len(nodes) - len(lacking))
        if not count and not source.was_dropped(("lon", "nodes")):
            message = f"the pattern '{shown(text)}' matches nothing"
            self.problems.append(source.error(keys, message, self._why_none(pattern, lacking)))
        elif lacking and pattern != "*":
            names = abridged(list(lacking), _NAMES_SHOWN)
            message = f"the pattern '{shown(text)}' leaves out {names}, without such an NV"
            self.problems.append(source.warning(keys, message, "Narrow it, or check their type."))

    def _nodes(self, pattern: str) -> list[DeclaredNode]:
        if pattern not in self._nodes_by_pattern:
            names = filter(re.compile(translate(pattern)).match, self._candidates(pattern))
            nodes = (self._site.nodes[name] for name in sorted(names, key=natural_order))
            self._nodes_by_pattern[pattern] = [node for node in nodes if not node.is_absent]
        return self._nodes_by_pattern[pattern]

    def _candidates(self, pattern: str) -> list[str]:
        """The names that begin as it does. A template may write a pattern for every node."""
        start = literal_head(pattern)
        first = bisect_left(self._names, start)
        end = bisect_right(self._names, start, first, key=lambda name: name[: len(start)])
        return self._names[first:end]

    def _labels(self, node: DeclaredNode, label: str, *, is_output: bool) -> list[str]:
        """Raises LonformError for a node that has no such NV, or cannot be searched."""
        interface = node.full_interface
        if (end := message_end(node, interface, label)) is not None:
            require_bindable(node, interface, label, end)
            return [] if is_kept(node, end) else [label]
        if interface is None:
            if _WILDCARD.search(label) and node.model.type is None:
                message = f"node '{node.name}' has no type, so its NVs cannot be searched"
                raise LonformError(message, "Give it a 'type', or name the NV in full.")
            return [] if label in node.model.keep else [label]
        kept = resolve_keep(node, interface, self._site.source)[0].nvs if node.model.keep else ()
        if label in interface.by_name or not _WILDCARD.search(label):
            return [] if find_nv(node.name, interface, label).index in kept else [label]
        pattern = label.replace("[", "[[]")  # after the dot, brackets are an array's
        found = [
            nv
            for name, nv in interface.by_name.items()
            if nv.output == is_output and nv.bindable and fnmatchcase(name, pattern)
        ]
        if not found:
            kind = "output" if is_output else "input"
            raise LonformError(f"node '{node.name}' has no {kind} like '{shown(label)}'")
        return [interface.label(nv.index) for nv in found if nv.index not in kept]

    def _why_none(self, pattern: str, lacking: dict[str, LonformError]) -> str:
        if lacking:
            first = str(next(iter(lacking.values())))
            return f"{first[0].upper()}{first[1:]}{'' if first[-1] in '.?' else '.'}"
        if self._nodes(pattern):
            return "Each NV that it would match is under its node's 'keep'."
        if any(fnmatchcase(name, pattern) for name in self._site.nodes):
            return "Each node that it would match is declared absent."
        hint = did_you_mean(pattern, self._site.nodes).replace("mean", "mean names like")
        return f"No node has such a name, and letter case counts. {hint}".rstrip()
