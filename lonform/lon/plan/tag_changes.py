"""What a plan says of the message tags that its steps cut off or redirect. It binds none."""

from dataclasses import replace

from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.lon.features.goal import Goal
from lonform.lon.state.observed import node_address
from lonform.lon.state.wording import few
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.tags import TagEdge


def add_tag_changes(plan: Plan, goal: Goal, gate: Gate) -> None:
    """Both need consent, but for a tag that comes with a device or back with a backup."""
    lost, gained = gate.tags
    effects: dict[str, tuple[list[str], list[str]]] = {}
    for edge in lost:
        effects.setdefault(_cause(edge, goal), ([], []))[0].append(str(edge))
    for edge in gained:
        updates = [goal.nodes[name] for name in (edge.sender, edge.receiver) if name in goal.nodes]
        if any(update.former or not update.old.is_configured for update in updates):
            plan.notes.append(Remark(_cause(edge, goal), f"a message tag begins to work: {edge}"))
        else:
            effects.setdefault(_cause(edge, goal), ([], []))[1].append(str(edge))
    places = {change.address: place for place, change in enumerate(plan.changes)} if effects else {}
    for address, (ended, begun) in effects.items():
        if address not in places:
            places[address] = len(plan.changes)
            plan.changes.append(Change(address, Action.UPDATE, {}, {}, "rewrite its tables"))
        plan.changes[places[address]] = _with_tags(plan.changes[places[address]], ended, begun)
    declared = gate.before.state.site.nodes
    ends = {name for edge in lost for name in (edge.sender, edge.receiver) if name in declared}
    plan.cut_off = sorted({*plan.cut_off, *map(node_address, ends)})


def _cause(edge: TagEdge, goal: Goal) -> str:
    """The end that moves, or else the one that is written to."""
    updates = [goal.nodes[name] for name in (edge.receiver, edge.sender) if name in goal.nodes]
    return max(updates, key=lambda update: (update.moves, update.goes_offline)).resource


def _with_tags(change: Change, ended: list[str], begun: list[str]) -> Change:
    summary, before, after = change.summary, change.before, change.after
    if ended:
        summary += f", which ends the message tag {few(ended)}"
        before = (before or {}) | {"message_tags": ended}
    if begun:
        summary += f", {'and' if ended else 'which'} starts the message tag {few(begun)}"
    if after is not None:
        after = after | {"message_tags": begun}
    return replace(change, summary=summary, before=before, after=after, destructive=True)
