"""LON in reports and diagrams."""

from collections import Counter

from lonform.engine.plan import JsonObject
from lonform.report.diagrams import Box, Diagram, Link, note_of
from lonform.report.differences import counted
from lonform.report.sections import Section, Table, table_of


def sections(lon: JsonObject) -> list[Section]:
    return [
        Section("LON inventory", [_nodes(lon), _domains(lon)]),
        Section("LON bindings", [_bindings(lon)], bindings(lon)),
        Section("LON channels", [_channels(lon), _routers(lon)], channels(lon), is_topology=True),
    ]


def bindings(lon: JsonObject) -> Diagram:
    boxes = {
        node["name"]: Box(node["address"], node["name"], note_of(node["type"], node["subnet_node"]))
        for node in lon.get("nodes", ())
    }
    links = [
        Link(boxes[source["node"]], boxes[target["node"]], binding["address"], binding["name"])
        for binding in lon.get("bindings", ())
        for source in binding["from"]
        for target in binding["to"]
    ]
    return Diagram("LON bindings", list(boxes.values()), list(dict.fromkeys(links)))


def channels(lon: JsonObject) -> Diagram:
    nodes_on = Counter(node["channel"] for node in lon.get("nodes", ()))
    boxes = {
        (name := channel["name"]): Box(
            f"lon.channel.{name}", name, note_of(channel["type"], counted(nodes_on[name], "node"))
        )
        for channel in lon.get("channels", ())
    }
    links = []
    for router in lon.get("routers", ()):
        near, far = (boxes[side["channel"]] for side in router["sides"])
        links.append(Link(near, far, router["address"], router["name"], is_directed=False))
    return Diagram("LON channels and routers", list(boxes.values()), links)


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
            "Dynamic NVs": node.get("dynamic_nvs"),
            "Sends": bound.get((node["name"], "from")),
            "Receives": bound.get((node["name"], "to")),
        }
        if entries := node.get("ecs_entries"):
            detail["ECS entries"] = entries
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
    return table_of("Nodes", "lon.node.", items, columns)


def _domains(lon: JsonObject) -> Table:
    columns = {"ID": "id", "lonform's address": "manager"}
    return table_of("Domains", "lon.domain.", lon.get("domains", ()), columns)


def _bindings(lon: JsonObject) -> Table:
    items = [
        binding
        | {side: [f"{end['node']}.{end['nv']}" for end in binding[side]] for side in ("from", "to")}
        for binding in lon.get("bindings", ())
    ]
    columns = {"From": "from", "To": "to", "Service": "service", "Addressing": "addressing"}
    return table_of("Bindings", "lon.binding.", items, columns)


def _channels(lon: JsonObject) -> Table:
    nodes_on: dict[str, list[str]] = {}
    for node in lon.get("nodes", ()):
        nodes_on.setdefault(node["channel"], []).append(node["name"])
    items = [item | {"nodes": nodes_on.get(item["name"])} for item in lon.get("channels", ())]
    return table_of("Channels", "lon.channel.", items, {"Type": "type", "Nodes": "nodes"})


def _routers(lon: JsonObject) -> Table:
    items = [
        router
        | {"sides": [f"{side['subnet_node']} on {side['channel']}" for side in router["sides"]]}
        for router in lon.get("routers", ())
    ]
    columns = {"Sides": "sides", "Algorithm": "algorithm", "State": "state"}
    return table_of("Routers", "lon.router.", items, columns)
