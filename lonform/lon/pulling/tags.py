"""Edits that give the bindings of message tags the connections that the tables make.

A declared tag that reaches other nodes than its binding says is written down as it is. If no
binding could say that, it leaves the manifest, and is then left alone. A tag that no binding
declares gets one, named as `import` would.
"""

from collections.abc import Collection, Iterator, Mapping

from lonform.engine.plan import JsonObject, Remark
from lonform.lon.binder.connections import Binding
from lonform.lon.binder.problem import NvRef
from lonform.lon.binder.tag_rules import reach_of
from lonform.lon.declared.model import Addressing
from lonform.lon.importing.bindings import Rebuilt
from lonform.lon.importing.naming import Names
from lonform.lon.importing.tag_bindings import (
    TagTables,
    bound_tags,
    end_texts,
    may_be_declared,
    name_tag_binding,
    tag_binding_entry,
    tags_of,
)
from lonform.lon.plan.draft import Draft
from lonform.lon.pulling.edits import Edit
from lonform.lon.state.observed import ObservedNetwork, node_address
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.tags import is_tag_pair
from lonform.lon.wire.tables import Tables


def has_bound_tags(observed: ObservedNetwork) -> bool:
    return any(
        entry.kind
        for node in observed.nodes.values()
        if node.tables and node.interface
        for entry in node.tables.addresses[: node.interface.message_tags]
    )


class TagEdits:
    """`tables` are those of the nodes that count."""

    def __init__(self, draft: Draft, tables: Mapping[str, Tables], names: Names) -> None:
        self._connections, self._names = draft.connections, names
        self._site, self._selection = draft.connections.site, draft.goal.selection
        self._tables = {n: each for n, each in tables.items() if n in self._connections.interfaces}
        self._live = TagTables(self._site, self._tables)
        self._reach: dict[NvRef, set[str]] = {}
        before = draft.gate.before
        for tag, (name, _) in filter(is_tag_pair, before.pairs):
            if before.state.nodes[name].presence is not Presence.REPLACED:
                self._reach.setdefault(tag, set()).add(name)
        self.cautions: list[Remark] = []

    def of_declared(self, binding: Binding) -> Iterator[Edit]:
        declared = {
            flow.source: {name for name, _ in flow.targets}
            for flow in self._connections.tag_flows
            if flow.binding == binding.name
        }
        is_as_declared = all(self._reach.get(tag, set()) == to for tag, to in declared.items())
        if is_as_declared or not self._tables.keys() >= set(binding.nodes):
            return
        keys, rebuilt = ("lon", "bindings", binding.name), self._rebuild(declared)
        left = declared.keys() - {tag for each in rebuilt for tag in tags_of(each)}
        for text in end_texts(self._site, sorted(left)):
            why = "no longer reaches declared nodes alone. If that is a fault, apply instead"
            self.cautions.append(Remark(binding.resource, f"{text} {why}"))
        if not rebuilt:
            yield Edit(binding.resource, keys, None)
            return
        for key, value in self._differences(binding, rebuilt[0]).items():
            yield Edit(binding.resource, (*keys, key), value)
        for other in rebuilt[1:]:
            entry = tag_binding_entry(self._site, other)
            yield Edit(binding.resource, (*keys[:-1], self._names.take(binding.name)), entry)

    def of_the_rest(self) -> Iterator[Edit]:
        undeclared = [
            tag
            for tag in bound_tags(self._tables, self._connections.interfaces)
            if tag not in self._connections.tags and may_be_declared(self._site, tag)
            if self._selection.wants(node_address(tag[0]))
        ]
        for binding in self._rebuild(undeclared):
            name = name_tag_binding(self._site, binding, self._names)
            entry = tag_binding_entry(self._site, binding)
            yield Edit(f"lon.binding.{name}", ("lon", "bindings", name), entry)

    def _rebuild(self, tags: Collection[NvRef]) -> list[Rebuilt]:
        """Without those that would cut off a device which does not count."""
        return [
            binding
            for binding in self._live.rebuild(tags)
            if all(
                self._reach.get(tag) == set(nodes)
                for tag, nodes in reach_of(binding.sources, binding.targets).items()
            )
        ]

    def _differences(self, binding: Binding, live: Rebuilt) -> JsonObject:
        model, entry = binding.model, tag_binding_entry(self._site, live)
        changes = {
            side: entry[side]
            for side, texts, ends in (
                ("from", model.sources, live.sources),
                ("to", model.to, live.targets),
            )
            if set(texts) != set(end_texts(self._site, ends))
        }
        if model.addressing is not Addressing.AUTO:
            changes["addressing"] = None
        if entry.get("domain") not in (None, model.domain):
            changes["domain"] = entry["domain"]
        return changes
