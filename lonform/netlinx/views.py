"""The masters as plain data, for status tables, reports and graphs."""

from lonform.engine.plan import JsonObject
from lonform.netlinx.design import Design, master_address, url_address
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import NetlinxSection, RouteMode
from lonform.netlinx.routing import Topology


def health(live: LiveNetwork) -> list[JsonObject]:
    return [{"address": master_address(name), **_health(name, live)} for name in live.names]


def _health(name: str, live: LiveNetwork) -> JsonObject:
    state = live.states.get(name)
    if state is None:
        return {"state": "unknown", "detail": live.why_unread(name)}
    faults = [f"link to {live.peer(e)} is dead" for e in state.urls or [] if live.is_dead(name, e)]
    faults += [f"route to system {r.system} is dead" for r in state.routes if not r.is_alive]
    if state.urls is None:
        faults.append("URL list not recognised")
    reached = sum(route.is_alive for route in state.routes)
    facts = [f"system {state.system}", f"{state.route_mode} mode"]
    facts.append(f"reaches {reached} system{'' if reached == 1 else 's'}")
    return {
        "state": "degraded" if faults else "online",
        "detail": ", ".join(facts + faults),
        "system": state.system,
        "route_mode": state.route_mode.value,
        "firmware": state.firmware,
    }


def describe_declared(section: NetlinxSection, design: Design) -> JsonObject:
    topology = design.topology()
    masters = [
        _master(section, topology, name, "declared", len(design.links_of(name)))
        | {"system": settings.system, "route_mode": settings.route_mode.value}
        for name, settings in design.masters.items()
    ]
    links = [_link(section, link.address, link.owner, link.peer, None) for link in design.links]
    return _description(section, masters, links, topology.hops())


def describe_found(section: NetlinxSection, design: Design, live: LiveNetwork) -> JsonObject:
    topology = live.topology()
    masters = []
    for name in design.masters:
        state = live.states.get(name)
        urls = len(live.lists[name]) if name in live.lists else None
        masters.append(
            _master(section, topology, name, "read" if state else "unknown", urls)
            | {"system": state and state.system, "route_mode": state and state.route_mode.value}
        )
    links = []
    for owner, entries in live.lists.items():
        for entry in entries:
            address = url_address(owner, entry.host, entry.port)
            is_up = not live.is_dead(owner, entry)
            links.append(_link(section, address, owner, live.peer(entry), is_up))
    working = [(link["from"], link["to"]) for link in links if link["connected"]] + live.unlisted
    hops = Topology(live.relays, working, design.masters).hops()
    return _description(section, masters, links, hops)


def _description(
    section: NetlinxSection, masters: list[JsonObject], links: list[JsonObject], hops: JsonObject
) -> JsonObject:
    shape = section.topology.shape.value if section.topology else None
    return {"shape": shape, "masters": masters, "links": links, "hops": hops}


def _master(
    section: NetlinxSection, topology: Topology, name: str, state: str, urls: int | None
) -> JsonObject:
    master = section.masters[name]
    return {
        "name": name,
        "address": master_address(name),
        "host": master.address,
        "state": state,
        "urls": urls,
        "connections": master.connections_used(len(topology.graph[name])),
        "connection_limit": master.connection_limit,
    }


def _link(
    section: NetlinxSection, address: str, owner: str, peer: str, connected: bool | None
) -> JsonObject:
    external = peer not in section.masters
    return {
        "address": address,
        "from": owner,
        "to": peer,
        "external": external,
        "connected": connected,
    }


def routing_tables(section: NetlinxSection, design: Design) -> list[JsonObject]:
    """What `show route` should say on each master, as far as declared masters go."""
    topology = design.topology()
    tables = []
    for name, settings in design.masters.items():
        routes = topology.routes(name)
        rows = [
            {
                "master": other,
                "system": design.masters[other].system,
                "route": design.masters[routes[other].via].system,
                "metric": routes[other].hops,
                "via": routes[other].via,
                "via_address": section.masters[routes[other].via].address,
            }
            for other in design.masters
            if other in routes
        ]
        tables.append({"master": name, "route_mode": settings.route_mode.value, "routes": rows})
    return tables


def format_routing_table(table: JsonObject) -> str:
    """Laid out as the console does. Sockets and indexes are chosen at run time, and left out."""
    is_direct = table["route_mode"] == RouteMode.DIRECT
    lines = [
        master_address(table["master"]),
        "Route Data:" + (" Direct Connect Only Mode" if is_direct else ""),
    ]
    rows = [("", "System", "Route", "Metric", "PhyAddress", "Master")]
    for row in table["routes"]:
        is_local = row["metric"] == 0
        numbers = [str(row["system"] or "?"), str(row["route"] or "?"), str(row["metric"])]
        path = "Axlink" if is_local else f"TCP IP={row['via_address'] or '?'}"
        rows.append(("->" * is_local, numbers[0], numbers[1], numbers[2], path, row["master"]))
    width = max(len(row[4]) for row in rows)
    lines += [f"{a:2} {b:6} {c:5} {d:6} {e:{width}}  {f}" for a, b, c, d, e, f in rows]
    return "\n".join(lines)
