"""Links that must not end, and so the removals and reboots that wait."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from networkx.utils import UnionFind

from lonform.netlinx.design import Design, master_address
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.order import Schedule
from lonform.netlinx.scope import Scope
from lonform.netlinx.wiring import Wiring, edge_address, linked_pairs, replay


class Hold(NamedTuple):
    reason: str
    is_asked_for: bool = False  # by --exclude, so that nothing is unknown


class Loss(NamedTuple):
    """An entry that an edit takes out of its master's list."""

    address: str
    peer: str


def losses(edit: Edit, observed: Wiring) -> Iterator[Loss]:
    if isinstance(edit, RemoveUrl):
        yield Loss(edit.change, edit.peer)
    elif isinstance(edit, Renumber):
        for owner, url, facts in observed.out_edges(edit.master, data=True):
            if facts["temporary"]:
                yield Loss(edge_address(observed, (owner, url)), facts["peer"])


class LinkKeeper:
    """A link belongs to both of its masters, whichever of them lists it."""

    def __init__(self, design: Design, live: LiveNetwork, observed: Wiring, scope: Scope) -> None:
        self._live, self._observed, self._scope = live, observed, scope
        self._awaited = [
            (link.owner, link.peer)
            for link in design.links
            if any(map(live.hides_its_list, link.ends))
        ]

    def holds(self, ordered: Schedule, edits: Collection[Edit]) -> dict[Edit, Hold]:
        """Those of the edits that the schedule has, and that must wait."""
        left = linked_pairs(replay(self._observed, ordered.needs))
        links = [*map(tuple, left), *self._live.unlisted]
        blocked = [(e.master, e.peer) for e in ordered.withheld if isinstance(e, AddUrl)]
        joined, awaited = joined_by(links), joined_by(links + self._awaited)
        hoped = joined_by(links + self._awaited + blocked)
        held: dict[Edit, Hold] = {}
        for edit in filter(ordered.needs.__contains__, edits):
            for address, peer in losses(edit, self._observed):
                ends = (edit.master, peer)
                hold = self._forbidden(address, peer, ends_link=frozenset(ends) not in left)
                # An addition may be waiting for a temporary entry to go, so no reboot waits for it.
                later = awaited if isinstance(edit, Renumber) else hoped
                if not hold and joined[ends[0]] != joined[peer] and later[ends[0]] == later[peer]:
                    hold = Hold(
                        f"{edit.master} and {peer} would lose each other until the links that "
                        "replace this one can be added"
                    )
                if hold:
                    held.setdefault(edit, hold)
                    joined.union(*ends)
        return held

    def _forbidden(self, address: str, peer: str, *, ends_link: bool) -> Hold | None:
        if self._scope.is_excluded(address):
            return Hold(f"that would drop {address}, which is excluded", is_asked_for=True)
        if not ends_link or peer not in self._live.names:
            return None
        if self._scope.is_excluded(master_address(peer)):
            return Hold(f"that would unlink {peer}, which is excluded", is_asked_for=True)
        if self._live.hides_its_list(peer):
            return Hold(
                f"that would unlink {peer} while its URL list is unknown. If it is gone for good, "
                "take it out of the manifest"
            )
        return None


def joined_by(links: Sequence[Sequence[str]]) -> "UnionFind[str]":
    groups: UnionFind[str] = UnionFind()
    for ends in links:
        groups.union(*ends)
    return groups
