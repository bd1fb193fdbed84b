"""Which steps would cost a node a 96-bit key that no manifest has, or give it one in vain."""

from collections.abc import Iterator, Sequence

from lonform.engine.gate import Rule
from lonform.lon.steps import LonStep, WriteDomain, WriteKey
from lonform.lon.verifier.breach import Breach
from lonform.lon.verifier.site import Node, SiteState

_LOSES_LONG_KEY = (
    "it would lose its 96-bit key, which the manifest does not give. To let it go, make that "
    "the domain's 'previous_key'"
)
_HAS_NO_FIRST_ENTRY = (
    "its 96-bit key cannot be changed while domain entry 0 is unused. Erase it with "
    "'state: absent', and commission it anew"
)


def long_key_breaches(
    before: SiteState, after: SiteState, steps: Sequence[LonStep]
) -> Iterator[Breach]:
    """A node that is decommissioned or reloaded loses all, with consent."""
    names = {
        node.neuron_id: name
        for name, node in before.nodes.items()
        if node.long_keys or any(key.is_foreign_and_long for key in node.keys)
        if name not in before.silent and after.nodes[name].image.is_configured
    }
    found: dict[str, tuple[Rule, str]] = {}
    for step in steps if names else ():
        if step.neuron_id in names and isinstance(step.operation, WriteKey | WriteDomain):
            old, new = before.nodes[names[step.neuron_id]], after.nodes[names[step.neuron_id]]
            if old.long_keys and (obstacle := old.long_keys.obstacle(new.image.tables.domains)):
                found[step.device] = Rule.NO_LOCK_OUT, obstacle
            elif not new.is_reloaded and _loses_key(old, step.operation):
                cause = _LOSES_LONG_KEY if old.image.tables.domains[0] else _HAS_NO_FIRST_ENTRY
                found[step.device] = Rule.A_WAY_BACK, cause
    for device, (rule, cause) in sorted(found.items()):
        yield Breach(rule, cause, culprits=(device,), has_remedy=rule is Rule.NO_LOCK_OUT)


def _loses_key(node: Node, operation: WriteKey | WriteDomain) -> bool:
    """Domain entry 0 says what kind of key it is. Another of 96 bits may take its place."""
    if not (node.image.is_configured and any(key.is_foreign_and_long for key in node.keys)):
        return False
    if isinstance(operation, WriteKey):
        return not (node.long_keys and node.long_keys.is_long_in(operation.domain_id))
    return operation.index == 0 and operation.entry is None
