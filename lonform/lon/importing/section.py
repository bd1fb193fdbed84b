"""The `lon` section for the devices found, checked by planning against them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from lonform.engine.plan import JsonObject, Plan, Remark
from lonform.engine.selection import Selection
from lonform.errors import InvalidInput
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.model import LonSection
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.declared.site import Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.features.feature import Feature
from lonform.lon.features.registry import Features
from lonform.lon.importing.bindings import binding_entry, name_bindings, rebuild_bindings
from lonform.lon.importing.device_types import TypeCatalog
from lonform.lon.importing.keep_comments import Explainer
from lonform.lon.importing.keep_entries import Keeping
from lonform.lon.importing.naming import GivenNames, quote
from lonform.lon.importing.nodes import AdoptedNode, Nodes
from lonform.lon.importing.routers import AdoptedRouters
from lonform.lon.plan.pipeline import Planner
from lonform.lon.state.image import Slot
from lonform.lon.state.observed import ObservedNetwork, ObservedNode, node_address
from lonform.lon.state.wording import slot_name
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
        self._plan = Plan()

    def settle(self) -> None:
        """Keep whatever a plan would change, until it changes no table."""
        while self._keep_more(self.load()):
            pass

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
        for name, node in self.nodes.items():
            if kept := [slot_name(slot, node.interface.label) for slot in self._kept(name)]:
                remarks.append(Remark(node_address(name), f"keeps {', '.join(kept)}"))
            tags = node.tables.addresses[: node.interface.message_tags]
            if bound := [
                f"tag#{index} ({explainer.explain(name, ('addresses', index))})"
                for index, entry in enumerate(tags)
                if entry.kind
            ]:
                why = f"only the device and backups hold its message tags: {', '.join(bound)}"
                remarks.append(Remark(node_address(name), why))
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
        return sorted(self._keeping.kept[name], key=lambda slot: (slot[0] != "nvs", slot)) + foreign

    def _keep_more(self, site: Site) -> bool:
        features = Features(site, [_GivenTypes(self.nodes)])
        interfaces = {n: features.retyped(n, each) for n, each in self._interfaces.items()}
        faulty = sorted(map(str, Connections(site, interfaces).faulty))
        if self._keeping.give_up(faulty, "it breaks a binding rule"):
            return True
        nodes = {name: node.found for name, node in self.nodes.items()}
        observed = ObservedNetwork(nodes, routers=self._routers.states)
        try:
            self._plan = Planner(features).plan(observed, Selection())
        except InvalidInput as refusal:  # what it would rewrite does not fit
            places = {problem.position for problem in refusal.diagnostics}
            full = {n for n in nodes if site.source.position(("lon", "nodes", n)) in places}
            if self._keeping.give_up_near(full or nodes):
                return True
            raise
        return self._keeping.absorb(self._plan.steps)
