"""An LNS database's connections and selectors, set against the devices' tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from lonform.engine.plan import Remark
from lonform.lon.binder.problem import NvRef
from lonform.lon.importing.bindings import rebuild_bindings
from lonform.lon.importing.lns.export import Device, Export, Target, Variable
from lonform.lon.importing.nodes import AdoptedNode
from lonform.lon.state.observed import node_address

_Edge = tuple[NvRef, NvRef]  # from an output to an input


def wiring_differences(export: Export, nodes: Mapping[str, AdoptedNode]) -> Iterator[Remark]:
    """An export may lack blocks or whole devices, so only NVs that it has are judged."""
    recorded = export.by_neuron_id()
    # Under another program an index means another NV.
    names = {
        device: name
        for name, node in nodes.items()
        if (device := recorded.get(node.found.neuron_id))
        and device.program_id in (None, node.found.program_id)
    }
    variables = {
        (name, nv.index): nv
        for device, name in names.items()
        for nv in device.variables
        if nv.index < len(nodes[name].tables.nvs)
    }
    if not variables:
        return
    theirs, unclear = _recorded_edges(export, names, variables)
    ours = {
        (output, target)
        for binding in rebuild_bindings({name: node.tables for name, node in nodes.items()})
        for output in binding.sources
        for target in binding.targets
        if output in variables and target in variables
    }

    def label(pin: NvRef) -> str:
        return f"{pin[0]}.{nodes[pin[0]].interface.label(pin[1])}"

    differing = (theirs - ours) | {edge for edge in ours - theirs if unclear.isdisjoint(edge)}
    for output, target in sorted(differing):
        where = "in LNS, and not in the devices"
        if (output, target) in ours:
            where = "in the devices, and not in LNS"
        yield Remark(node_address(output[0]), f"{label(output)} → {label(target)} is {where}")
    explained = {pin for edge in differing for pin in edge}
    for (name, index), nv in sorted(variables.items()):
        selector = nodes[name].tables.nvs[index].selector
        if nv.selector not in (None, selector) and (name, index) not in explained:
            why = f"has selector 0x{selector:04X}, and 0x{nv.selector:04X} in LNS"
            yield Remark(node_address(name), f"{nodes[name].interface.label(index)} {why}")


def _recorded_edges(
    export: Export, names: Mapping[Device, str], variables: Mapping[NvRef, Variable]
) -> tuple[set[_Edge], set[NvRef]]:
    """The edges between these NVs, and the NVs that a target's names do not tell apart."""
    by_target: dict[Target, set[NvRef]] = defaultdict(set)
    for device in export.devices:
        for nv in device.variables:
            for subsystem in (device.subsystem, nv.subsystem):
                target = Target(subsystem, device.name, nv.block, nv.name)
                by_target[target].add((names.get(device, ""), nv.index))
    edges, unclear = set(), set()
    for hub, nv in variables.items():
        for target in nv.targets:
            pins = by_target.get(target, set())
            if len(pins) > 1:
                unclear |= pins
            elif (pin := next(iter(pins), None)) in variables:
                assert pin is not None
                if variables[pin].is_output != nv.is_output:
                    edges.add((hub, pin) if nv.is_output else (pin, hub))
    return edges, unclear
