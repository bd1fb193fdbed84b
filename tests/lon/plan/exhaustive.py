"""Whether a small site can be bound at all, by trying every way. It imports nothing of lonform.

Each connection is given to a sending entry: an NV or alias with one selector, one service and one
destination. A further connection frees no entry and closes no leak to an undeclared input, so a
partial answer that breaks a rule is dropped with all its continuations.
"""

from collections import Counter, defaultdict
from typing import NamedTuple


class Entry(NamedTuple):
    output: tuple
    service: str
    selector: int
    destination: tuple  # ("self",), ("node", name), ("group", n), ("subnet", n) or ("domain",)


def can_fit(lon):
    return _Search(lon).extend([])


class _Search:
    def __init__(self, lon):
        self.subnets = {name: node["address"].split("/")[0] for name, node in lon["nodes"].items()}
        self.types = {name: lon["types"][node["type"]] for name, node in lon["nodes"].items()}
        connections = [
            (
                tuple(source.split(".")),
                tuple(target.split(".")),
                binding.get("service", "acknowledged"),
            )
            for binding in lon["bindings"].values()
            for source in binding["from"]
            for target in binding["to"]
        ]
        # An output's own node comes last, when the entries that a turnaround can use are known.
        self.connections = sorted(connections, key=lambda c: (c[0], c[0][0] == c[1][0], c[1]))

    def extend(self, chosen):
        """`chosen` holds the sending entry of each of the first connections."""
        if not self._obeys_the_rules(chosen):
            return False
        if len(chosen) == len(self.connections):
            return True
        return any(self.extend([*chosen, entry]) for entry in self._candidates(chosen))

    def _candidates(self, chosen):
        output, (node, _), service = self.connections[len(chosen)]
        own = [entry for entry in dict.fromkeys(chosen) if entry.output == output]
        destinations = self._destinations(chosen, output[0], node, service)
        is_local = node == output[0]
        yield from (
            e for e in own if e.service == service and (is_local or e.destination in destinations)
        )
        # Numbers are interchangeable, so one unused number stands for all of them.
        for selector in range(len({entry.selector for entry in chosen}), -1, -1):
            if all(entry.selector != selector for entry in own):  # rule 22
                yield from (Entry(output, service, selector, to) for to in destinations)

    def _destinations(self, chosen, sender, node, service):
        if node == sender:  # rule 17
            return [("self",)]
        groups = len({entry.destination for entry in chosen if entry.destination[0] == "group"})
        destinations = [("node", node)]
        if service != "acknowledged":  # rule 15
            destinations.append(("subnet", self.subnets[node]))
        if service == "unacknowledged":
            destinations.append(("domain",))
        return destinations + [("group", number) for number in range(groups + 1)]

    def _obeys_the_rules(self, chosen):
        addresses = defaultdict(set)  # by node
        selectors = defaultdict(set)  # by NV
        served = defaultdict(set)  # the inputs of each sending entry
        holders = {}
        for entry, (output, target, _) in zip(chosen, self.connections, strict=False):
            addresses[output[0]].add(entry.destination)
            if entry.destination[0] == "group":
                addresses[target[0]].add(entry.destination)
            selectors[output].add(entry.selector)
            selectors[target].add(entry.selector)
            served[entry].add(target)
            if holders.setdefault((target[0], entry.selector), target) != target:  # rule 5
                return False
        undecided = {connection[:2] for connection in self.connections[len(chosen) :]}
        aliases = Counter()
        for (node, _), held in selectors.items():
            aliases[node] += len(held) - 1
        return all(
            len(addresses[name]) <= kind["address_entries"] and aliases[name] <= kind["aliases"]
            for name, kind in self.types.items()
        ) and not any(
            selector == entry.selector
            and holder not in targets
            and (entry.output, holder) not in undecided
            and self._reaches(entry, targets, node, addresses)
            for entry, targets in served.items()
            for (node, selector), holder in holders.items()
        )

    def _reaches(self, entry, targets, node, addresses):
        """Rule 14. An input that the output reaches twice counts as a leak as well."""
        if node == entry.output[0]:
            return any(name == node for name, _ in targets)
        if entry.destination[0] == "group":
            return entry.destination in addresses[node]
        return entry.destination in (("node", node), ("subnet", self.subnets[node]), ("domain",))
