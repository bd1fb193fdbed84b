"""What a plan says of the undeclared message tags that its steps cut off or redirect."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.device.message_tags import tag_number
from lonform.lon.features.goal import Goal
from lonform.lon.state.wording import few
from lonform.lon.verifier.gate import Gate
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.tables import Pair
from lonform.lon.verifier.tags import is_tag_pair
from lonform.lon.verifier.wiring import connections_among
from lonform.lon.wire.tables import AddressKind


def is_of_undeclared_tag(pair: Pair, goal: Goal) -> bool:
    return is_tag_pair(pair) and pair[0] not in goal.intent.tags


def add_tag_changes(plan: Plan, goal: Goal, gate: Gate, lost: Collection[Pair]) -> None:
    """An end and a start both need consent, unless the tag merely comes back."""
    text = gate.before.state.pair_text
    effects: dict[str, tuple[list[str], list[str]]] = {}
    for pair in lost:
        effects.setdefault(_cause(pair, goal, gate), ([], []))[0].append(text(pair))
    for pair in _gained(goal, gate):
        cause = _cause(pair, goal, gate)
        if _comes_back(pair, goal, gate):
            hindrance = gate.after.hindrance(pair)
            outcome = f"is connected, but {hindrance}" if hindrance else "begins to work"
            plan.notes.append(Remark(cause, f"a message tag {outcome}: {text(pair)}"))
        else:
            effects.setdefault(cause, ([], []))[1].append(text(pair))
    places = {change.address: place for place, change in enumerate(plan.changes)} if effects else {}
    for address, (ended, begun) in effects.items():
        if address not in places:
            places[address] = len(plan.changes)
            plan.changes.append(Change(address, Action.UPDATE, {}, {}, "rewrite its tables"))
        plan.changes[places[address]] = _with_tags(plan.changes[places[address]], ended, begun)


def _gained(goal: Goal, gate: Gate) -> Iterator[Pair]:
    """Without broadcasts, which are meant for whoever comes, and what a replacement takes over.

    One that a router blocks counts too: it will start without consent when that router opens.
    """
    before, nodes = gate.before, gate.after.state.nodes
    added = connections_among(gate.effect.added_edges)
    added += (pair for pair in gate.after.blocked if pair not in before.pairs)
    pairs = sorted(pair for pair in added if is_of_undeclared_tag(pair, goal))
    # An erased node's former self has no Neuron ID. The plan tells that its tags come back.
    found = (p for p in before.pairs if all(before.state.nodes[n].neuron_id for n, _ in p))
    inherited = set(map(before.state.inherited, found)) - before.pairs if pairs else ()
    for pair in pairs:
        sender, receiver = (nodes[name] for name, _ in pair)
        kind = sender.image.tables.addresses[tag_number(pair[0][1])].kind
        is_real = {sender.presence, receiver.presence} <= {Presence.READ, Presence.REMEMBERED}
        if is_real and kind is not AddressKind.BROADCAST and pair not in inherited:
            yield pair


def _comes_back(pair: Pair, goal: Goal, gate: Gate) -> bool:
    """With a backup, through a router that opens, or with a device that enters service.

    What a silent or undeclared sender has meant by an address, nothing shows.
    """
    updates = [goal.nodes[name] for name, _ in pair if name in goal.nodes]
    if pair in gate.before.pairs or any(update.former for update in updates):
        return True
    is_read = gate.before.state.nodes[pair[0][0]].presence is Presence.READ
    return is_read and any(not update.old.is_configured for update in updates)


def _cause(pair: Pair, goal: Goal, gate: Gate) -> str:
    """The end that moves, or else the one that is written to, or else the router between them."""
    updates = [goal.nodes[name] for name, _ in reversed(pair) if name in goal.nodes]
    if rewired := [update for update in updates if update.goes_offline]:
        return max(rewired, key=lambda update: update.moves).resource
    blockage = gate.after.blocked.get(pair) or gate.before.blocked[pair]
    return RESOURCE_PREFIX + blockage.router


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
