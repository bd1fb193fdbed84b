"""Edits that give the declared bindings the connections that the tables make.

A binding connects each of its outputs to each of its inputs, so it is a rectangle in the table of
all outputs by all inputs. A connection that is gone is a hole in one. The binding then keeps the
largest group of outputs that still share their inputs, and each other group becomes a binding of
its own, on the same terms. A connection that nobody declared joins a binding where it completes a
whole row or column, on that binding's terms. The rest are new bindings, named as `import` would.
A connection on other terms than the rest of its binding counts as both gone and undeclared.

Only what a plan would connect or disconnect is looked at, and only between nodes that are beyond
doubt. So an end on a silent node stays, and so does whatever is kept. What a plan only takes along
with its targets is not pulled.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from lonform.engine.plan import Remark
from lonform.lon.binder.connections import Binding
from lonform.lon.binder.problem import NvRef
from lonform.lon.declared.patterns import MatchedBinding
from lonform.lon.declared.references import find_nv
from lonform.lon.importing.bindings import (
    Style,
    as_bindings,
    binding_entry,
    name_bindings,
    one_or_list,
    rebuild_bindings,
)
from lonform.lon.importing.naming import Names
from lonform.lon.plan.draft import Draft
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.pulling.tags import TagEdits
from lonform.lon.state.image import image_of
from lonform.lon.state.observed import node_address
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.tags import is_tag_pair
from lonform.lon.wire.tables import Service
from lonform.manifest.tree import descend

_End = NvRef | str  # the text of an end on a node whose interface is not known


@dataclass
class _Rectangle:
    sources: list[_End] = field(default_factory=list)
    targets: list[_End] = field(default_factory=list)


class BindingEdits:
    """`draft` is that of the plan, and `trusted` are the nodes whose tables count.

    The bindings whose addresses are in `closed` get no new end.
    """

    def __init__(self, draft: Draft, trusted: Collection[str], closed: Collection[str]) -> None:
        self._trusted, self._closed = set(trusted), set(closed)
        self.grown: set[str] = set()  # the addresses of the bindings that get a new end
        self._connections = connections = draft.connections
        self._site, self._selection = connections.site, draft.goal.selection
        nodes = draft.goal.observed.nodes
        tables = {name: each for name in trusted if (each := image_of(nodes[name]).active_tables)}
        self._live: dict[Pair, Style] = {
            (output, target): binding.style
            for binding in rebuild_bindings(tables)
            for output in binding.sources
            for target in binding.targets
        }
        before, after = draft.gate.before.pairs, draft.gate.after.pairs
        self._gone = {
            pair
            for pair in (after - before) & connections.edges.keys()
            if not is_tag_pair(pair)
            if pair not in self._live and all(name in tables for name, _ in pair)
            if self._is_selected(connections.edges[pair].binding)
        }
        self._loose = {
            pair: self._live[pair]
            for pair in sorted((before - after) & self._live.keys())
            if pair not in connections.edges and any(map(self._is_end_selected, pair))
        }
        self._kept: dict[str, list[str]] = {}
        self._names = Names()
        for name in self._site.section.bindings:
            self._names.take(name)
        self._tags = TagEdits(draft, tables, self._names)
        self.nodes: dict[str, set[str]] = {}  # that the edits are about, by their address
        self.cautions: list[Remark] = []  # by the address of the edits that they are about

    def edits(self, differing: Collection[str]) -> Iterator[Edit]:
        """`differing` are the addresses of the plan's changes."""
        bindings = self._connections.bindings.values()
        selected = [b for b in bindings if b.resource in differing and self._is_selected(b)]
        of_tags = {binding.name for binding in self._connections.tags.values()}
        for binding in (each for each in selected if each.name in of_tags):
            self.nodes[binding.resource] = set(binding.nodes)
            yield from self._tags.of_declared(binding)
        yield from self._tags.of_the_rest()
        self.cautions += self._tags.cautions
        selected = [binding for binding in selected if binding.name not in of_tags]
        terms = {binding.name: self._settle_terms(binding) for binding in selected}
        for pair in sorted(self._gone - self._live.keys()):
            self._caution(pair, "is no longer connected. If that is a fault, apply instead")
        loose_ends = {end for pair in self._loose for end in pair}
        for binding in bindings:
            for key, value in terms.get(binding.name, {}).items():
                yield Edit(binding.resource, ("lon", "bindings", binding.name, key), value)
                self._closed.add(binding.resource)
            if binding.name in terms or loose_ends.intersection(binding.sources + binding.targets):
                self.nodes[binding.resource] = set(binding.nodes)
                yield from self._of_declared(binding, terms.get(binding.name, {}))
        yield from self._of_the_rest()

    def _is_selected(self, binding: Binding) -> bool:
        addresses = (binding.resource, *map(node_address, binding.nodes))
        return any(map(self._selection.wants, addresses))

    def _is_end_selected(self, end: NvRef) -> bool:
        addresses = (node_address(end[0]), f"lon.binding.{self._label(end)}")
        return any(map(self._selection.wants, addresses)) or any(
            map(self._is_selected, self._connections.bindings_at(end))
        )

    def _caution(self, pair: Pair, what: str) -> None:
        address = self._connections.edges[pair].binding.resource
        self.cautions.append(Remark(address, f"{' → '.join(map(self._label, pair))} {what}"))

    def _of_declared(self, binding: Binding, terms: dict[str, object]) -> Iterator[Edit]:
        keys, model = ("lon", "bindings", binding.name), binding.model
        whole = _Rectangle(*(list(map(self._end, texts)) for texts in (model.sources, model.to)))
        rest, *others = self._without_the_gone(whole) or [self._rewired(binding, whole)]
        self._grow(binding, rest)
        if not (rest.sources and rest.targets):
            yield Edit(binding.resource, keys, None)
            return
        for side, ends in (("from", rest.sources), ("to", rest.targets)):
            self.nodes[binding.resource].update(end[0] for end in ends if isinstance(end, tuple))
            yield from self._of_a_side(binding, side, ends, is_split=bool(others))
        typed = descend(self._site.source.root, keys)[1]
        assert isinstance(typed, dict)
        for part in others:
            entry = (
                dict(typed)
                | terms
                | {
                    "from": one_or_list(list(map(self._label, part.sources))),
                    "to": one_or_list(list(map(self._label, part.targets))),
                }
            )
            yield Edit(binding.resource, (*keys[:-1], self._names.take(binding.name)), entry)

    def _without_the_gone(self, whole: _Rectangle) -> list[_Rectangle]:
        """The largest first."""
        parts: dict[tuple[_End, ...], _Rectangle] = {}
        for source in whole.sources:
            if targets := [each for each in whole.targets if (source, each) not in self._gone]:
                parts.setdefault(tuple(targets), _Rectangle([], targets)).sources.append(source)
        return sorted(parts.values(), key=lambda part: -len(part.sources) * len(part.targets))

    def _rewired(self, binding: Binding, whole: _Rectangle) -> _Rectangle:
        """With no connection left, it keeps its name if one side has found other partners."""
        if self._joining(binding, _Rectangle(whole.sources, []), side=1):
            return _Rectangle(list(whole.sources), [])
        return _Rectangle([], list(whole.targets))

    def _grow(self, binding: Binding, shape: _Rectangle) -> None:
        for side, ends in ((1, shape.targets), (0, shape.sources)):
            for end, pairs in self._joining(binding, shape, side).items():
                ends.append(end)
                self.grown.add(binding.resource)
                for pair in pairs:
                    del self._loose[pair]

    def _joining(self, binding: Binding, shape: _Rectangle, side: int) -> dict[NvRef, list[Pair]]:
        """The outputs (side 0) or inputs that are connected to all the ends opposite."""
        opposite = set(shape.sources if side else shape.targets)
        found: dict[NvRef, list[Pair]] = {}
        for pair, style in () if binding.resource in self._closed else self._loose.items():
            if pair[1 - side] in opposite and not self._differences(binding, pair, style):
                found.setdefault(pair[side], []).append(pair)
        return {end: pairs for end, pairs in found.items() if len(pairs) == len(opposite)}

    def _settle_terms(self, binding: Binding) -> dict[str, object]:
        """Those that all its connections now have. One that differs from the others leaves it."""
        pairs = [(s, t) for s in binding.sources for t in binding.targets]
        pairs = [pair for pair in pairs if pair not in self._gone]
        odd = {p: self._differences(binding, p, self._live[p]) for p in pairs if p in self._live}
        is_all_seen = len(odd) == len(pairs) and set(binding.nodes) <= self._trusted
        if not (odd and is_all_seen) or any("domain" in terms for terms in odd.values()):
            return {}
        for pair in (pair for pair, terms in odd.items() if terms.get("authenticate") is False):
            self._caution(pair, "is no longer authenticated, so anyone can set that input")
        first, *others = odd.values()
        if all(terms == first for terms in others):
            return first
        for pair in (pair for pair, terms in odd.items() if terms):
            self._gone.add(pair)
            self._loose[pair] = self._live[pair]
        return {}

    def _differences(self, binding: Binding, pair: Pair, style: Style) -> dict[str, object]:
        """What the binding would have to say instead, to make this connection as it is."""
        model, (output, target) = binding.model, map(self._connections.nv, pair)
        differences: dict[str, object] = {}
        service = model.service.code if model.service else Service.ACKNOWLEDGED
        is_free = output.service_configurable and not output.polled
        if is_free and style.service not in (service, Service.REQUEST):
            differences["service"] = style.service.name.lower()
        if model.priority not in (None, style.priority):
            differences["priority"] = style.priority
        if target.authentication_configurable and model.authenticate != style.authenticated:
            differences["authenticate"] = style.authenticated
        if model.domain and style.domain not in (None, self._site.domains[model.domain].id):
            differences["domain"] = style.domain
        return differences

    def _of_the_rest(self) -> Iterator[Edit]:
        rebuilt = as_bindings((*pair, style) for pair, style in self._loose.items())
        interfaces = self._connections.interfaces
        domains = {domain.id: name for name, domain in self._site.domains.items()}
        for proposal, binding in name_bindings(rebuilt, interfaces, {}).items():
            name = self._names.take(proposal)
            self.nodes[f"lon.binding.{name}"] = {node for node, _ in binding.ends}
            entry = binding_entry(binding, interfaces, domains)
            yield Edit(f"lon.binding.{name}", ("lon", "bindings", name), entry)

    def _of_a_side(
        self, binding: Binding, side: str, ends: list[_End], *, is_split: bool
    ) -> Iterator[Edit]:
        """Items are removed and added one by one, so that the others keep their comments."""
        keys, model = ("lon", "bindings", binding.name, side), binding.model
        typed = descend(self._site.source.root, keys)[1]
        written = [str(text) for text in typed] if isinstance(typed, list) else [str(typed)]
        texts = model.sources if side == "from" else model.to
        places = model.written_at[side] if isinstance(model, MatchedBinding) else range(len(texts))
        wanted, declared = set(ends), list(map(self._end, texts))
        dropped = [end for end in declared if end not in wanted and isinstance(end, tuple)]
        added = [self._label(end) for end in ends if end not in declared]
        removed = []
        for position, text in enumerate(written):
            meant = [end for end, at in zip(declared, places, strict=True) if at == position]
            staying = [self._label(end) for end in meant if end in wanted]
            lost = [end for end in dropped if end in meant or _matches(text, self._label(end))]
            if lost and staying and not is_split and all(self._is_idle(binding, e) for e in lost):
                yield from (self._keep(binding, end) for end in lost)
            elif lost:
                removed.append(position)
                added += staying
        if not isinstance(typed, list):
            if added:
                yield Edit(
                    binding.resource, keys, one_or_list(added if removed else written + added)
                )
            return
        for position in removed:
            yield Edit(binding.resource, (*keys, position), None)
        for position, text in enumerate(added, len(written)):
            yield Edit(binding.resource, (*keys, position), text)

    def _is_idle(self, binding: Binding, end: NvRef) -> bool:
        """Whether no other binding has it, or is to get it."""
        is_alone = self._connections.bindings_at(end) == [binding]
        return is_alone and not any(end in pair for pair in self._live)

    def _keep(self, binding: Binding, end: NvRef) -> Edit:
        """A pattern leaves out what is kept, and so need not be spelt out."""
        name, index = end
        kept = self._kept.setdefault(name, list(self._site.nodes[name].model.keep))
        kept.append(self._connections.interfaces[name].label(index))
        return Edit(binding.resource, node_keys(name, "keep"), list(dict.fromkeys(kept)))

    def _end(self, text: str) -> _End:
        name, _, label = text.rpartition(".")
        interface = self._connections.interfaces.get(name)
        return (name, find_nv(name, interface, label).index) if interface else text

    def _label(self, end: _End) -> str:
        return end if isinstance(end, str) else self._connections.label(end)


def _matches(pattern: str, end: str) -> bool:
    """After the dot, brackets are an array's."""
    nodes, _, label = pattern.rpartition(".")
    return fnmatchcase(end, f"{nodes}.{label.replace('[', '[[]')}")
