"""Why a piece of work is held back, and how a plan says so."""

from enum import Enum, auto
from typing import NamedTuple

from lonform.engine.gate import Rule
from lonform.engine.plan import Plan, Remark
from lonform.engine.selection import Selection
from lonform.lon.features.goal import Goal
from lonform.lon.verifier.breach import Breach
from lonform.lon.verifier.tags import is_tag_pair

_WAYS_ON = {
    Rule.NO_STRAY_EDGE: "Declare that connection, or stop keeping its NVs",
    Rule.TYPES_AGREE: "Change the type and its bindings in one apply, with their nodes online",
    Rule.NOTHING_LOST_UNSEEN: "Change both of its ends in one apply",
    Rule.ONE_ADDRESS: "Move that device first, or choose another address",
    Rule.NO_LOCK_OUT: "Set up the routers before it, and give its domain a 'key'",
    Rule.A_WAY_BACK: "Change it with the tool that set that key, or erase it by 'state: absent'",
}
_WAY_PAST_KEEP = "That connection is kept: take it out of 'keep' to let it end, or declare it"
_WAY_PAST_A_TAG = "Choose another address, or bind that tag while its node is declared and answers"


class Listing(Enum):
    LEFT_OUT = auto()  # as the selection asks: a note
    DEFERRED = auto()  # until a further round of the same apply
    UNKNOWN = auto()


class Obstacle(NamedTuple):
    """The first cause. What waits for it says "it depends on" its address."""

    address: str
    reason: str
    listing: Listing = Listing.UNKNOWN

    @classmethod
    def excluded(cls, address: str) -> "Obstacle":
        return cls(address, "", Listing.LEFT_OUT)

    @classmethod
    def of(cls, address: str, breach: Breach, goal: Goal) -> "Obstacle":
        """For work that would break a rule by itself."""
        if breach.has_remedy:
            return cls(address, f"it waits, since {breach.cause}")
        is_kept = breach.pair and any(nv in goal.intent.kept for nv in breach.pair)
        is_loss = breach.rule is Rule.NOTHING_LOST_UNSEEN
        way_on = _WAY_PAST_KEEP if is_kept and is_loss else _WAYS_ON[breach.rule]
        if breach.rule is Rule.NO_STRAY_EDGE and breach.pair and is_tag_pair(breach.pair):
            way_on = _WAY_PAST_A_TAG
        return cls(address, f"it waits, since {breach.cause}. {way_on}")


def explain(findings: Plan, selection: Selection, waiting: dict[str, Obstacle]) -> None:
    """Adds a remark for each address that waits, and for each first cause."""
    causes = {obstacle.address: obstacle for obstacle in waiting.values()}
    for address, obstacle in sorted((causes | waiting).items()):
        reason = (
            obstacle.reason if address == obstacle.address else f"it depends on {obstacle.address}"
        )
        if obstacle.listing is Listing.UNKNOWN:
            findings.unknown.append(Remark(address, reason))
        elif obstacle.listing is Listing.DEFERRED:
            findings.deferred.append(Remark(address, reason))
        elif not selection.is_excluded(address):
            findings.notes.append(Remark(address, f"left out: {reason}"))


def likeliest_culprits(breach: Breach, goal: Goal) -> list[str]:
    """Of the devices that the gate blames, those that move or change their key, or else all."""
    updates = [goal.nodes.get(address.removeprefix("lon.node.")) for address in breach.culprits]
    movers = [update.resource for update in updates if update and (update.moves or update.keys)]
    return movers or list(breach.culprits)
