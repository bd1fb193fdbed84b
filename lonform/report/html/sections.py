"""What the report's tables hold."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.engine.plan import JsonObject
from lonform.report import diagrams
from lonform.report.diagrams import Descriptions
from lonform.report.differences import shown
from lonform.report.html.figures import Figure, figures


class Meter(NamedTuple):
    used: int
    size: int


# A list is shown an item to a line, and folded when it is long.
Cell = str | Meter | list[str]


@dataclass(frozen=True)
class Row:
    address: str
    name: str
    cells: list[Cell]
    detail: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """`kind` is how its rows' addresses start, and `headings` follow that of the name."""

    title: str
    kind: str
    headings: tuple[str, ...]
    rows: list[Row]


@dataclass(frozen=True)
class Section:
    title: str
    figures: list[Figure]
    tables: list[Table]


def sections(site: Descriptions, changed: Collection[str]) -> list[Section]:
    lon, linet, netlinx = (site.get(name, {}) for name in ("lon", "linet", "netlinx"))
    router_tree = figures(diagrams.channels(site), is_topology=True)
    m2m = figures(diagrams.m2m(site), is_topology=True)
    everything = [
        Section("LON inventory", [], [_nodes(lon), _domains(lon)]),
        Section("LON bindings", figures(diagrams.bindings(site)), [_bindings(lon)]),
        Section("LON channels", router_tree, [_channels(lon), _routers(lon)]),
        Section("Linet", [], [_controllers(linet), _groups(linet)]),
        Section("NetLinx M2M", m2m, [_masters(netlinx), _urls(netlinx)]),
    ]
    for section in everything:
        for table in section.tables:
            _add_unlisted(table, changed)
    return [section for section in everything if any(table.rows for table in section.tables)]


def _add_unlisted(table: Table, changed: Collection[str]) -> None:
    """Drift can be a thing that only the manifest has, or only the network."""
    listed = {row.address for row in table.rows}
    table.rows.extend(
        Row(address, address.removeprefix(table.kind), [""] * len(table.headings))
        for address in changed
        if address.startswith(table.kind) and address not in listed
    )


def _table(title: str, kind: str, items: Iterable[JsonObject], columns: Mapping[str, str]) -> Table:
    """`columns` gives the key for each heading. An item may have its own `detail`."""
    rows = [
        Row(
            item.get("address", kind + item["name"]),
            item["name"],
            [_cell(item.get(key)) for key in columns.values()],
            {label: shown(value) for label, value in item.get("detail", {}).items() if value},
        )
        for item in items
    ]
    return Table(title, kind, tuple(columns), rows)


def _cell(value: object) -> Cell:
    if isinstance(value, dict):
        return Meter(value["used"], value["size"])
    if isinstance(value, list):
        return [shown(item) for item in value]
    return "" if value in (None, "") else shown(value)


def _nodes(lon: JsonObject) -> Table:
    bound: dict[tuple[str, str], list[str]] = {}
    for binding in lon.get("bindings", ()):
        for side in ("from", "to"):
            for end in binding[side]:
                bound.setdefault((end["node"], side), []).append(f"{end['nv']} ({binding['name']})")
    items = []
    for node in lon.get("nodes", ()):
        detail = {
            "Program ID": node["program_id"],
            "Domain": node["domain"],
            "Channel": node["channel"],
            "Sends": bound.get((node["name"], "from")),
            "Receives": bound.get((node["name"], "to")),
        }
        items.append({**node, **(node["budget"] or {}), "detail": detail})
    columns = {
        "Type": "type",
        "Neuron ID": "neuron_id",
        "Address": "subnet_node",
        "Location": "location",
        "State": "state",
        "Address table": "addresses",
        "Aliases": "aliases",
    }
    return _table("Nodes", "lon.node.", items, columns)


def _domains(lon: JsonObject) -> Table:
    columns = {"ID": "id", "lonform's address": "manager"}
    return _table("Domains", "lon.domain.", lon.get("domains", ()), columns)


def _bindings(lon: JsonObject) -> Table:
    items = [
        binding
        | {side: [f"{end['node']}.{end['nv']}" for end in binding[side]] for side in ("from", "to")}
        for binding in lon.get("bindings", ())
    ]
    columns = {"From": "from", "To": "to", "Service": "service", "Addressing": "addressing"}
    return _table("Bindings", "lon.binding.", items, columns)


def _channels(lon: JsonObject) -> Table:
    nodes_on: dict[str, list[str]] = {}
    for node in lon.get("nodes", ()):
        nodes_on.setdefault(node["channel"], []).append(node["name"])
    items = [item | {"nodes": nodes_on.get(item["name"])} for item in lon.get("channels", ())]
    return _table("Channels", "lon.channel.", items, {"Type": "type", "Nodes": "nodes"})


def _routers(lon: JsonObject) -> Table:
    items = [
        router
        | {"sides": [f"{side['subnet_node']} on {side['channel']}" for side in router["sides"]]}
        for router in lon.get("routers", ())
    ]
    columns = {"Sides": "sides", "Algorithm": "algorithm", "State": "state"}
    return _table("Routers", "lon.router.", items, columns)


def _controllers(linet: JsonObject) -> Table:
    columns = {"Serial port": "serial", "UDP": "udp", "Frame length": "frame_length"}
    return _table("Controllers", "linet.controller.", linet.get("controllers", ()), columns)


def _groups(linet: JsonObject) -> Table:
    settings = ("master_on", "master_off", "delay", "setpoint", "value")
    items = [
        group
        | {
            "name": f"{controller['name']}.{group['name']}",
            "nodes": shown(group["nodes"]),
            "settings": [f"{k}: {group[k]}" for k in settings if group.get(k) is not None],
        }
        for controller in linet.get("controllers", ())
        for group in controller["groups"]
    ]
    columns = {"ID": "id", "Type": "type", "Nodes": "nodes", "Settings": "settings"}
    return _table("Groups", "linet.group.", items, columns)


def _masters(netlinx: JsonObject) -> Table:
    items = []
    for master in netlinx.get("masters", ()):
        hops = sorted(netlinx["hops"].get(master["name"], {}).items(), key=lambda pair: pair[::-1])
        connections = {"used": master["connections"], "size": master["connection_limit"]}
        reach = [f"{other}: {count}" for other, count in hops if count]
        items.append(master | {"hops": reach, "connections": connections})
    columns = {
        "System": "system",
        "Address": "host",
        "Route mode": "route_mode",
        "Connections": "connections",
        "Hops to other masters": "hops",
    }
    return _table("Masters", "netlinx.master.", items, columns)


def _urls(netlinx: JsonObject) -> Table:
    kind = "netlinx.url."
    items = [
        link | {"name": link["address"].removeprefix(kind)} for link in netlinx.get("links", ())
    ]
    return _table(
        "URL entries", kind, items, {"From": "from", "To": "to", "Connected": "connected"}
    )
