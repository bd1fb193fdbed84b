"""Which steps would cost a node in service its 96-bit key. No manifest or backup holds one."""

from collections.abc import Sequence

from lonform.lon.state.observed import KeyMatch
from lonform.lon.steps import LonStep, WriteDomain, WriteKey
from lonform.lon.verifier.site import SiteState


def losers_of_long_keys(before: SiteState, after: SiteState, steps: Sequence[LonStep]) -> list[str]:
    """Their addresses. A node that is decommissioned or reloaded loses all, with consent."""
    holders = {
        node.neuron_id
        for name, node in before.nodes.items()
        if KeyMatch.LONG in node.keys and node.image.is_configured
        if after.nodes[name].image.is_configured and not after.nodes[name].is_reloaded
    }
    at_risk = (step for step in steps if step.neuron_id in holders) if holders else ()
    return sorted({step.device for step in at_risk if _loses_key(step)})


def _loses_key(step: LonStep) -> bool:
    """Domain entry 0 holds the first half, and says what kind of key it is."""
    match step.operation:
        case WriteKey() | WriteDomain(0, None):
            return True
    return False
