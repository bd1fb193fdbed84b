"""Bindings rebuilt from what the tables deliver."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.lon.binder.problem import NvRef
from lonform.lon.declared.model import BindingModel
from lonform.lon.device.interface import Interface
from lonform.lon.importing.naming import Names, nv_slug
from lonform.lon.verifier.tables import Network, destination_of
from lonform.lon.wire.tables import AddressKind, NvEntry, Service, Tables


class Style(NamedTuple):
    """What a binding must say beyond its ends."""

    domain: bytes | None  # None for a turnaround
    service: Service
    priority: bool
    authenticated: bool


class Rebuilt(NamedTuple):
    sources: tuple[NvRef, ...]
    targets: tuple[NvRef, ...]
    style: Style

    @property
    def ends(self) -> tuple[NvRef, ...]:
        return self.sources + self.targets

    def peers(self) -> Iterator[tuple[NvRef, tuple[NvRef, ...]]]:
        """Each end, with the ends opposite."""
        yield from ((source, self.targets) for source in self.sources)
        yield from ((target, self.sources) for target in self.targets)


def rebuild_bindings(tables: Mapping[str, Tables]) -> list[Rebuilt]:
    return as_bindings(_connections(tables))


def as_bindings(connections: Iterable[tuple[NvRef, NvRef, Style]]) -> list[Rebuilt]:
    """Outputs with the same inputs and style become one binding."""
    by_output: dict[tuple[NvRef, Style], list[NvRef]] = {}
    for output, target, style in connections:
        by_output.setdefault((output, style), []).append(target)
    by_inputs: dict[tuple[tuple[NvRef, ...], Style], list[NvRef]] = {}
    for (output, style), targets in by_output.items():
        by_inputs.setdefault((tuple(targets), style), []).append(output)
    return [Rebuilt(tuple(outputs), *rest) for rest, outputs in by_inputs.items()]


def _connections(tables: Mapping[str, Tables]) -> Iterator[tuple[NvRef, NvRef, Style]]:
    # Unbound NVs too: a tool may aim at the selector that they have from the factory.
    entries: dict[NvRef, list[NvEntry]] = {}
    for name, each in tables.items():
        for nv, entry in (*enumerate(each.nvs), *filter(None, each.aliases)):
            entries.setdefault((name, nv), []).append(entry)
    network = Network(tables)
    sent = network.deliveries()
    for output, target in sorted(sent | network.polls()):
        sender, receiver = (output, target) if (output, target) in sent else (target, output)
        held = {entry.selector for entry in entries[receiver]}
        for entry in entries[sender]:
            if entry.selector in held and _reaches(tables[sender[0]], entry, tables[receiver[0]]):
                yield output, target, _style(tables[sender[0]], entry, entries[target][0])
                break


def _reaches(own: Tables, entry: NvEntry, other: Tables) -> bool:
    if own is other:
        return entry.turnaround
    if entry.address is None or entry.address >= len(own.addresses):
        return False
    places = [place for place in other.domains if place]
    return destination_of(own, own.addresses[entry.address]) in {
        *((AddressKind.NODE, *place[:3]) for place in places),
        *((AddressKind.BROADCAST, p.id, subnet, 0) for p in places for subnet in (0, p.subnet)),
        *(destination_of(other, e) for e in other.addresses if e.kind is AddressKind.GROUP),
    } - {None}


def _style(tables: Tables, entry: NvEntry, receiver: NvEntry) -> Style:
    has_address = entry.address is not None and entry.address < len(tables.addresses)
    index = tables.addresses[entry.address or 0].domain if has_address else len(tables.domains)
    domain = tables.domains[index] if index < len(tables.domains) else None
    service = entry.service if entry.output else Service.ACKNOWLEDGED
    return Style(domain.id if domain else None, service, entry.priority, receiver.authenticated)


def name_bindings(
    rebuilt: list[Rebuilt],
    interfaces: Mapping[str, Interface],
    declared: Mapping[str, BindingModel],
) -> dict[str, Rebuilt]:
    """As the manifest has it, or after the one output, or for a fan-in after the input."""
    names = Names()
    known = {frozenset(model.sources): names.take(name) for name, model in declared.items()}
    named = {}
    for binding in rebuilt:
        if name := known.pop(frozenset(_labels(binding.sources, interfaces)), None):
            named[name] = binding
            continue
        ends = [binding.sources[0], binding.targets[0]]
        if len(binding.sources) > 1:
            ends.reverse()
        first, second = (f"{n}-{nv_slug(interfaces[n].label(index))}"[:48] for n, index in ends)
        named[names.take(first, f"{first}-{second}")] = binding
    return dict(sorted(named.items()))


def _labels(pins: tuple[NvRef, ...], interfaces: Mapping[str, Interface]) -> list[str]:
    return [f"{node}.{interfaces[node].label(index)}" for node, index in pins]


def one_or_list(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else texts


def binding_entry(
    binding: Rebuilt, interfaces: Mapping[str, Interface], domain_names: Mapping[bytes, str]
) -> JsonObject:
    def ends(pins: tuple[NvRef, ...]) -> str | list[str]:
        return one_or_list(_labels(pins, interfaces))

    style = binding.style
    entry: JsonObject = {"from": ends(binding.sources), "to": ends(binding.targets)}
    if style.service in (Service.REPEATED, Service.UNACKNOWLEDGED):
        entry["service"] = style.service.name.lower()
    if len(domain_names) > 1 and style.domain is not None and style.domain in domain_names:
        entry["domain"] = domain_names[style.domain]
    if style.priority:
        entry["priority"] = True
    if style.authenticated:
        entry["authenticate"] = True
    return entry
