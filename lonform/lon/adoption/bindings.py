"""Bindings rebuilt from what the tables deliver."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.lon.adoption.naming import Names, nv_slug
from lonform.lon.binder.problem import Pin
from lonform.lon.device.interface import Interface
from lonform.lon.planner.image import bound_entries
from lonform.lon.verifier import Network
from lonform.lon.wire.tables import NvEntry, Service, Tables


class Style(NamedTuple):
    """What a binding must say beyond its ends."""

    domain: bytes | None  # None for a turnaround
    service: Service
    priority: bool
    authenticated: bool


class Rebuilt(NamedTuple):
    sources: tuple[Pin, ...]
    targets: tuple[Pin, ...]
    style: Style


def rebuild_bindings(tables: Mapping[str, Tables]) -> list[Rebuilt]:
    """Outputs with the same inputs and style become one binding."""
    by_output: dict[tuple[Pin, Style], list[Pin]] = {}
    for output, target, style in _connections(tables):
        by_output.setdefault((output, style), []).append(target)
    by_inputs: dict[tuple[tuple[Pin, ...], Style], list[Pin]] = {}
    for (output, style), targets in by_output.items():
        by_inputs.setdefault((tuple(targets), style), []).append(output)
    return [Rebuilt(tuple(outputs), *rest) for rest, outputs in by_inputs.items()]


def _connections(tables: Mapping[str, Tables]) -> Iterator[tuple[Pin, Pin, Style]]:
    entries: dict[Pin, list[NvEntry]] = {}
    for name, each in tables.items():
        for _, _, nv, entry in bound_entries(each):
            entries.setdefault((name, nv), []).append(entry)
    network = Network(tables)
    sent = network.deliveries()
    for output, target in sorted(sent | network.polls()):
        sender, receiver = (output, target) if (output, target) in sent else (target, output)
        held = {entry.selector for entry in entries.get(receiver, ())}
        for entry in entries[sender]:
            is_sending = entry.turnaround if sender[0] == receiver[0] else entry.address is not None
            if is_sending and entry.selector in held:
                yield output, target, _style(tables[sender[0]], entry, entries[target][0])
                break


def _style(tables: Tables, entry: NvEntry, receiver: NvEntry) -> Style:
    has_address = entry.address is not None and entry.address < len(tables.addresses)
    index = tables.addresses[entry.address or 0].domain if has_address else len(tables.domains)
    domain = tables.domains[index] if index < len(tables.domains) else None
    service = entry.service if entry.output else Service.ACKNOWLEDGED
    return Style(domain.id if domain else None, service, entry.priority, receiver.authenticated)


def name_bindings(
    rebuilt: list[Rebuilt], interfaces: Mapping[str, Interface]
) -> dict[str, Rebuilt]:
    """After the one output, or for a fan-in after the input."""
    names = Names()
    named = {}
    for binding in rebuilt:
        ends = [binding.sources[0], binding.targets[0]]
        if len(binding.sources) > 1:
            ends.reverse()
        first, second = (f"{n}-{nv_slug(interfaces[n].label(index))}"[:48] for n, index in ends)
        named[names.take(first, f"{first}-{second}")] = binding
    return dict(sorted(named.items()))


def binding_entry(
    binding: Rebuilt, interfaces: Mapping[str, Interface], domain_names: Mapping[bytes, str]
) -> JsonObject:
    def ends(pins: tuple[Pin, ...]) -> str | list[str]:
        texts = [f"{node}.{interfaces[node].label(index)}" for node, index in pins]
        return texts[0] if len(texts) == 1 else texts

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
