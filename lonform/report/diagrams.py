"""A site's diagrams as boxes and links, from what each system's `describe` gives."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from lonform.engine.plan import JsonObject
from lonform.report.differences import counted

# What `describe` gave, by the name of the system.
Descriptions = Mapping[str, JsonObject]


@dataclass(frozen=True)
class Box:
    address: str
    label: str
    note: str = ""


@dataclass(frozen=True)
class Link:
    source: Box
    target: Box
    address: str
    label: str = ""
    is_directed: bool = True
    is_down: bool = False


@dataclass(frozen=True)
class Diagram:
    title: str
    boxes: list[Box]
    links: list[Link]


def bindings(site: Descriptions) -> Diagram:
    lon = site.get("lon", {})
    boxes = {
        node["name"]: Box(node["address"], node["name"], _note(node["type"], node["subnet_node"]))
        for node in lon.get("nodes", ())
    }
    links = [
        Link(boxes[source["node"]], boxes[target["node"]], binding["address"], binding["name"])
        for binding in lon.get("bindings", ())
        for source in binding["from"]
        for target in binding["to"]
    ]
    return Diagram("LON bindings", list(boxes.values()), list(dict.fromkeys(links)))


def channels(site: Descriptions) -> Diagram:
    lon = site.get("lon", {})
    nodes_on = Counter(node["channel"] for node in lon.get("nodes", ()))
    boxes = {
        (name := channel["name"]): Box(
            f"lon.channel.{name}", name, _note(channel["type"], counted(nodes_on[name], "node"))
        )
        for channel in lon.get("channels", ())
    }
    links = []
    for router in lon.get("routers", ()):
        near, far = (boxes[side["channel"]] for side in router["sides"])
        links.append(Link(near, far, router["address"], router["name"], is_directed=False))
    return Diagram("LON channels and routers", list(boxes.values()), links)


def linet_groups(site: Descriptions) -> Diagram:
    boxes, links = [], []
    for controller in site.get("linet", {}).get("controllers", ()):
        parent = Box(controller["address"], controller["name"], "controller")
        boxes.append(parent)
        for group in controller["groups"]:
            note = _note(group["type"], counted(len(group["nodes"]), "node"))
            boxes.append(Box(group["address"], group["name"], note))
            links.append(Link(parent, boxes[-1], group["address"], is_directed=False))
    return Diagram("Linet groups", boxes, links)


def m2m(site: Descriptions) -> Diagram:
    netlinx = site.get("netlinx", {})
    boxes = {}
    for master in netlinx.get("masters", ()):
        farthest = max(netlinx["hops"].get(master["name"], {}).values(), default=0)
        system = master["system"] and f"system {master['system']}"
        note = _note(system, f"≤ {counted(farthest, 'hop')}" if farthest else "isolated")
        boxes[master["name"]] = Box(master["address"], master["name"], note)
    links = []
    for link in netlinx.get("links", ()):
        peer = link["to"]
        target = boxes.setdefault(peer, Box(f"netlinx.external.{peer}", peer, "not declared"))
        is_down = link["connected"] is False
        label = "down" if is_down else ""
        links.append(Link(boxes[link["from"]], target, link["address"], label, is_down=is_down))
    return Diagram("NetLinx master-to-master links", list(boxes.values()), links)


DIAGRAMS: dict[str, Callable[[Descriptions], Diagram]] = {
    "bindings": bindings,
    "channels": channels,
    "linet": linet_groups,
    "m2m": m2m,
}


def _note(*parts: str | None) -> str:
    return " · ".join(filter(None, parts))
