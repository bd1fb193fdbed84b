"""The `lon` section for the devices found, checked by planning against them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from lonform.engine.plan import JsonObject, Plan, Remark
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.declared.site import Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import end_label, tag_end
from lonform.lon.features.feature import Feature
from lonform.lon.features.registry import Features
from lonform.lon.importing.bindings import Rebuilt, binding_entry, name_bindings, rebuild_bindings
from lonform.lon.importing.device_types import TypeCatalog
from lonform.lon.importing.dynamic_nvs import undeclarable_slots
from lonform.lon.importing.keep_comments import Explainer
from lonform.lon.importing.keep_entries import Keeping
from lonform.lon.importing.naming import GivenNames, Names, quote
from lonform.lon.importing.nodes import AdoptedNode, Nodes
from lonform.lon.importing.routers import AdoptedRouters
from lonform.lon.importing.tag_bindings import (
    TagTables,
    bound_tags,
    end_texts,
    may_be_declared,
    name_tag_binding,
    tag_binding_entry,
    tags_of,
)
from lonform.lon.plan.pipeline import Planner
from lonform.lon.state.image import Slot
from lonform.lon.state.observed import ObservedNetwork, ObservedNode, node_address
from lonform.lon.state.wording import slot_name
from lonform.lon.wire.tables import AddressKind
from lonform.manifest.loader import parse_text
from lonform.manifest.writer import Commented, to_yaml

_ORDER = (
    "interface",
    "reset",
    "read_share",
    "domains",
    "channels",
    "routers",
    "resources",
    "types",
    "nodes",
)


class _GivenTypes(Feature):
    """Stands in for the programs and properties, which are not written yet, with their NV types."""

    def __init__(self, nodes: Mapping[str, AdoptedNode]) -> None:
        self._nodes = nodes

    def nv_types(self, name: str, interface: Interface) -> dict[int, DataType]:
        return self._nodes[name].types


class Adoption:
    """`connection` is what the seed says of the interface and the domains."""

    def __init__(
        self,
        seed: Site,
        connection: JsonObject,
        types: TypeCatalog,
        routers: AdoptedRouters,
        devices: Iterable[ObservedNode],
        out: Path,
        given: GivenNames,
    ) -> None:
        self._given = given
        self._seed, self._connection, self._out = seed, connection, out
        self._types, self._routers = types, routers
        self._nodes = Nodes(seed, types, routers, devices, given)
        self.nodes: dict[str, AdoptedNode] = self._nodes.by_name
        self._interfaces = {name: node.interface for name, node in self.nodes.items()}
        tables = {name: node.tables for name, node in self.nodes.items()}
        bindings = name_bindings(rebuild_bindings(tables), self._interfaces, seed.section.bindings)
        self._keeping = Keeping(tables, bindings)
        self._tables, self._plan = tables, Plan()
        self._tags: dict[str, Rebuilt] = {}
        self._tag_entries: dict[str, JsonObject] = {}

    def settle(self) -> None:
        """Keep whatever a plan would change, until it changes no table."""
        if tags := bound_tags(self._tables, self._interfaces):
            self._add_tag_bindings(self.load(), tags)
        while self._keep_more(self.load()):
            pass

    def _add_tag_bindings(self, site: Site, tags: list[NvRef]) -> None:
        names = Names()
        for name in self._keeping.bindings:
            names.take(name)
        known = {frozenset(m.sources): name for name, m in self._seed.section.bindings.items()}
        bindable = (tag for tag in tags if may_be_declared(site, tag))
        for binding in TagTables(site, self._tables).rebuild(bindable):
            by_number = frozenset(f"{node}.{end_label(end)}" for node, end in binding.sources)
            former = known.get(frozenset(end_texts(site, binding.sources))) or known.get(by_number)
            name = names.take(former) if former else name_tag_binding(site, binding, names)
            self._tags[name], self._tag_entries[name] = binding, tag_binding_entry(site, binding)

    def _give_up_tags(self, names: Iterable[str]) -> bool:
        """A tag without a binding is left alone, so it needs no `keep`."""
        given_up = self._tags.keys() & names
        for name in given_up:
            del self._tags[name], self._tag_entries[name]
        return bool(given_up)

    def section(self) -> JsonObject:
        explainer = Explainer(self.nodes, self._keeping.given_up)
        nodes = {}
        for name, node in self.nodes.items():
            keep = [
                Commented(slot_name(slot, node.interface.label), "", explainer.explain(name, slot))
                for slot in self._kept(name)
            ]
            nodes[name] = node.entry | {"keep": keep} if keep else node.entry
        domains = {domain.id: name for name, domain in self._seed.domains.items()}
        bindings = {
            name: binding_entry(binding, self._interfaces, domains)
            for name, binding in self._keeping.bindings.items()
        }
        bindings |= dict(sorted(self._tag_entries.items()))
        parts = self._connection | self._routers.section
        if interface := parts.get("interface"):
            parts["interface"] = {key: part for key, part in interface.items() if key != "channel"}
            if self._routers.interface_channel:
                parts["interface"]["channel"] = self._routers.interface_channel
        parts |= {"resources": self._types.resources}
        parts |= {"types": self._types.section, "nodes": self._by_subsystem(nodes)}
        ordered = {key: parts.get(key) for key in _ORDER} | {"bindings": bindings}
        return {key: value for key, value in ordered.items() if value}

    def remarks(self) -> list[Remark]:
        explainer = Explainer(self.nodes, self._keeping.given_up)
        remarks = self._routers.remarks + self._types.remarks + self._nodes.remarks
        for name, binding in sorted(self._keeping.given_up.items()):
            ends = f"{explainer.labels(binding.sources)} → {explainer.labels(binding.targets)}"
            why = f"{ends} is under 'keep', since {self._keeping.reasons[name]}"
            remarks.append(Remark(f"lon.binding.{name}", why))
        declared = {tag for binding in self._tags.values() for tag in tags_of(binding)}
        for name, node in self.nodes.items():
            if kept := [slot_name(slot, node.interface.label) for slot in self._kept(name)]:
                remarks.append(Remark(node_address(name), f"keeps {', '.join(kept)}"))
            remarks += _tag_remarks(name, node, declared, explainer)
        remarks += [
            Remark(change.address, f"a plan will still want to {change.summary}")
            for change in self._plan.changes
        ]
        return remarks + self._plan.unknown

    def _by_subsystem(self, entries: JsonObject) -> JsonObject:
        """Each subsystem under a heading. A name that lost more than its style is kept beside."""
        given = {name: self._given.of(node.found.neuron_id) for name, node in self.nodes.items()}
        grouped, previous = {}, ""
        for name in sorted(entries, key=lambda name: given[name].subsystem):
            subsystem, typed = given[name].subsystem, given[name].typed
            heading = f"Subsystem {quote(subsystem)}" if subsystem != previous else ""
            is_lost = typed and typed.lower().replace("_", "-").replace(" ", "-") != name
            beside = f"{quote(typed)} in LNS" if is_lost else ""
            entry, previous = entries[name], subsystem
            grouped[name] = Commented(entry, heading, beside) if heading or beside else entry
        return grouped

    def load(self) -> Site:
        """The section so far, by way of its text, so that what is checked is what gets written."""
        section = self.section() | self._types.with_absolute_paths()
        document = parse_text(to_yaml({"lon": section}), self._out)
        model, problems = document.build(LonSection, ("lon",))
        if model is None or problems:
            raise InvalidInput(*problems)
        return resolve_site(model, document.source)[0]

    def _kept(self, name: str) -> list[Slot]:
        node = self.nodes[name]
        domains = node.tables.domains
        foreign = [
            ("domains", index)
            for index, entry in enumerate(domains)
            if entry and (entry not in node.places or domains.index(entry) != index)
        ]
        odd = {("nvs", index) for index in undeclarable_slots(node.interface)}
        return (
            sorted(self._keeping.kept[name] | odd, key=lambda slot: (slot[0] != "nvs", slot))
            + foreign
        )

    def _keep_more(self, site: Site) -> bool:
        features = Features(site, [_GivenTypes(self.nodes)])
        interfaces = {n: features.retyped(n, each) for n, each in self._interfaces.items()}
        faulty = sorted(map(str, Connections(site, interfaces).faulty))
        if self._give_up_tags(faulty) or self._keeping.give_up(faulty, "it breaks a binding rule"):
            return True
        nodes = {name: node.found for name, node in self.nodes.items()}
        observed = ObservedNetwork(nodes, routers=self._routers.states)
        try:
            self._plan = Planner(features).plan(observed, Selection())
        except InvalidInput as refusal:  # what it would rewrite does not fit
            places = {problem.position for problem in refusal.diagnostics}
            full = {n for n in nodes if site.source.position(("lon", "nodes", n)) in places}
            if self._keeping.give_up_near(full or nodes) or self._give_up_tags(self._tags):
                return True
            raise
        changed = [change.address.removeprefix("lon.binding.") for change in self._plan.changes]
        return self._give_up_tags(changed) or self._keeping.absorb(self._plan.steps)


def _tag_remarks(
    name: str, node: AdoptedNode, declared: Collection[NvRef], explainer: Explainer
) -> Iterator[Remark]:
    """Of its bound tags, those that no binding has, and those whose binding may lack a member."""
    left_out, in_open_groups = [], []
    for number, entry in enumerate(node.tables.addresses[: node.interface.message_tags]):
        text = f"tag#{number} ({explainer.explain(name, ('addresses', number))})"
        if entry.kind and (name, tag_end(number)) not in declared:
            left_out.append(text)
        elif entry.kind is AddressKind.GROUP and not entry.size:
            in_open_groups.append(text)
    if left_out:
        why = f"only the device and backups hold its message tags: {', '.join(left_out)}"
        yield Remark(node_address(name), why)
    if in_open_groups:
        why = "a group without a size may have more members than the bindings of its message tags"
        yield Remark(node_address(name), f"{why}: {', '.join(in_open_groups)}")
