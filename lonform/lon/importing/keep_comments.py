"""What each `keep` entry holds, in words: the only record left of those connections."""

from collections.abc import Mapping

from lonform.lon.binder.problem import NvRef
from lonform.lon.importing.bindings import Rebuilt
from lonform.lon.importing.nodes import AdoptedNode
from lonform.lon.state.image import Slot
from lonform.lon.state.wording import destination_text, domain_text
from lonform.lon.verifier.source_selection import peculiarities
from lonform.lon.verifier.tables import destination_of
from lonform.lon.wire.tables import AddressEntry, AddressKind, NvEntry, Tables


class Explainer:
    def __init__(self, nodes: Mapping[str, AdoptedNode], given_up: Mapping[str, Rebuilt]) -> None:
        self._nodes = nodes
        self._residents = {p[:3]: name for name, node in nodes.items() for p in node.places}
        self._peers: dict[NvRef, list[NvRef]] = {}
        for binding in given_up.values():
            for pin, peers in binding.peers():
                self._peers.setdefault(pin, []).extend(peers)
        self._members: dict[object, set[str]] = {}
        for name, node in nodes.items():
            for entry in node.tables.addresses:
                self._members.setdefault(destination_of(node.tables, entry), set()).add(name)

    def explain(self, name: str, slot: Slot) -> str:
        node, (table, index) = self._nodes[name], slot
        tables = node.tables
        if table == "addresses":
            return self._address(tables, tables.addresses[index])
        if table == "domains":
            domain = tables.domains[index]
            return domain_text(domain) if domain else "unused"
        if table == "aliases":
            alias = tables.aliases[index]
            assert alias is not None, "only an alias in use is kept"
            return f"for {node.interface.label(alias.primary)}: {self._nv(tables, alias.nv)}"
        text = self._nv(tables, tables.nvs[index])
        if peers := self._peers.get((name, index)):
            text += f"; {'to' if tables.nvs[index].output else 'from'} {self.labels(peers)}"
        return text

    def labels(self, pins: list[NvRef] | tuple[NvRef, ...]) -> str:
        return ", ".join(f"{n}.{self._nodes[n].interface.label(nv)}" for n, nv in pins)

    def _nv(self, tables: Tables, entry: NvEntry) -> str:
        text = f"selector 0x{entry.selector:04X}"
        has_address = entry.address is not None and entry.address < len(tables.addresses)
        if has_address and not entry.ecs.filter_only:
            text += f", {self._address(tables, tables.addresses[entry.address or 0])}"
        return ", ".join([text, *peculiarities(tables, entry)])

    def _address(self, tables: Tables, entry: AddressEntry) -> str:
        text, destination = destination_text(entry), destination_of(tables, entry)
        if destination and entry.kind is AddressKind.NODE:
            return f"{text} ({self._residents.get(destination[1:], 'not found')})"  # type: ignore[arg-type]
        if destination and entry.kind is AddressKind.GROUP:
            found = len(self._members[destination])
            of_all = f" of {entry.size}" if entry.size else ""
            return f"{text} ({found}{of_all} members found)"
        return text
