"""A site as its systems describe it, with text that would be markup in every format."""

from lonform.engine.plan import Action, Change, Plan, Remark

HOSTILE = '<script>a|b"`&amp;'


def node(name, number, channel="floor"):
    return {
        "name": name,
        "address": f"lon.node.{name}",
        "type": "vav",
        "neuron_id": f"0500{number:08X}",
        "program_id": "9F:FF:FF:20:00:04:04:01",
        "domain": "main",
        "subnet_node": f"{number // 100 + 1}/{number % 100 + 1}",
        "channel": channel,
        "location": f"RM{number}",
        "state": "online",
        "budget": {
            "addresses": {"used": number % 16, "size": 15},
            "aliases": {"used": 0, "size": 0},
        },
    }


def binding(name, source, targets):
    return {
        "name": name,
        "address": f"lon.binding.{name}",
        "from": [{"node": source, "nv": "nvoOut"}],
        "to": [{"node": target, "nv": "nviIn"} for target in targets],
        "service": "acknowledged",
        "addressing": "auto",
    }


def described_site(size=4):
    names = [f"vav-{number}" for number in range(size - 1)]
    sides = [{"channel": name, "subnet_node": "9/1"} for name in ("backbone", "floor")]
    lon = {
        "domains": [{"name": "main", "id": "2A", "manager": "1/127"}],
        "nodes": [node(name, number) for number, name in enumerate([*names, HOSTILE])],
        "bindings": [
            binding(HOSTILE, HOSTILE, names),
            binding("back", "vav-0", [HOSTILE, "vav-0", "vav-1"]),
        ],
        "channels": [{"name": "backbone", "type": "IP-852"}, {"name": "floor", "type": "TP/FT-10"}],
        "routers": [
            {"name": "r1", "address": "lon.router.r1", "algorithm": "configured", "sides": sides}
        ],
    }
    group = {"name": "all", "address": "linet.group.hall.all", "id": 1, "type": "toggle"}
    hall = {"name": "hall", "address": "linet.controller.hall", "groups": [group | {"nodes": [1]}]}
    master = {
        "host": "192.0.2.1",
        "route_mode": "normal",
        "connections": 1,
        "connection_limit": 200,
    }
    netlinx = {
        "masters": [
            master | {"name": name, "address": f"netlinx.master.{name}", "system": system}
            for system, name in enumerate(["lobby", "board"], 1)
        ],
        "links": [
            {
                "address": f"netlinx.url.lobby.{peer}",
                "from": "lobby",
                "to": peer,
                "connected": is_up,
            }
            for peer, is_up in [("board", True), ("192.0.2.9", False)]
        ],
        "hops": {"lobby": {"board": 1}, "board": {"lobby": 1}},
    }
    return {"lon": lon, "linet": {"controllers": [hall]}, "netlinx": netlinx}


def audit():
    before = {"location": f"{HOSTILE}\x00", "state": "online"}
    after = {"location": "RM1", "state": "online"}
    return Plan(
        changes=[
            Change("lon.node.vav-1", Action.UPDATE, before, after, "relocate @team *now*"),
            Change(
                "lon.binding.vav-0.nvoX", Action.DELETE, {"to": ["a"]}, None, "unbind", "", True
            ),
        ],
        unknown=[Remark("lon.node.vav-2", "no answer\n::error::x")],
        resources=["lon.node.vav-0", "lon.node.vav-1", f"lon.node.{HOSTILE}"],
    )
