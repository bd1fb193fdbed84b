"""Tells lonform's own half-made connections from those with a device that it does not see.

An apply that is cut short leaves entries whose other end is not written yet. Taken for a
stranger's, they would need consent to be finished. But they point at the declared peer, or have
the selector that the binder gives this very binding.
"""

from functools import cached_property

from lonform.engine.graphs import nx
from lonform.engine.selection import Selection
from lonform.lon.binder.connections import Connections
from lonform.lon.binder.problem import Flow, NvRef
from lonform.lon.binder.selectors import looks_chosen_for
from lonform.lon.device.message_tags import is_message_end
from lonform.lon.state.image import groups_of
from lonform.lon.state.observed import ObservedNetwork, node_address
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.tables import Destination
from lonform.lon.wire.tables import AddressKind


def left_out_of_service(observed: ObservedNetwork, selection: Selection) -> set[str]:
    """The nodes that a target takes along, since it may have been what stopped them."""
    nodes = observed.nodes.items() if selection.targets else ()
    return {node_address(name) for name, node in nodes if node.neuron_id in observed.interrupted}


class UnfinishedWork:
    def __init__(self, connections: Connections, state: SiteState) -> None:
        self._connections, self._state = connections, state

    def explains(self, nv: NvRef, selector: int, destination: Destination | None) -> bool:
        """For an entry that sends to the destination, or with none, one that only listens."""
        if is_message_end(nv[1]):
            return destination is not None and self._awaits_receivers(nv, destination)
        flows = self._linked_flows.get(nv, ())
        if destination is None:
            return any(looks_chosen_for(selector, flow) for flow in flows)
        if destination[0] is not AddressKind.NODE:
            return any(
                looks_chosen_for(selector, flow, same_targets=True)
                and not self._have_all_joined(flow, destination)
                for flow in flows
            )
        nodes = self._connections.site.nodes
        peers = [name for flow in flows if flow.source == nv for name, _ in flow.targets]
        peers += [flow.source[0] for flow in flows if nv in flow.targets]  # by a filter
        return any(m.entry[:3] == destination[1:] for n in peers for m in nodes[n].memberships)

    def _awaits_receivers(self, tag: NvRef, group: Destination) -> bool:
        """Whether the tag's group is short of no more members than its binding is yet to add."""
        state = self._state
        receivers = {name for end, (name, _) in self._connections.tag_pairs if end == tag}
        if state.silent or not receivers:
            return False
        entries = {
            name: entry
            for name, node in state.nodes.items()
            if node.presence in (Presence.READ, Presence.REMEMBERED)
            for key, entry in groups_of(node.image.tables).items()
            if key == group[1:3]
        }
        return len(receivers | entries.keys()) >= min(entry.size for entry in entries.values())

    def _have_all_joined(self, flow: Flow, destination: Destination) -> bool:
        """If so, a member that the group still lacks is none of this flow's."""
        nodes = self._state.nodes
        return destination[0] is AddressKind.GROUP and all(
            name in nodes and destination[1:3] in groups_of(nodes[name].image.tables)
            for name, _ in flow.targets
        )

    @cached_property
    def _linked_flows(self) -> dict[NvRef, list[Flow]]:
        """For each declared NV, the flows with which it could share a selector."""
        flows: dict[NvRef, list[Flow]] = {}
        links: nx.Graph[NvRef] = nx.Graph(list(self._connections.edges))
        for linked in nx.connected_components(links):
            shared: list[Flow] = []
            flows |= dict.fromkeys(linked, shared)
        for flow in self._connections.flows():
            flows[flow.source].append(flow)
        return flows
