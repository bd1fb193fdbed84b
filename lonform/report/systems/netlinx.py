"""NetLinx in reports and diagrams."""

from lonform.engine.plan import JsonObject
from lonform.report.diagrams import Box, Diagram, Link, note_of
from lonform.report.differences import counted
from lonform.report.sections import Section, Table, table_of


def sections(netlinx: JsonObject) -> list[Section]:
    tables = [_masters(netlinx), _urls(netlinx)]
    return [Section("NetLinx M2M", tables, m2m(netlinx), is_topology=True)]


def m2m(netlinx: JsonObject) -> Diagram:
    boxes = {}
    for master in netlinx.get("masters", ()):
        farthest = max(netlinx["hops"].get(master["name"], {}).values(), default=0)
        system = master["system"] and f"system {master['system']}"
        note = note_of(system, f"≤ {counted(farthest, 'hop')}" if farthest else "isolated")
        boxes[master["name"]] = Box(master["address"], master["name"], note)
    links = []
    for link in netlinx.get("links", ()):
        peer = link["to"]
        target = boxes.setdefault(peer, Box(f"netlinx.external.{peer}", peer, "not declared"))
        is_down = link["connected"] is False
        label = "down" if is_down else ""
        links.append(Link(boxes[link["from"]], target, link["address"], label, is_down=is_down))
    return Diagram("NetLinx master-to-master links", list(boxes.values()), links)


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
    return table_of("Masters", "netlinx.master.", items, columns)


def _urls(netlinx: JsonObject) -> Table:
    kind = "netlinx.url."
    items = [
        link | {"name": link["address"].removeprefix(kind)} for link in netlinx.get("links", ())
    ]
    return table_of(
        "URL entries", kind, items, {"From": "from", "To": "to", "Connected": "connected"}
    )
