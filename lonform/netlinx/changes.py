"""Differences between wiring graphs, told by master and URL entry."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from lonform.engine.plan import Action, Change
from lonform.engine.wiring import Altered, Difference
from lonform.netlinx.design import master_address
from lonform.netlinx.wiring import Edge, Wiring, edge_address

_BY_REBOOT = "the reboot for its new system number drops temporary entries"


def changes_of(
    found: Difference[str], before: Wiring, after: Wiring, looping: Collection[frozenset[str]]
) -> dict[str, Change]:
    """By address. `looping` holds the links that are part of a routing loop."""
    changes = [_master(name, altered) for name, altered in found.altered_vertices.items()]
    changes += [_added(after, edge) for edge in found.added_edges]
    changes += [_removed(before, edge, looping, is_last=True) for edge in found.removed_edges]
    for edge, altered in found.altered_edges.items():
        changes += _altered(before, edge, altered, looping)
    return {change.address: change for change in changes}


def with_outstanding(made: Change, drift: Change | None) -> Change:
    """A change that the steps make, with those settings of its master that they leave to do."""
    name = made.address.rpartition(".")[2]
    if drift is None or made.address != master_address(name):
        return made
    before = (drift.before or {}) | (made.before or {})
    whole = _master(name, Altered(before, (drift.after or {}) | (made.after or {})))
    return replace(whole, destructive=made.destructive)


def _master(name: str, altered: Altered) -> Change:
    before, after = altered
    words = [f"{key.replace('_', ' ')} {before[key]} → {after[key]}" for key in after]
    detail = "reboots" if "system" in after else ""
    return Change(master_address(name), Action.UPDATE, before, after, ", ".join(words), detail)


def _added(wiring: Wiring, edge: Edge) -> Change:
    facts = wiring.edges[edge]
    after = {"host": facts["host"], "port": facts["port"]}
    summary = f"link {edge[0]} to {facts['peer']}"
    return Change(edge_address(wiring, edge), Action.CREATE, None, after, summary)


def _removed(
    wiring: Wiring, edge: Edge, looping: Collection[frozenset[str]], *, is_last: bool
) -> Change:
    owner, facts = edge[0], wiring.edges[edge]
    before = {"host": facts["host"], "port": facts["port"]}
    summary = f"unlink {owner} from {facts['peer']}" if is_last else "remove the duplicate entry"
    detail = "closes a routing loop" if frozenset((owner, facts["peer"])) in looping else ""
    if not facts["stored"]:
        detail = _BY_REBOOT
    address = edge_address(wiring, edge)
    return Change(address, Action.DELETE, before, None, summary, detail, destructive=True)


def _altered(
    wiring: Wiring, edge: Edge, altered: Altered, looping: Collection[frozenset[str]]
) -> Iterator[Change]:
    """One change for an address: a dead link shows once its duplicate is gone."""
    address, (before, after) = edge_address(wiring, edge), altered
    if after.get("stored", 0) > before.get("stored", 0):
        origins = {"origin": "temporary"}, {"origin": "stored"}
        summary = "replace the temporary entry with a stored one"
        yield Change(address, Action.UPDATE, *origins, summary, _BY_REBOOT, destructive=True)
    elif after.keys() & {"stored", "temporary"}:
        yield _removed(wiring, edge, looping, is_last=False)
    elif "connected" in after:
        summary = f"the link to {wiring.edges[edge]['peer']} is configured but dead"
        yield Change(
            address, Action.UPDATE, before, after, summary, "check the peer and the network"
        )
