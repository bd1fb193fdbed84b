"""Small manifests. A node's name gives its type, its Neuron ID and its address."""

from copy import deepcopy

KEY, OTHER_KEY = "0123456789AB", "BA9876543210"
KEYED = {"id": "2A", "key": {"env": "SITE_KEY"}}
_NAMES = "switch1 switch2 lamp1 lamp2 lamp3 plc valve display vav box spare"
_NUMBERS = {name: number for number, name in enumerate(_NAMES.split(), 1)}
NEURON_IDS = {name: f"0500{number:08X}" for name, number in _NUMBERS.items()}


def _type(number, **nvs):
    return {
        "program_id": f"9FFFFF00000404{number:02X}",
        "nvs": [
            {"name": name, "direction": "output" if name[2] == "o" else "input", "type": snvt}
            | ({"configuration": True} if name.startswith("nci") else {})
            for name, snvt in nvs.items()
        ],
    }


_TYPES = {
    "switch": _type(1, nvoSwitch="SNVT_switch", nviFb="SNVT_switch"),
    "lamp": _type(2, nviLamp="SNVT_switch", nvoFb="SNVT_switch"),
    "valve": _type(3, nviPosition="SNVT_lev_percent"),
    "display": _type(4, nviTemp="SNVT_temp_p"),
    "box": _type(5, nciSetpoint="SNVT_temp_p"),
    "plc": {"xif": "plc.xif"},
    "vav": {"xif": "vav.xif"},
}


def manifest(nodes, lights=None, domain=None, **keys_by_node):
    """As in `manifest("switch1 lamp1", "switch1 > lamp1", lamp1={"location": "HALL"})`."""
    types = {name: name.rstrip("123") for name in nodes.split()}
    lon = {
        "interface": {"ip852": {"members": ["127.0.0.1:1701"]}},
        "domains": {"main": domain or {"id": "2A"}},
        "types": {kind: deepcopy(_TYPES[kind]) for kind in types.values()},
        "nodes": {
            name: {"type": kind, "neuron_id": NEURON_IDS[name], "address": f"1/{_NUMBERS[name]}"}
            | keys_by_node.get(name, {})
            for name, kind in types.items()
        },
        "bindings": {},
    }
    if lights:
        source, targets = _ends(lights)
        lon["bindings"]["lights"] = {"from": source, "to": targets}
    return {"lon": lon}


def lit(lights):
    """The deliveries of `switch1 > lamp1 lamp2`."""
    source, targets = _ends(lights)
    return {f"{source} > {target}" for target in targets}


def _ends(lights):
    switch, lamps = lights.split(" > ")
    return f"{switch}.nvoSwitch", [f"{lamp}.nviLamp" for lamp in lamps.split()]


def routed(site, routers=1, **router_keys):
    """Puts the lamps behind a chain of routers. Router rN leads from channel cN to the next."""
    lon, last = site["lon"], routers + 1
    lon["interface"]["channel"] = "c1"
    lon["channels"] = {f"c{number}": {} for number in range(1, last + 1)}
    lon["routers"] = {
        f"r{number}": {"sides": [_side(number, number), _side(number, number + 1)]} | router_keys
        for number in range(1, last)
    }
    for name, node in lon["nodes"].items():
        subnet = last if node["type"] == "lamp" else 1
        node |= {"channel": f"c{subnet}", "address": f"{subnet}/{_NUMBERS[name]}"}
    return site


def _side(router, subnet):
    neuron_id = f"05CC{router:04X}{subnet:04X}"
    return {"channel": f"c{subnet}", "neuron_id": neuron_id, "address": f"{subnet}/{100 + router}"}
