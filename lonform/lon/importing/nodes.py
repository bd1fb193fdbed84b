"""The devices that a manifest can declare, each with a name, a type and an entry."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from lonform.engine.plan import JsonObject, Remark
from lonform.errors import LonformError
from lonform.lon.declared.notation import location_text
from lonform.lon.declared.site import Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.interface import Interface
from lonform.lon.importing.device_types import TypeCatalog
from lonform.lon.importing.dynamic_nvs import declarable, dynamic_entry, undeclarable_slots
from lonform.lon.importing.naming import GivenNames, Names, node_names
from lonform.lon.importing.properties import AdoptedProperties
from lonform.lon.importing.routers import AdoptedRouters
from lonform.lon.state.image import image_of
from lonform.lon.state.observed import ObservedNode, node_address
from lonform.lon.state.wording import domain_text, state_text
from lonform.lon.wire.tables import DomainEntry, Tables


@dataclass
class AdoptedNode:
    found: ObservedNode
    interface: Interface  # with the NV names that its type gives
    tables: Tables
    places: list[DomainEntry]  # in the manifest's domains
    entry: JsonObject
    types: dict[int, DataType] = field(default_factory=dict)  # that programs or SCPTnvType give NVs
    properties: AdoptedProperties | None = None  # once they are read

    @property
    def location(self) -> str | None:
        """None unless a manifest can say it."""
        text = location_text(self.found.location)
        return None if "\\x" in text else text


def device_address(neuron_id: bytes) -> str:
    """How a remark names a device that is not in the manifest."""
    return f"lon.device.{neuron_id.hex().upper()}"


class Nodes:
    def __init__(
        self,
        seed: Site,
        types: TypeCatalog,
        routers: AdoptedRouters,
        devices: Iterable[ObservedNode],
        given: GivenNames | None = None,
    ) -> None:
        self._given = given or GivenNames()
        self.remarks: list[Remark] = []
        self._seed, self._types, self._routers = seed, types, routers
        self._domains = {domain.id: domain.name for domain in seed.domains.values()}
        self._declared = {node.neuron_id: node for node in seed.nodes.values()}
        self._owners = dict.fromkeys(routers.addresses, "a router")
        admitted = []
        for device in sorted(devices, key=self._rank):
            try:
                admitted.append(self._admit(device))
            except LonformError as error:
                self.remarks.append(Remark(device_address(device.neuron_id), f"left out: {error}"))
        self.by_name = dict(zip(self._names(admitted), admitted, strict=True))
        self._add_priority_slots()
        for name, node in self.by_name.items():
            if node.location is None:
                why = f"its location is not text ({node.found.location.hex()}), and stays as it is"
                self.remarks.append(Remark(node_address(name), why))

    def _rank(self, device: ObservedNode) -> tuple[object, ...]:
        """By address. Of two devices that share one, a declared one gets it."""
        return self._places(device), device.neuron_id not in self._declared, device.neuron_id

    def _places(self, device: ObservedNode) -> list[DomainEntry]:
        tables, first = image_of(device).active_tables, {}
        for entry in tables.domains if tables else ():
            if entry and entry.id in self._domains and entry.id not in first:
                first[entry.id] = entry
        return list(first.values())

    def _admit(self, device: ObservedNode) -> AdoptedNode:
        places, image = self._places(device), image_of(device)
        if not image.is_configured or device.interface is None or device.tables is None:
            raise LonformError(f"it is {state_text(image)}")
        if not places:
            raise LonformError("it is in none of the manifest's domains")
        for place in places:
            if place.clone or not place.subnet or not place.node:
                raise LonformError(f"no manifest can give it {domain_text(place)}")
            if owner := self._owners.get(place[:3]):
                raise LonformError(f"it shares {domain_text(place)} with {owner}")
        self._owners |= {place[:3]: device.neuron_id.hex().upper() for place in places}
        suggested = self._given.of(device.neuron_id).type_name
        type_name, interface = self._types.type_of(device.interface, device.tables, suggested)
        found = replace(device, interface=interface)
        node = AdoptedNode(found, interface, device.tables, places, {"type": type_name})
        node.entry |= self._entry(node)
        return node

    def _entry(self, node: AdoptedNode) -> JsonObject:
        (first, *others), state = node.places, state_text(image_of(node.found))
        declared = self._declared.get(node.found.neuron_id)
        entry = {
            "neuron_id": node.found.neuron_id.hex().upper(),
            "address": _address(first),
            "domain": len(self._domains) > 1 and self._domains[first.id],
            "second_domain": others
            and {"domain": self._domains[others[0].id], "address": _address(others[0])},
            "channel": self._routers.channel_of(first.subnet, first.id),
            "location": node.location,
            "state": state != "online" and state,
            "authenticate": node.found.authenticate,
            "dynamic_nvs": list(map(dynamic_entry, declarable(node.interface))),
            "keep": list(map(node.interface.label, sorted(undeclarable_slots(node.interface)))),
            "protect": declared and declared.model.protect,
        }
        return {key: value for key, value in entry.items() if value}

    def _names(self, nodes: list[AdoptedNode]) -> list[str]:
        """A device keeps the name that the manifest gave it, or else that of another tool."""
        names = Names()
        known = {key: names.take(node.name) for key, node in self._declared.items()}
        for key in (node.found.neuron_id for node in nodes):
            if key not in known and (given := self._given.of(key).name):
                known[key] = names.take(given)
        choices = node_names(
            [(n.location or "", n.entry["type"], n.entry["address"]) for n in nodes]
        )
        return [
            known.get(node.found.neuron_id) or names.take(*choice)
            for node, choice in zip(nodes, choices, strict=True)
        ]

    def _add_priority_slots(self) -> None:
        """A slot that is shared or out of range goes unsaid, and so stays as it is."""
        nodes = self.by_name.values()
        holders = Counter((node.entry.get("channel"), node.found.priority_slot) for node in nodes)
        for node in nodes:
            slot = node.found.priority_slot
            is_its_own = holders[node.entry.get("channel"), slot] == 1
            if is_its_own and 0 < slot <= min(node.found.priority_slots, 127):
                node.entry["priority_slot"] = slot


def _address(place: DomainEntry) -> str:
    return f"{place.subnet}/{place.node}"
