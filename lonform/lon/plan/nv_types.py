"""The types that a manifest's plan leaves the changeable NVs with, and binds them by."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from lonform.errors import Diagnostic, InvalidInput
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.problem import NvRef
from lonform.lon.device.changeable import NvTypes, with_types
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import INITIAL, TypeKey
from lonform.lon.features.registry import Features
from lonform.lon.plan.eligibility import PlannableNode
from lonform.lon.plan.waiting import Obstacle
from lonform.lon.state.image import bound_entries
from lonform.lon.state.nv_types import held_types, recorded_types
from lonform.lon.wire.tables import BOUND_SELECTORS

_MOST_AT_ONE_PLACE = 3


def with_way_to_retype(
    clash: Diagnostic, connections: Connections, undeclared: list[NvRef]
) -> Diagnostic:
    if not undeclared:
        return clash
    name, index = undeclared[0]
    key = f"{connections.interfaces[name].label(index)}.SCPTnvType"
    remedy = f"Bind NVs of one type, or declare '{key}' under the properties of {name}."
    return replace(clash, remedy=remedy)


def first_few(clashes: Iterable[Diagnostic]) -> Iterator[Diagnostic]:
    """Of each place in the manifest, where a pattern may stand for hundreds of ends."""
    seen: Counter[object] = Counter()
    for clash in clashes:
        seen[clash.position] += 1
        if seen[clash.position] <= _MOST_AT_ONE_PLACE:
            yield clash


class PlannedTypes:
    def __init__(self, features: Features, nodes: Mapping[str, PlannableNode]) -> None:
        self._features, self._nodes = features, nodes
        self._held = {name: self._held_by(node) for name, node in nodes.items()}
        self.final = {
            name: features.nv_types(name, node.interface, self._held[name])
            for name, node in nodes.items()
        }
        self.interfaces = {name: self._to_bind(name, node) for name, node in nodes.items()}

    def keys(self) -> dict[NvRef, TypeKey]:
        keys = {}
        for name, node in self._nodes.items():
            nvs = ((node.is_loaded and node.observed.interface) or node.interface).nvs
            for index, each in self.final[name].items():
                if each and index < len(nvs):
                    keys[name, index] = each.key(nvs[index])
        return keys

    def outdated_selectors(self) -> set[int]:
        """Those that carry a type which is to change. An unseen device may go on using them."""
        selectors = set()
        for name, node in self._nodes.items():
            if not (self.final[name] and node.image.is_configured):
                continue
            held, nvs = recorded_types(node.observed.application), node.interface.nvs
            for _, _, index, entry in bound_entries(node.tables):
                old, new = held[index].type if index in held else None, self.final[name].get(index)
                if old and new and old.key(nvs[index]) != new.key(nvs[index]):
                    selectors.add(entry.selector)
        return {selector for selector in selectors if selector < BOUND_SELECTORS}

    def bindings_to_hold(self, connections: Connections) -> dict[NvRef, Obstacle]:
        """The ends of those that somebody's retyping has spoilt. Raises for any other problem."""
        waiting: dict[NvRef, Obstacle] = {}
        problems = []
        for pair, clash in connections.clashes.items():
            open_ends = list(filter(self._is_undeclared, pair))
            problem = with_way_to_retype(clash, connections, open_ends)
            held = (self._held[name][index] for name, index in open_ends)
            if any(each and each.category > INITIAL for each in held):
                reason = f"{problem.message}, by the type that the device holds. {problem.remedy}"
                resource = connections.edges[pair].binding.resource
                waiting |= dict.fromkeys(pair, Obstacle(resource, reason))
            else:
                problems.append(problem)
        if connections.problems or problems:
            raise InvalidInput(*connections.problems, *first_few(problems))
        return waiting

    def _is_undeclared(self, nv: NvRef) -> bool:
        name = nv[0]
        return nv in self._features.undeclared_nvs(
            name, self._nodes[name].interface, self._held[name]
        )

    def _held_by(self, node: PlannableNode) -> NvTypes:
        """Once it has its application, and what it inherits."""
        features, interface = self._features, node.declared.interface or node.interface
        held = (
            held_types(node.observed.application) if node.is_loaded else features.as_made(interface)
        )
        if node.donor and features.as_made(interface):
            return {**held, **features.properties.carried_types(interface, node.donor)}
        return held

    def _to_bind(self, name: str, node: PlannableNode) -> Interface:
        """A new device that cannot be read is probably as it was made. The gate waits to see."""
        types = self.final[name]
        if None in types.values() and not node.image.is_configured:
            made = self._features.as_made(node.declared.interface or node.interface)
            types = {index: each or made.get(index) for index, each in types.items()}
        return with_types(node.interface, types)
