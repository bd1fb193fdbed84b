"""The wiring graph of the masters, and what edits make of it.

A master is a vertex, with its `system` and `route_mode` if it was read. An edge leads from it to
each HOST:PORT of its URL list. It holds the `host` and `port`, the `peer` that answers there,
whether it is `connected`, and how many `stored`, `temporary` and `program` entries list it.
"""

from collections.abc import Iterable
from typing import TypeAlias

from lonform.engine.graphs import nx
from lonform.engine.plan import JsonObject
from lonform.netlinx.design import url_address
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.observed import Origin

Wiring: TypeAlias = "nx.DiGraph[str]"
Edge = tuple[str, str]  # a master, and the HOST:PORT that it dials


def observed_wiring(live: LiveNetwork) -> Wiring:
    wiring: Wiring = nx.DiGraph()
    wiring.add_nodes_from(live.names)
    for name, state in live.states.items():
        wiring.add_node(name, system=state.system, route_mode=state.route_mode.value)
    for owner, entries in live.lists.items():
        for entry in entries:
            if not wiring.has_edge(owner, entry.url):
                blank = _unlisted(entry.host, entry.port, live.peer(entry))
                wiring.add_edge(owner, entry.url, **blank)
            facts = wiring.edges[owner, entry.url]
            facts[entry.origin.value] += 1
            facts["connected"] |= not live.is_dead(owner, entry)
    return wiring


def replay(wiring: Wiring, edits: Iterable[Edit]) -> Wiring:
    """The wiring that the edits leave. A reboot empties a list of its temporary entries."""
    wiring = wiring.copy()
    for edit in edits:
        match edit:
            case SetMode():
                wiring.nodes[edit.master]["route_mode"] = edit.mode
            case Renumber():
                wiring.nodes[edit.master]["system"] = edit.system
                for url in list(wiring[edit.master]):
                    limit_entries(wiring, (edit.master, url), Origin.TEMPORARY, 0)
            case AddUrl():
                add_entry(wiring, edit.master, edit.host, edit.port, edit.peer)
            case RemoveUrl() if wiring.has_edge(edit.master, edit.subject):
                limit_entries(wiring, (edit.master, edit.subject), Origin.STORED, edit.keep)
    return wiring


def add_entry(wiring: Wiring, owner: str, host: str, port: int, peer: str) -> None:
    """A stored entry, unless the list has one of any kind for that host and port."""
    if not wiring.has_edge(owner, url := f"{host}:{port}"):
        wiring.add_edge(
            owner, url, **_unlisted(host, port, peer) | {"stored": 1, "connected": True}
        )


def limit_entries(wiring: Wiring, edge: Edge, origin: Origin, most: int) -> None:
    facts = wiring.edges[edge]
    facts[origin.value] = min(facts[origin.value], most)
    if not any(facts[each.value] for each in Origin):
        wiring.remove_edge(*edge)


def linked_pairs(wiring: Wiring) -> set[frozenset[str]]:
    """Who is linked to whom, whichever of them dials."""
    return {frozenset((owner, facts["peer"])) for owner, _, facts in wiring.edges(data=True)}


def edge_address(wiring: Wiring, edge: Edge) -> str:
    facts = wiring.edges[edge]
    return url_address(edge[0], facts["host"], facts["port"])


def _unlisted(host: str, port: int, peer: str) -> JsonObject:
    counts = {origin.value: 0 for origin in Origin}
    return {"host": host, "port": port, "peer": peer, "connected": False, **counts}
