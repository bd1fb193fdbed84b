"""Kinds of change, each as the manifests that lead up to it. The last one is timed."""

import copy
from itertools import pairwise
from pathlib import Path

from lonform.manifest.writer import to_yaml
from tests.lon.building import binding, join_channels, section
from tests.lon.features import devices, programmable
from tests.lon.features.images import intel, records_for

KEYS = {
    "SITE_KEY": "5EC12E7C0DE5",
    "OTHER_KEY": "0123456789AB",
    "LONG_KEY": "1357BD9FEC286A40C7D315E9",
    "OTHER_LONG_KEY": "92847566A8B9F1037C5ED2AB",
}


def boxes(count, **box):
    """Each sends to the next."""
    names = [f"n{number}" for number in range(count)]
    links = {f"b{a}": f"{a}.nvoA > {b}.nviA" for a, b in pairwise(names)}
    return section(" ".join(names), links, **box)


def on(kind, lon):
    lon["channels"] = {"main": {"type": kind}}
    return lon


def floors(backbone, kinds, size):
    lon = boxes(len(kinds) * size)
    names = [f"floor{number}" for number in range(len(kinds))]
    join_channels(lon, [("main", name) for name in names])
    lon["channels"] = {
        n: {"type": k} for n, k in zip(["main", *names], [backbone, *kinds], strict=True)
    }
    for number, node in enumerate(lon["nodes"].values()):
        floor, place = divmod(number, size)
        node |= {"channel": names[floor], "address": f"{11 + 10 * floor}/{1 + place}"}
    return lon


def changed(lon, **keys):
    return copy.deepcopy(lon) | keys


def commissioning(lon):
    return [lon]


def commissioning_behind_routers(lon):
    return [changed(lon, nodes={}, bindings={}), lon]


def opening_routers(lon):
    return [changed(lon, nodes={}, bindings={})]


def rebinding(lon):
    pairs = zip(lon["nodes"], reversed(lon["nodes"]), strict=True)
    more = {f"to-{b}": binding(f"{a}.nvoB > {b}.nviB") for a, b in pairs if a != b}
    return [lon, changed(lon, bindings=lon["bindings"] | more)]


def joining_a_group(lon):
    first, *others = lon["nodes"]
    to_all = binding(f"{first}.nvoB > " + " ".join(f"{n}.nviB" for n in others), addressing="group")
    return [lon, changed(lon, bindings=lon["bindings"] | {"to-all": to_all})]


def swapping_addresses(lon):
    """The first and the last node: one of them is out of service until the other has moved."""
    after = changed(lon)
    first, *_, last = after["nodes"].values()
    first["address"], last["address"] = last["address"], first["address"]
    return [lon, after]


def rotating_the_key(lon, old="SITE_KEY", new="OTHER_KEY"):
    main, lon = lon["domains"]["main"], changed(lon)
    for node in lon["nodes"].values():
        node["authenticate"] = True
    rotated = main | {"key": {"env": new}, "previous_key": {"env": old}}
    first = changed(lon, domains={"main": main | {"key": {"env": old}}})
    return [first, changed(lon, domains={"main": rotated})]


def changing_a_hosts_key(old, new):
    return rotating_the_key(boxes(3, simulate_as="stack-ex"), old, new)


def _of_type(text, count, **keys):
    Path("box.xif").write_text(text)
    lon = boxes(count)
    return changed(lon, types={"box": {"xif": "box.xif"} | keys}, bindings={})


def setting_properties(route, kind="TP/FT-10"):
    lon = on(kind, _of_type(devices.as_xif(devices.controller(route)), 2))
    values = {
        "SCPTlocation": "Plant room",
        "SCPTsetPnts": {"occupied_cool": 24},
        "nciMinSendTime": 5,
    }
    after = changed(lon)
    after["types"]["box"]["properties"] = values
    return [lon, after]


def downloading(kind="TP/FT-10"):
    interface = devices.controller(devices.DIRECT)
    Path("box.nxe").write_text(intel(records_for(interface.program_id, bytes(range(250)) * 3)))
    lon = boxes(1)
    after = _of_type(devices.as_xif(interface), 1, image="box.nxe")
    return [on(kind, lon), on(kind, after)]


def upgrading_a_program(kind="TP/FT-10"):
    lon, manifests = on(kind, _of_type(programmable.xif(), 1)), []
    for revision in ("1.0.0", "1.1.0"):
        Path(f"{revision}.prg").write_bytes(programmable.program(revision, f"# {revision}" * 500))
        program = {"node": "n0", "file": f"{revision}.prg", "name": "AHU", "revision": revision}
        manifests.append(changed(lon, programs={"logic": program}))
    return manifests


FT, PL, XF, IP = "TP/FT-10", "power-line", "TP/XF-1250", "IP-852"
# Each gives the manifests, and has its --parallel and any further flags.
CHANGES = {
    "commissioning": (lambda: commissioning(boxes(6)), 4),
    "commissioning, one at a time": (lambda: commissioning(boxes(3)), 1),
    "commissioning, a full channel": (lambda: commissioning(boxes(32)), 32),
    "commissioning, power line": (lambda: commissioning(on(PL, boxes(4))), 4),
    "commissioning, TP/XF-1250": (lambda: commissioning(on(XF, boxes(6))), 4),
    "commissioning, IP-852": (lambda: commissioning(on(IP, boxes(6))), 4),
    "commissioning, LON Stack EX": (lambda: commissioning(boxes(4, simulate_as="stack-ex")), 4),
    "commissioning, LON Stack DX": (lambda: commissioning(boxes(3, simulate_as="stack-dx")), 2),
    "rebinding": (lambda: rebinding(boxes(4)), 4),
    "rebinding, power line": (lambda: rebinding(on(PL, boxes(4))), 2),
    "rebinding, four floors": (lambda: rebinding(floors(IP, [FT, FT, XF, PL], 8)), 16),
    "rebinding, a TP/FT-10 backbone": (lambda: rebinding(floors(FT, [FT] * 3, 8)), 24),
    "commissioning, four floors": (
        lambda: commissioning_behind_routers(floors(IP, [FT] * 4, 16)),
        32,
    ),
    "one target": (lambda: rebinding(floors(IP, [FT, FT], 8)), 4, "--target", "lon.binding.to-n0"),
    "new routers": (lambda: opening_routers(floors(FT, [FT, PL], 1)), 4),
    "a router's tables": (lambda: joining_a_group(floors(IP, [FT, FT, FT], 1)), 4),
    "swapping addresses": (lambda: swapping_addresses(boxes(4)), 1),
    "rotating the key": (lambda: rotating_the_key(boxes(3)), 4),
    "a key from 48 to 96 bits": (lambda: changing_a_hosts_key("SITE_KEY", "LONG_KEY"), 1),
    "a key of 96 bits": (lambda: changing_a_hosts_key("LONG_KEY", "OTHER_LONG_KEY"), 1),
    "a key from 96 to 48 bits": (lambda: changing_a_hosts_key("LONG_KEY", "SITE_KEY"), 1),
    "properties in memory": (lambda: setting_properties(devices.DIRECT), 4),
    "properties by file transfer": (lambda: setting_properties(devices.TRANSFER), 4),
    "properties by whole files": (lambda: setting_properties(devices.SEQUENTIAL), 4),
    "properties, power line": (lambda: setting_properties(devices.TRANSFER, PL), 4),
    "a download": (downloading, 4),
    "a download, power line": (lambda: downloading(PL), 4),
    "a program": (upgrading_a_program, 4),
    "a program, power line": (lambda: upgrading_a_program(PL), 4),
}


def try_change(stopwatch, name):
    manifests, parallel, *flags = CHANGES[name]
    *earlier, last = manifests()
    for lon in earlier:
        declare(lon)
        stopwatch.prepare()
    declare(last)
    return stopwatch.apply(*flags, parallel=parallel)


def declare(lon):
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "demo", "lon": lon}), "utf-8")
