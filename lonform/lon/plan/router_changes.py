"""What a replay has altered on a router, as a change."""

from lonform.engine.plan import Action, Change, JsonObject
from lonform.engine.wiring import Altered
from lonform.lon.declared.topology import Router
from lonform.lon.state.routers import SideState
from lonform.lon.verifier.gate import Gate
from lonform.lon.wire.tables import NodeState

_SUMMARIES = {
    "state": "bring online",
    "algorithm": "change its algorithm",
    "domains": "change its address",
    "key": "rotate key",
    "subnets": "change what it forwards",
    "groups": "change what it forwards",
}


def router_change(router: Router, gate: Gate, altered: Altered | None) -> Change:
    old, new = (wiring.state.routers[router.name] for wiring in (gate.before, gate.after))
    before, after = (_named(fields, router, new) for fields in altered or Altered({}, {}))
    if any(side.state is NodeState.UNCONFIGURED for side in old.values()):
        summary = f"commission between {router.near.channel} and {router.far.channel}"
        return Change(router.resource, Action.CREATE, None, after, summary)
    for channel, side in old.items():
        if side.outdated_keys != new[channel].outdated_keys:
            before[f"{channel}.key"], after[f"{channel}.key"] = "previous_key", "key"
    kinds = dict.fromkeys(_SUMMARIES[name.split(".")[1]] for name in after)
    return Change(
        router.resource,
        Action.UPDATE,
        before,
        after,
        ", ".join(kinds) or "change what it forwards while the nodes change",
        "; ".join(f"{name}: {before[name]} → {after[name]}" for name in after),
        any(_cuts_off_others(old[channel], new[channel]) for channel in old),
    )


def _named(fields: JsonObject, router: Router, sides: dict[str, SideState]) -> JsonObject:
    """The near side first. A table's domain index is shown only where a side has two domains."""
    named = {}
    for side in router.sides:
        in_use = [str(i) for i, domain in enumerate(sides[side.channel].domains) if domain]
        for name, value in fields.items():
            stem, _, index = name.rpartition(".")
            if name.partition(".")[0] == side.channel:
                named[stem if in_use == [index] else name] = value
    return named


def _cuts_off_others(old: SideState, new: SideState) -> bool:
    """Traffic that the manifest knows nothing of may pass now, and will not afterwards."""
    left = {d.id for d in old.domains if d} - {d.id for d in new.domains if d}
    return bool(left) or new.algorithm < old.algorithm  # they are in order of openness
