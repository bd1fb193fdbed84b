"""Small manifests with a gateway, and what its simulated device holds."""

from tests.safety.manifests import manifest

GATEWAY_ID, SPARE_ID = "0500000000A1", "0500000000A2"
SWITCH, TEMPERATURE = "SNVT_switch", "SNVT_temp_p"


def nv(name, snvt=SWITCH, **keys):
    return {"name": name, "direction": "output" if name[2] == "o" else "input", "type": snvt} | keys


def gateway(nvs="", *bindings, room=4, nodes="switch1 lamp1", domain=None, **keys):
    """As in `gateway("nviA nvoB", "switch1.nvoSwitch > gw.nviA")`. Its first slot is #1."""
    declared = manifest(nodes, domain=domain)
    lon = declared["lon"]
    lon["types"]["gateway"] = {
        "program_id": "9FFFFF4800040401",
        "host_based": True,
        "aliases": 2,
        "dynamic_nvs": room,
        "nvs": [nv("nviStatic")],
    }
    for kind in lon["types"].values():  # small tables are quick to read
        kind.update(address_entries=3, domains=1)
    lon["nodes"]["gw"] = {"type": "gateway", "neuron_id": GATEWAY_ID, "address": "1/50"} | keys
    if nvs:
        lon["nodes"]["gw"]["dynamic_nvs"] = (
            list(map(nv, nvs.split())) if isinstance(nvs, str) else nvs
        )
    for text in bindings:
        source, targets = text.split(" > ")
        name = source.replace(".", "-").lower().strip("*")
        lon["bindings"][name] = {"from": source, "to": targets.split()}
    return declared


def gateway_of(network, neuron_id=GATEWAY_ID):
    [node] = [n for n in network.nodes.values() if n.neuron_id == bytes.fromhex(neuron_id)]
    return node


def slots(site, neuron_id=GATEWAY_ID):
    nvs = gateway_of(site.network, neuron_id).interface.nvs
    return {each.index: each.name for each in nvs if each.dynamic and not each.is_empty_slot}
