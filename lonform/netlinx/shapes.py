"""The four topologies of the M2M appendix, as pairs of a master and the one that it dials."""

from collections.abc import Sequence
from itertools import combinations, pairwise

from lonform.netlinx.model import Shape, TopologyModel

_CLUSTER_SIZE = 5


def expand(topology: TopologyModel, members: Sequence[str]) -> list[tuple[str, str]]:
    if len(members) < 2:
        return []
    match topology.shape:
        case Shape.CHAIN:
            return list(pairwise(members))
        case Shape.STAR:
            return _cluster(members, [topology.hub or members[0]])
        case Shape.CLUSTER:
            # The last master never leads a cluster of its own.
            return _cluster(members, topology.hubs or members[:-1:_CLUSTER_SIZE])
        case Shape.CASCADE:
            return list(combinations(members, 2))


def _cluster(members: Sequence[str], hubs: Sequence[str]) -> list[tuple[str, str]]:
    """A hub dials the members that follow it, and the first hub dials the other hubs."""
    root = hub = hubs[0]
    links = []
    for name in members:
        if name in hubs:
            hub = name
        if name != root:
            links.append((root if name == hub else hub, name))
    return links
