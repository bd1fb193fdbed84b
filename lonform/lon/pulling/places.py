"""Which channel a subnet is on, by the manifest or else by what the routers forward."""

from lonform.lon.declared.topology import Topology
from lonform.lon.state.observed import ObservedNetwork


def channel_of(
    topology: Topology, observed: ObservedNetwork, domain_id: bytes, subnet: int
) -> str | None:
    """None unless just one channel is possible."""
    possible = set(topology.subnets.get((domain_id, subnet), ()))
    if not possible:
        possible = set(topology.connected)
        for name, router in topology.routers.items():
            sides = observed.routers[name].sides if name in observed.routers else {}
            state, near = sides.get(router.near.channel), router.near
            if state and state.filters and state.active:
                possible &= near.passes_to if state.passes(domain_id, subnet) else near.hears
    return possible.pop() if len(possible) == 1 else None
