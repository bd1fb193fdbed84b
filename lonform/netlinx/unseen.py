"""What must be assumed of the masters that were not read, declared or not."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lonform.engine.graphs import nx
from lonform.netlinx.design import Design, Ends
from lonform.netlinx.live import LiveNetwork


@dataclass(frozen=True)
class Unseen:
    links: list[Ends]  # that an unknown URL list may hold, and nothing else shows
    doubtful: set[Ends]  # those, and the listed ones that are not seen to lead to a master
    numbers: dict[str, set[int]]  # that such a master, or one behind it, may have
    unnumbered: set[str]  # silent masters that are linked, and whose number no route shows

    def doubts(self, one: str, other: str) -> bool:
        return (one, other) in self.doubtful or (other, one) in self.doubtful


def assume(live: LiveNetwork, designs: Sequence[Design]) -> Unseen:
    """A silent master may hold what any of the designs gives it."""
    known = {frozenset(ends) for ends in live.listed + live.unlisted}
    presumed = {
        link.ends: (link.owner, link.peer)
        for design in designs
        for link in design.links
        if link.ends not in known
        and (
            live.hides_its_list(link.owner) or (link.either_way and live.hides_its_list(link.peer))
        )
    }
    numbers, identified = _routed_numbers(live)
    silent = set(live.names) - live.states.keys() - identified
    for design in designs:
        for name, settings in design.masters.items():
            if name in silent and settings.system:
                numbers[name].add(settings.system)
    unnumbered = {name for ends in known for name in ends & silent}
    answering = identified | live.states.keys()
    doubtful = {
        (owner, live.peer(entry))
        for owner, entries in live.lists.items()
        for entry in entries
        if live.is_dead(owner, entry) or live.peer(entry) not in answering
    }
    masked = _masked_links(live, numbers, identified)
    presumed |= {frozenset(ends): ends for ends in masked if frozenset(ends) not in known}
    links = list(presumed.values())
    return Unseen(links, doubtful.union(links), dict(numbers), unnumbered)


def _masked_links(
    live: LiveNetwork, numbers: Mapping[str, set[int]], identified: set[str]
) -> Iterator[Ends]:
    """A routing table has one row for a number, so a neighbour hides its namesake's link."""
    for silent in sorted(identified.intersection(live.names)):
        for name, state in live.states.items():
            if any(route.system in numbers[silent] for route in state.neighbours):
                yield silent, name


def _routed_numbers(live: LiveNetwork) -> tuple[dict[str, set[int]], set[str]]:
    """The systems that routes show at or behind each unread master, and whose own is among them."""
    numbers: dict[str, set[int]] = defaultdict(set)
    identified = set()
    for group in nx.connected_components(live.topology().graph):
        states = {name: live.states[name] for name in group & live.states.keys()}
        read = {state.system for state in states.values()}
        for name, state in states.items():
            for route in state.routes:
                if not route.is_alive or (route.metric != 1 and route.system in read):
                    continue
                if (hop := live.next_hop(name, route)) not in live.states:
                    numbers[hop].add(route.system)
                    identified |= {hop} if route.metric == 1 else set()
    return numbers, identified
