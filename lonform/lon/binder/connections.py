"""The declared bindings as a graph from outputs to inputs, checked against the interfaces."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from lonform.errors import Diagnostic, LonformError
from lonform.lon.binder.binding_rules import mismatches, type_mismatch, unsuitable_terms
from lonform.lon.binder.problem import Flow, NvRef, Overrides, TagFlow, Terms
from lonform.lon.binder.tag_rules import reach_of, unsuitable_for_tags
from lonform.lon.declared.model import Addressing, BindingModel, BindingService, TimersModel
from lonform.lon.declared.patterns import MatchedBinding
from lonform.lon.declared.references import (
    Kept,
    find_defined_nv,
    is_faulty_dynamic_nv,
    resolve_keep,
)
from lonform.lon.declared.resolve import unknown_name
from lonform.lon.declared.site import DeclaredNode, Domain, Site
from lonform.lon.declared.tag_references import message_end, tag_end_in_binding
from lonform.lon.device.agreement import is_named_as_output
from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.message_tags import MSG_IN
from lonform.lon.wire.tables import RECEIVE_MS, TRANSMIT_MS, AddressKind, Service
from lonform.manifest.source import Keys

_ADDRESSING = {
    Addressing.AUTO: None,
    Addressing.UNICAST: AddressKind.NODE,
    Addressing.GROUP: AddressKind.GROUP,
    Addressing.BROADCAST: AddressKind.BROADCAST,
}
REPAIR_BY_XIF = (
    "Its table entry may be damaged: with its maker's XIF as its type, apply repairs it."
)
_FAULTS_OF_A_PATTERN = 3
_NO_OVERRIDES = Overrides()
_NO_INTERFACE = Interface(bytes(8))
_shared_terms = lru_cache(maxsize=1024)(Terms)

_Ends = dict[NvRef, tuple[NetworkVariable, Keys]]  # the keys are where the binding names the NV


@dataclass(slots=True)
class Binding:
    name: str
    resource: str
    model: BindingModel
    nodes: list[str] = field(default_factory=list)  # also those whose interface is not known
    sources: list[NvRef] = field(default_factory=list)
    targets: list[NvRef] = field(default_factory=list)


class Edge(NamedTuple):
    binding: Binding
    terms: Terms


class Connections:
    """Each output and input that the bindings connect, and the problems of those bindings.

    A message tag counts as an output, and `msg_in` as an input. An end on a node that is missing
    from `interfaces` is left out, except from `tags` and `tag_pairs`.
    """

    def __init__(self, site: Site, interfaces: Mapping[str, Interface]) -> None:
        self.site = site
        self.interfaces = interfaces
        self.edges: dict[tuple[NvRef, NvRef], Edge] = {}  # by output and input
        self.bindings: dict[str, Binding] = {}
        self.tags: dict[NvRef, Binding] = {}
        self.tag_pairs: set[tuple[NvRef, NvRef]] = set()
        self.tag_flows: list[TagFlow] = []
        self.kept: dict[str, Kept] = {}
        self.problems: list[Diagnostic] = []
        # Those of the edges whose types differ at a changeable NV, which its device may set right.
        self.clashes: dict[tuple[NvRef, NvRef], Diagnostic] = {}
        self.faulty: set[str | int] = set()  # the names of the bindings with problems
        self._faults_at: Counter[Keys] = Counter()
        self._unknown: dict[str, list[Diagnostic]] = {}  # by the name that no node has
        # Nodes whose table alone gives an NV another direction than a binding does, and how.
        self.doubted: dict[str, str] = {}
        for name, interface in interfaces.items():
            if site.nodes[name].model.keep:
                self.kept[name], problems = resolve_keep(site.nodes[name], interface, site.source)
                self.problems += problems
        for name, model in sorted(site.section.bindings.items()):
            self._add(Binding(name, f"lon.binding.{name}", model))
        self._check_authenticated_inputs()

    def suits(self, interfaces: Mapping[str, Interface]) -> bool:
        """Whether these interfaces would give the very same connections."""
        return interfaces.keys() == self.interfaces.keys() and all(
            (own.nvs, own.domains, own.message_tags) == (new.nvs, new.domains, new.message_tags)
            for name, own in self.interfaces.items()
            for new in [interfaces[name]]
        )

    def nv(self, ref: NvRef) -> NetworkVariable:
        return self.interfaces[ref[0]].nvs[ref[1]]

    def label(self, ref: NvRef) -> str:
        return f"{ref[0]}.{self.interfaces.get(ref[0], _NO_INTERFACE).label(ref[1])}"

    @cached_property
    def _bindings_by_nv(self) -> dict[NvRef, dict[str, Binding]]:
        """Not by `msg_in`: it is no entry, so the bindings that end there share nothing."""
        found = {tag: {b.name: b} for tag, b in self.tags.items() if tag[0] in self.interfaces}
        for pair, (binding, _) in self.edges.items():
            for ref in pair if pair[1][1] != MSG_IN else ():
                found.setdefault(ref, {})[binding.name] = binding
        return found

    def bindings_at(self, ref: NvRef) -> list[Binding]:
        return [binding for _, binding in sorted(self._bindings_by_nv.get(ref, {}).items())]

    def declared(self, bindings: Mapping[str, Binding]) -> Iterator[tuple[NvRef, NvRef, Binding]]:
        """Each output and input that these bindings connect."""
        for (output, target), (binding, _) in self.edges.items():
            if binding.name in bindings:
                yield output, target, binding

    def flows(self, pairs: Collection[tuple[NvRef, NvRef]] | None = None) -> list[Flow]:
        """What each NV must send, in an order that the bindings' names and lists do not affect."""
        targets: dict[tuple[NvRef, Terms], list[NvRef]] = {}
        for (output, target), (_, terms) in self.edges.items():
            if target[1] != MSG_IN and (pairs is None or (output, target) in pairs):
                if not self.nv(output).polled:
                    targets.setdefault((output, terms), []).append(target)
                if self.nv(target).polled:
                    targets.setdefault((target, _poll_terms(terms)), []).append(output)
        flows = [Flow(ref, terms, tuple(sorted(ends))) for (ref, terms), ends in targets.items()]
        return sorted(flows, key=lambda flow: (flow.source, flow.targets))

    def _error(self, keys: Keys, message: str, remedy: str = "") -> None:
        problem = self.site.source.error(("lon", "bindings", *keys), message, remedy)
        self.faulty.add(keys[0])
        # A pattern stands for hundreds of ends, which tend to share a fault.
        self._faults_at[keys] += 1
        is_pattern = isinstance(self.bindings[str(keys[0])].model, MatchedBinding)
        if is_pattern and self._faults_at[keys] > _FAULTS_OF_A_PATTERN:
            return
        if problem not in self.problems[-8:]:
            self.problems.append(problem)

    def _add(self, binding: Binding) -> None:
        self.bindings[binding.name] = binding
        if any(self._message_end(text) for text in (*binding.model.sources, *binding.model.to)):
            self._add_tags(binding)
            return
        sources = self._ends(binding, "from", binding.model.sources)
        targets = self._ends(binding, "to", binding.model.to)
        binding.sources, binding.targets = sorted(sources), sorted(targets)
        domain = self._domain(binding)
        if domain is None:
            return
        for key, message, remedy in unsuitable_terms(binding.model, domain):
            self._error((binding.name, key), message, remedy)
        is_demanded = False  # authentication, by an input whose maker has fixed it
        for nv, _ in targets.values():
            is_demanded |= nv.authenticated and not nv.authentication_configurable
        for source, (output, _) in sources.items():
            edge = Edge(binding, _terms(binding.model, domain, output, is_demanded))
            for target, (receiver, keys) in targets.items():
                self._connect(edge, (source, target), output, receiver, keys)

    def _message_end(self, text: str) -> int | None:
        name, _, label = text.rpartition(".")
        return message_end(self.site.nodes.get(name), self.interfaces.get(name), label)

    def _add_tags(self, binding: Binding) -> None:
        model, faults = binding.model, len(self.problems)
        if not model.sources:
            self._error((binding.name, "from"), "'from' is empty", "Name at least one tag.")
        sources = self._tag_ends(binding, "from", model.sources)
        targets = self._tag_ends(binding, "to", model.to)
        is_whole = len(self.problems) == faults
        reach, domain = reach_of(sources, targets), self._domain(binding)
        for key, message, remedy in unsuitable_for_tags(model, reach) if is_whole else ():
            self._error((binding.name, key), message, remedy)
        if domain is None or len(self.problems) > faults:
            return
        has_receiving_tags = any(end != MSG_IN for _, end in targets)
        terms = Terms(
            domain.id,
            model.service.code if model.service else Service.ACKNOWLEDGED,
            _ADDRESSING[model.addressing] or (AddressKind.GROUP if has_receiving_tags else None),
            timers=_overrides(model.timers) if model.timers else _NO_OVERRIDES,
        )
        for tag, receivers in reach.items():
            self._connect_tag(Edge(binding, terms), tag, [(name, MSG_IN) for name in receivers])
        flows = [self._tag_flow(binding, terms, tag, reach[tag]) for tag in reach]
        self.tag_flows += [flow for flow in flows if flow.source[0] in self.interfaces]
        binding.sources = [tag for tag in reach if tag[0] in self.interfaces]
        binding.targets = sorted({target for flow in flows for target in flow.targets})

    def _tag_flow(self, binding: Binding, terms: Terms, tag: NvRef, nodes: list[str]) -> TagFlow:
        targets = tuple((name, MSG_IN) for name in nodes if name in self.interfaces)
        is_counted = binding.model.service is BindingService.ACKNOWLEDGED
        return TagFlow(tag, terms, targets, binding.name, is_counted)

    def _connect_tag(self, edge: Edge, tag: NvRef, targets: list[NvRef]) -> None:
        self.tags[tag] = edge.binding
        for target in targets:
            self.tag_pairs.add((tag, target))
            if tag[0] in self.interfaces and target[0] in self.interfaces:
                self.edges[tag, target] = edge

    def _tag_ends(self, binding: Binding, side: str, texts: list[str]) -> list[NvRef]:
        ends = []
        for keys, name, label in self._named(binding, side, texts):
            try:
                if node := self._named_node(binding, name, keys):
                    interface = self.interfaces.get(name)
                    end = tag_end_in_binding(node, interface, label, is_source=side == "from")
                    if first := self.tags.get((name, end)):
                        message = f"{name}.{label} is already bound in '{first.name}'"
                        raise LonformError(message, "A tag has one address entry: merge the two.")
                    ends.append((name, end))
            except LonformError as error:
                self._error(keys, error.message, error.remedy)
        return ends

    def _ends(self, binding: Binding, side: str, texts: list[str]) -> _Ends:
        if not texts:
            self._error((binding.name, side), f"'{side}' is empty", "Name at least one node.nv.")
        ends: _Ends = {}
        for keys, name, label in self._named(binding, side, texts):
            try:
                if nv := self._named_nv(binding, name, label, side == "from", keys):
                    ends[name, nv.index] = nv, keys
            except LonformError as error:
                self._error(keys, error.message, error.remedy)
        return ends

    def _named(
        self, binding: Binding, side: str, texts: list[str]
    ) -> Iterator[tuple[Keys, str, str]]:
        """Where each end is written, its node, and what follows the dot."""
        model = binding.model
        # Not `isinstance`, which is slow to say no to a pydantic model.
        written_at = model.written_at[side] if type(model) is MatchedBinding else None
        for index, text in enumerate(texts):
            keys = (binding.name, side, written_at[index] if written_at else index)
            name, _, label = text.rpartition(".")
            if name and label:
                yield keys, name, label
            else:
                self._error(keys, f"'{text}' is not node.nv", "Write it as in lamp-1.nviLamp.")

    def _named_node(self, binding: Binding, name: str, keys: Keys) -> DeclaredNode | None:
        node = self.site.nodes.get(name)
        if node is None:
            self._report_unknown(name, ("lon", "bindings", *keys))
            return None
        if node.is_absent:
            raise LonformError(f"node '{name}' is declared absent", "Take it out of the binding.")
        binding.nodes.append(name)
        return node

    def _named_nv(
        self, binding: Binding, name: str, label: str, is_source: bool, keys: Keys
    ) -> NetworkVariable | None:
        node = self._named_node(binding, name, keys)
        if node is None or name not in self.interfaces:
            return None
        if is_faulty_dynamic_nv(node, label):
            return None
        nv = find_defined_nv(name, self.interfaces[name], label)
        if nv.output != is_source:
            wrong, side = ("an output", "from") if nv.output else ("an input", "to")
            if node.type is None and is_named_as_output(nv) != nv.output:
                cause = f"its table has {nv.label} as {wrong}, unlike binding '{binding.name}'"
                self.doubted[name] = f"{cause}. {REPAIR_BY_XIF}"
            raise LonformError(f"{name}.{label} is {wrong}", f"It belongs under '{side}'.")
        if not nv.bindable:
            raise LonformError(f"its maker does not allow {name}.{label} to be bound")
        if name in self.kept and nv.index in self.kept[name].nvs:
            message = f"{name}.{label} is listed under the node's 'keep'"
            raise LonformError(message, "Remove it there.")
        return nv

    def _report_unknown(self, name: str, keys: Keys) -> None:
        """The search for a similar name goes through every node, so it is made once for each."""
        source = self.site.source
        if name not in self._unknown:
            self._unknown[name] = unknown_name(source, keys, "node", name, self.site.nodes)
        position = source.position(keys)
        self.problems += [replace(problem, position=position) for problem in self._unknown[name]]

    def _domain(self, binding: Binding) -> Domain | None:
        site, wanted = self.site, binding.model.domain
        if wanted is None and len(site.domains) == 1:
            return next(iter(site.domains.values()))
        if wanted is not None and wanted not in site.domains:
            keys = ("lon", "bindings", binding.name, "domain")
            self.problems += unknown_name(site.source, keys, "domain", wanted, site.domains)
            return None
        each = [[m.domain for m in site.nodes[n].memberships] for n in sorted(binding.nodes)]
        if not each or not all(each):
            return None
        for domain in [site.domains[wanted]] if wanted else each[0]:
            if all(domain in domains for domains in each):
                return domain
        where = f"domain '{wanted}'" if wanted else "one domain"
        message = f"the nodes of binding '{binding.name}' are not all in {where}"
        self._error(
            (binding.name,), message, "Give a node a 'second_domain', or split the binding."
        )
        return None

    def _connect(
        self,
        edge: Edge,
        pair: tuple[NvRef, NvRef],
        output: NetworkVariable,
        receiver: NetworkVariable,
        at: Keys,
    ) -> None:
        source, target = pair
        if pair in self.edges:
            first = self.edges[pair].binding.name
            message = f"{self.label(source)} already reaches {self.label(target)} in '{first}'"
            self._error(at, message, "Remove one of the two.")
            return
        ends = output, receiver
        faults = list(mismatches(output, receiver, edge.terms))
        clash = type_mismatch(
            self.interfaces[source[0]], output, self.interfaces[target[0]], receiver
        )
        if clash and not faults and any(nv.given_type or is_changeable(nv) for nv in ends):
            message, keys = self._with_ends(clash[0], source, target), ("lon", "bindings", *at)
            self.clashes[pair] = self.site.source.error(keys, message, clash[1])
            self.faulty.add(edge.binding.name)
        elif clash:
            faults.insert(0, clash)
        for message, remedy in faults:
            self._error(at, self._with_ends(message, source, target), remedy)
        if not faults:
            self.edges[pair] = edge

    def _with_ends(self, message: str, source: NvRef, target: NvRef) -> str:
        return message.format(output=self.label(source), input=self.label(target))

    def _check_authenticated_inputs(self) -> None:
        guarded = {target for (_, target), edge in self.edges.items() if edge.terms.authenticated}
        for (source, target), (binding, terms) in self.edges.items() if guarded else ():
            if target in guarded and not terms.authenticated:
                self._error(
                    (binding.name,),
                    f"{self.label(target)} is authenticated by another binding, "
                    f"so it would drop what {self.label(source)} sends",
                    "Set 'authenticate: true' here too.",
                )


def _terms(
    model: BindingModel, domain: Domain, output: NetworkVariable, is_demanded: bool
) -> Terms:
    usual = Service.ACKNOWLEDGED if output.service_configurable else output.service
    return _shared_terms(
        domain.id,
        model.service.code if model.service else usual,
        _ADDRESSING[model.addressing],
        model.priority,
        model.authenticate or is_demanded,
        _overrides(model.timers) if model.timers else _NO_OVERRIDES,
    )


def _overrides(timers: TimersModel) -> Overrides:
    def code(milliseconds: int | None, steps: tuple[int, ...]) -> int | None:
        return None if milliseconds is None else steps.index(milliseconds)

    return Overrides(
        code(timers.repeat, TRANSMIT_MS),
        timers.retries,
        code(timers.receive, RECEIVE_MS),
        code(timers.transmit, TRANSMIT_MS),
    )


def _poll_terms(terms: Terms) -> Terms:
    addressing = None if terms.addressing is AddressKind.BROADCAST else terms.addressing
    return terms._replace(service=Service.REQUEST, addressing=addressing)
