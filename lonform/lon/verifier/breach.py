"""A rule that a plan would break, with what the planner needs to give way."""

from dataclasses import dataclass

from lonform.engine.gate import Rule
from lonform.lon.state.observed import GroupAddress
from lonform.lon.verifier.site import SiteState
from lonform.lon.verifier.tables import Pair


@dataclass(frozen=True)
class Breach:
    rule: Rule
    cause: str
    # Whether the goal itself breaks the rule. Otherwise only the order of the steps does.
    is_lasting: bool = True
    pair: Pair | None = None
    culprits: tuple[str, ...] = ()  # the addresses of the devices whose change brings it about
    obstacle: str = ""  # the address of a device that is in the way, and does not change
    selectors: frozenset[int] = frozenset()  # that would get a new meaning
    group: GroupAddress | None = None  # likewise
    has_remedy: bool = False  # its cause ends with one, which the rule's own would contradict


def stray_text(state: SiteState, pair: Pair) -> str:
    output, target = map(state.label, pair)
    return f"{output} would reach {target}, which nothing declares"


def types_text(state: SiteState, pair: Pair) -> str:
    return f"{state.pair_text(pair)} would not have the types that it was made for"
