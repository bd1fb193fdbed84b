"""What a transition means for the node itself: its address, state, location and keys."""

from collections.abc import Collection

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.declared.notation import location_text
from lonform.lon.plan.table_writes import Slot
from lonform.lon.plan.visits import Itinerary
from lonform.lon.state.image import NetworkImage, Transition
from lonform.lon.state.wording import domain_text, entry_text, slot_name, state_text
from lonform.lon.wire.tables import RECEIVE_MS, DomainEntry

_STATE_SUMMARIES = {"online": "bring online", "offline": "take offline"}


def compare(itinerary: Itinerary) -> tuple[JsonObject, JsonObject]:
    """The fields that differ, before and after. An entry that serves no binding is one of them."""
    transition, label = itinerary.transition, itinerary.interface.label
    old, new = transition.old, transition.new
    before, after = _fields(old), _fields(new)
    for index, can_rotate in transition.keys.items():
        before[f"domain#{index} key"] = "previous_key" if can_rotate else "another key"
        after[f"domain#{index} key"] = "key"
    for table, index in _strays(itinerary):
        name = slot_name((table, index), label)
        before[name] = entry_text(getattr(old.tables, table)[index], label)
        after[name] = entry_text(getattr(new.tables, table)[index], label)
    differing = [name for name in after if before.get(name) != after[name]]
    return {n: before.get(n) for n in differing}, {n: after[n] for n in differing}


def _strays(itinerary: Itinerary) -> list[Slot]:
    if itinerary.transition.is_reloaded:
        return []
    return [slot for slot, changes in itinerary.served.items() if not changes]


def node_change(
    itinerary: Itinerary, shared_domains: Collection[bytes], *, in_service: bool
) -> Change | None:
    """Leaving one of the `shared_domains` takes a node out of a working network.

    A domain that no other node is in is taken for that of a device's former owner.
    """
    before, after = compare(itinerary)
    if not after:
        return None
    transition, phases = itinerary.transition, itinerary.phases
    old, new = transition.old, transition.new
    address, identity = transition.resource, {"neuron_id": transition.neuron_id.hex().upper()}
    if not new.is_configured:
        summary = f"decommission {identity['neuron_id']}"
        return Change(address, Action.DELETE, identity | before, None, summary, phases, True)
    places = [entry for entry in new.tables.domains if entry]
    if not in_service:
        summary = f"commission as {' and '.join(map(_short, places))}"
        if old.is_configured and (former := [entry for entry in old.tables.domains if entry]):
            summary += f" (now {domain_text(former[0])})"
        was = before if old.is_configured else None
        leaves = bool(was) and any(e and e.id in shared_domains for e in old.tables.domains)
        return Change(address, Action.CREATE, was, identity | after, summary, phases, leaves)
    strays = [slot_name(slot, itinerary.interface.label) for slot in _strays(itinerary)]
    summary = ", ".join(_summaries(transition, list(after), strays))
    kept = {entry.id for entry in places}
    leaves = any(entry.id not in kept for entry in old.tables.domains if entry)
    return Change(address, Action.UPDATE, before, after, summary, phases, destructive=leaves)


def _short(entry: DomainEntry) -> str:
    return f"{entry.subnet}/{entry.node}"


def _fields(image: NetworkImage) -> JsonObject:
    domains = enumerate(image.tables.domains)
    return {
        "state": state_text(image),
        **{
            f"domain#{index}": domain_text(entry) if entry else "unused" for index, entry in domains
        },
        "location": location_text(image.location),
        "authenticate": image.authenticate,
        "priority_slot": image.priority_slot,
        "receive_timer": f"{RECEIVE_MS[image.non_group_timer]} ms",
    }


def _summaries(transition: Transition, differing: list[str], strays: list[str]) -> list[str]:
    old, new = transition.old, transition.new
    summaries = []
    for was, will in zip(old.tables.domains, new.tables.domains, strict=True):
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
    summaries += sorted({"rotate key" if r else "set key" for r in transition.keys.values()})
    if strays:
        summaries.append(f"clear {strays[0] if len(strays) == 1 else f'{len(strays)} entries'}")
    return summaries
