"""The six rules that every plan must keep. Each system's gate replays its steps against them.

A planner holds unsafe work back itself, so a refusal by a gate is a fault in lonform.
"""

from enum import StrEnum

from lonform.errors import LonformError


class Rule(StrEnum):
    NO_STRAY_EDGE = "no stray edge"
    TYPES_AGREE = "types agree"
    NOTHING_LOST_UNSEEN = "nothing lost unseen"
    ONE_ADDRESS = "one device, one address"
    NO_LOCK_OUT = "no lock-out"
    A_WAY_BACK = "a way back"


class Unsafe(LonformError):
    """A gate refused a plan, before its first write."""

    def __init__(self, rule: Rule, cause: str, remedy: str = "") -> None:
        super().__init__(
            f"no safe plan: {cause}. That breaks the rule '{rule}'. Nothing was written",
            remedy or "This is a fault in lonform: please report it with a snapshot.",
        )
        self.rule = rule
