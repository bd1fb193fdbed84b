"""The `lon` section for the devices found. The plan for it is empty."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from lonform.engine.plan import JsonObject, Remark
from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.adoption.bindings import binding_entry, name_bindings, rebuild_bindings
from lonform.lon.adoption.device_types import TypeCatalog
from lonform.lon.adoption.keeping import Keeping
from lonform.lon.adoption.naming import Names, slug
from lonform.lon.connections import Connections
from lonform.lon.device.interface import Interface
from lonform.lon.observed import KeyMatch, ObservedNetwork, ObservedNode
from lonform.lon.planner.image import image_of
from lonform.lon.planner.plan import Planner
from lonform.lon.planner.wording import domain_text, slot_name, state_text
from lonform.lon.site import Site
from lonform.lon.system import LonSystem
from lonform.lon.values import location_text
from lonform.lon.wire.tables import DomainEntry, Tables


@dataclass
class Adopted:
    section: JsonObject = field(default_factory=dict)  # types, nodes and bindings
    nodes: dict[str, ObservedNode] = field(default_factory=dict)  # with their types' NV names
    remarks: list[Remark] = field(default_factory=list)


class Adoption:
    def __init__(
        self,
        seed: Site,
        manifest: Path,
        xif_dir: Path | None,
        channel_of: Callable[[int, bytes], str | None],
    ) -> None:
        self.seed, self.channel_of = seed, channel_of
        self.types = TypeCatalog(xif_dir, manifest.parent)
        self.domains = {domain.id: domain for domain in seed.domains.values()}
        self.result = Adopted()
        self.entries: dict[str, JsonObject] = {}
        self.interfaces: dict[str, Interface] = {}
        self.tables: dict[str, Tables] = {}
        self._names = Names()
        self._owners = {(d.id, *d.manager): "lonform itself" for d in seed.domains.values()}

    def adopt(
        self, devices: Iterable[ObservedNode], load: Callable[[JsonObject], LonSystem]
    ) -> Adopted:
        """`load` makes a system of a section, by way of the text that will be written."""
        placed = [(self._places(device), device) for device in devices]
        declared = {node.neuron_id: self._names.take(n) for n, node in self.seed.nodes.items()}
        for places, device in sorted(placed, key=lambda pair: (pair[0], pair[1].neuron_id)):
            try:
                self._add_node(device, places, declared.get(device.neuron_id))
            except LonformError as error:
                address = f"lon.device.{device.neuron_id.hex().upper()}"
                self.result.remarks.append(Remark(address, f"not imported: {error}"))
        keeping = Keeping(
            self.tables, name_bindings(rebuild_bindings(self.tables), self.interfaces)
        )
        while self._keep_more(keeping, load(self._section(keeping))):
            pass
        self.result.section = self._section(keeping)
        self.result.remarks += self.types.remarks + self._kept_remarks(keeping)
        return self.result

    def _places(self, device: ObservedNode) -> list[DomainEntry]:
        tables = image_of(device).active_tables
        entries = [e for e in (tables.domains if tables else ()) if e and e.id in self.domains]
        return list({entry.id: entry for entry in reversed(entries)}.values())[::-1]

    def _add_node(self, device: ObservedNode, places: list[DomainEntry], name: str | None) -> None:
        if not places or device.interface is None or device.tables is None:
            raise LonformError(f"it is {state_text(image_of(device))}, in none of the domains")
        for place in places:
            if place.clone or not place.subnet or not place.node:
                raise LonformError(f"no manifest can give it {domain_text(place)}")
            if owner := self._owners.get(place[:3]):
                raise LonformError(f"it shares {domain_text(place)} with {owner}")
        type_name, interface = self.types.type_of(device.interface, device.tables)
        location, number = location_text(device.location), f"{places[0].subnet}-{places[0].node}"
        where = slug(location) if "\\x" not in location else ""
        name = name or self._names.take(
            f"{type_name}-{where}" if where.isdigit() else where,
            where and f"{where}-{type_name}",
            f"{type_name}-{number}",
        )
        self._owners |= dict.fromkeys((place[:3] for place in places), name)
        self.interfaces[name], self.tables[name] = interface, device.tables
        keys = tuple(KeyMatch.CURRENT for _ in device.tables.domains)
        self.result.nodes[name] = replace(device, interface=interface, keys=keys)
        self.entries[name] = {"type": type_name} | self._node_entry(device, places)
        if "\\x" in location:
            why = f"its location is not text ({device.location.hex()}), and stays as it is"
            self.result.remarks.append(Remark(f"lon.node.{name}", why))

    def _node_entry(self, device: ObservedNode, places: list[DomainEntry]) -> JsonObject:
        first, *others = places
        entry: JsonObject = {
            "neuron_id": device.neuron_id.hex().upper(),
            "address": f"{first.subnet}/{first.node}",
        }
        location, state = location_text(device.location), state_text(image_of(device))
        optional = {
            "domain": len(self.domains) > 1 and self.domains[first.id].name,
            "second_domain": others
            and {
                "domain": self.domains[others[0].id].name,
                "address": f"{others[0].subnet}/{others[0].node}",
            },
            "channel": self.channel_of(first.subnet, first.id),
            "location": "\\x" not in location and location,
            "state": state != "online" and state,
            "authenticate": device.authenticate,
        }
        return entry | {key: value for key, value in optional.items() if value}

    def _section(self, keeping: Keeping) -> JsonObject:
        nodes = {}
        for name, entry in self.entries.items():
            keep = self._kept(name, keeping)
            nodes[name] = entry | {"keep": keep} if keep else entry
        names = {domain_id: domain.name for domain_id, domain in self.domains.items()}
        bindings = {
            name: binding_entry(binding, self.interfaces, names)
            for name, binding in keeping.bindings.items()
        }
        section = {"types": self.types.section, "nodes": nodes, "bindings": bindings}
        return {key: value for key, value in section.items() if value}

    def _kept(self, name: str, keeping: Keeping) -> list[str]:
        places = self._places(self.result.nodes[name])
        domains = self.tables[name].domains
        foreign = [
            ("domains", index)
            for index, entry in enumerate(domains)
            if entry and (entry not in places or domains.index(entry) != index)
        ]
        slots = sorted(keeping.kept[name], key=lambda slot: (slot[0] != "nvs", slot))
        return [slot_name(slot, self.interfaces[name].label) for slot in slots + foreign]

    def _keep_more(self, keeping: Keeping, system: LonSystem) -> bool:
        if keeping.give_up(sorted(map(str, Connections(system.site, self.interfaces).faulty))):
            return True
        observed = ObservedNetwork(self.result.nodes)
        planner = Planner(system.site, system.applications, system.routing, observed, Selection())
        return keeping.absorb(planner.plan().steps)

    def _kept_remarks(self, keeping: Keeping) -> list[Remark]:
        remarks = [
            Remark(
                f"lon.binding.{name}",
                "it reaches a device that did not answer, or breaks a "
                "binding rule, so its NVs are kept as they are",
            )
            for name in sorted(keeping.given_up)
        ]
        for name in self.entries:
            if kept := self._kept(name, keeping):
                why = f"kept, since no binding among the devices found explains: {', '.join(kept)}"
                remarks.append(Remark(f"lon.node.{name}", why))
        return remarks
