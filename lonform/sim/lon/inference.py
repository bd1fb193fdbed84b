"""Interfaces for simulated nodes that have no type, made up from what the manifest names."""

import re
from collections import defaultdict
from dataclasses import replace
from hashlib import sha256

import networkx as nx

from lonform.lon.declared.site import Site
from lonform.lon.device.interface import Interface, NetworkVariable

_PROGRAM_PREFIX = b"\x9f\xff\xfe"  # the rest is a digest, as one program ID means one interface
_ALIASES = 16
_SWITCH = NetworkVariable(0, "", False, snvt_index=95, length=2)
_COUNT = NetworkVariable(0, "", False, snvt_index=8, length=2, configuration=True)
_BY_INDEX = re.compile(r"#([0-9]{1,3})")


def is_inferred(interface: Interface) -> bool:
    return interface.program_id.startswith(_PROGRAM_PREFIX)


def wanted_nvs(site: Site, known: dict[str, Interface]) -> dict[str, dict[str, NetworkVariable]]:
    """For each node without a type, an NV for each label, of the type that its peers have."""
    untyped = {name for name, node in site.nodes.items() if not node.type}
    wanted: dict[str, dict[str, NetworkVariable]] = defaultdict(dict)
    if not untyped:
        return wanted
    graph: nx.Graph[str] = nx.Graph()
    for binding in site.section.bindings.values():
        graph.add_nodes_from(binding.sources, output=True)
        graph.add_nodes_from(binding.to, output=False)
        nx.add_path(graph, [*binding.sources, *binding.to])
    for ends in nx.connected_components(graph):
        peers = [nv for end in sorted(ends) if (nv := _find(end, known))]
        like, is_polled = (peers or [_SWITCH])[0], any(nv.output and nv.polled for nv in peers)
        for end in ends:
            node, _, label = end.rpartition(".")
            output = graph.nodes[end]["output"]
            if node in untyped:
                wanted[node][label] = NetworkVariable(
                    0, label, output, like.snvt_index, like.length, is_polled and not output
                )
    for name in untyped:
        model = site.nodes[name].model
        for label in model.keep:
            if not label.startswith(("address#", "domain#")):
                output = label.startswith("nvo")
                wanted[name].setdefault(label, replace(_SWITCH, name=label, output=output))
        for label in (key.removesuffix(".hex") for key in model.properties):
            if label.startswith("nci"):
                wanted[name].setdefault(label, replace(_COUNT, name=label))
    return wanted


def infer_interface(wanted: dict[str, NetworkVariable], earlier: Interface | None) -> Interface:
    """An earlier interface only grows, so that the device's tables keep their meaning."""
    nvs = dict(enumerate(earlier.nvs if earlier else ()))
    for label, nv in wanted.items():
        if match := _BY_INDEX.fullmatch(label):
            nvs.setdefault(int(match[1]), replace(nv, name=""))
    names = {nv.name for nv in nvs.values()}
    for label in sorted(wanted):
        if label not in names and not label.startswith("#"):
            nvs[next(i for i in range(len(nvs) + 1) if i not in nvs)] = wanted[label]
    count = max(nvs, default=-1) + 1
    ordered = tuple(replace(nvs.get(index, _SWITCH), index=index) for index in range(count))
    digest = sha256(repr([(n.name, n.output, n.snvt_index, n.length) for n in ordered]).encode())
    return Interface(_PROGRAM_PREFIX + digest.digest()[:5], ordered, aliases=_ALIASES)


def _find(end: str, known: dict[str, Interface]) -> NetworkVariable | None:
    node, _, label = end.rpartition(".")
    return find_variable(known[node], label) if node in known else None


def find_variable(interface: Interface, label: str) -> NetworkVariable | None:
    match = _BY_INDEX.fullmatch(label)
    if match and int(match[1]) < len(interface.nvs):
        return interface.nvs[int(match[1])]
    return interface.by_name.get(label)
