"""What a replay has altered on a node itself: its address, state, location and keys."""

from collections.abc import Collection

from lonform.engine.plan import Action, Change, JsonObject
from lonform.engine.wiring import Altered
from lonform.lon.declared.notation import location_text
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.state.image import NetworkImage, Slot
from lonform.lon.state.keys import KeyMatch
from lonform.lon.state.wording import domain_text, entry_text, slot_name, state_text
from lonform.lon.wire.tables import RECEIVE_MS, DomainEntry

_STATE_SUMMARIES = {"online": "bring online", "offline": "take offline"}
_KEY_WORDS = {
    KeyMatch.PREVIOUS: "previous_key",
    KeyMatch.HALF: "the first half of key",
    KeyMatch.EXTENDED: "96 bits that begin with key",
}


def node_change(
    update: NodeUpdate,
    new: NetworkImage,
    altered: Altered | None,
    own_slots: list[Slot],
    shared_domains: Collection[bytes],
    phases: str,
) -> Change | None:
    """`new` is the replayed image, and `own_slots` are its changed entries that serve no binding.

    Leaving one of the `shared_domains` takes a node out of a working network. A domain that no
    other node is in is taken for that of a device's former owner.
    """
    own_slots = [] if update.is_reloaded else own_slots
    before, after = _fields(update, new, altered or Altered({}, {}), own_slots)
    if not after:
        return None
    old, address = update.old, update.resource
    identity = {"neuron_id": update.found.neuron_id.hex().upper()}
    if not new.is_configured and (old.is_configured or not update.former):
        summary = f"decommission {identity['neuron_id']}"
        return Change(address, Action.DELETE, identity | before, None, summary, phases, True)
    places = [entry for entry in new.tables.domains if entry]
    if not update.is_in_service:
        summary = f"commission as {' and '.join(map(_short, places))}"
        if old.is_configured and (former := [entry for entry in old.tables.domains if entry]):
            summary += f" (now {domain_text(former[0])})"
        was = before if old.is_configured else None
        leaves = any(address[0] in shared_domains for address in old.addresses)
        return Change(address, Action.CREATE, was, identity | after, summary, phases, leaves)
    if update.former and not old.is_configured:
        where = " and ".join(map(_short, places))
        summary = f"bring back as {where}" if new.is_configured else "restore its unused tables"
    else:
        summary = ", ".join(
            [*_summaries(update, new, list(after)), *_slot_summaries(update, new, own_slots)]
        )
    leaves = not {a[0] for a in old.addresses} <= {entry.id for entry in places}
    return Change(address, Action.UPDATE, before, after, summary, phases, destructive=leaves)


def _fields(
    update: NodeUpdate, new: NetworkImage, altered: Altered, own_slots: list[Slot]
) -> tuple[JsonObject, JsonObject]:
    """A key counts only where it is written: leaving a domain loses that domain's anyway."""
    after = {n: v for n, v in altered.after.items() if not n.endswith(" key") and v is not None}
    before = {name: altered.before[name] for name in after}
    for index in update.keys:
        before[f"domain#{index} key"], _ = _key_change(update, index)
        after[f"domain#{index} key"] = "key"
    label = update.interface.label
    for table, index in own_slots:
        name = slot_name((table, index), label)
        before[name] = entry_text(getattr(update.old.tables, table)[index], label)
        after[name] = entry_text(getattr(new.tables, table)[index], label)
    return before, after


def _key_change(update: NodeUpdate, index: int) -> tuple[str, str]:
    """What the entry has now, and what is done about it."""
    if not update.keys[index]:
        return "another key", "set key"
    if update.found.keys[index] is KeyMatch.PADDED:
        return "key, with padding that its peers may not share", "pad the domain ID with zeros"
    return _KEY_WORDS.get(update.found.keys[index], "between 48 and 96 bits"), "rotate key"


def _short(entry: DomainEntry) -> str:
    return f"{entry.subnet}/{entry.node}"


def _summaries(update: NodeUpdate, new: NetworkImage, differing: list[str]) -> list[str]:
    summaries = []
    for was, will in zip(update.old.tables.domains, new.tables.domains, strict=False):
        if was and will and was != will and was.id == will.id:
            summaries.append(f"readdress {_short(was)} → {_short(will)}")
        elif was != will:
            summaries += [f"leave {domain_text(was)}"] if was else []
            summaries += [f"join as {domain_text(will)}"] if will else []
    state = state_text(new)
    words = {
        "state": _STATE_SUMMARIES.get(state, f"make {state}"),
        "location": f"relocate to '{location_text(new.location)}'",
        "authenticate": f"turn authentication {'on' if new.authenticate else 'off'}",
        "priority_slot": f"priority slot {new.priority_slot}",
        "receive_timer": f"receive timer {RECEIVE_MS[new.non_group_timer]} ms",
    }
    summaries += [text for name, text in words.items() if name in differing]
    summaries += sorted({_key_change(update, index)[1] for index in update.keys})
    return summaries


def _slot_summaries(update: NodeUpdate, new: NetworkImage, own_slots: list[Slot]) -> list[str]:
    """An entry in no binding may be filled too, as to stay in the group of an undeclared tag."""
    by_verb: dict[str, list[str]] = {}
    for table, index in own_slots:
        is_filled = table == "addresses" and new.tables.addresses[index].kind
        verb = "write" if is_filled else "clear"
        verb = "take over" if update.donor else "restore" if update.former else verb
        by_verb.setdefault(verb, []).append(slot_name((table, index), update.interface.label))
    return [
        f"{verb} {names[0] if len(names) == 1 else f'{len(names)} entries'}"
        for verb, names in by_verb.items()
    ]
