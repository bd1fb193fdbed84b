"""Which nodes the manifest wants within reach of the classic commands, and what prevents that."""

from lonform.engine.selection import Selection
from lonform.lon.declared.model import CommandSet
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.state.image import bound_entries
from lonform.lon.state.observed import ObservedNode


def command_set_address(node_address: str) -> str:
    return f"{node_address}.command_set"


def is_declared_classic(node: DeclaredNode) -> bool:
    return node.model.command_set is CommandSet.CLASSIC


def may_be_locked(node: DeclaredNode, found: ObservedNode, selection: Selection) -> bool:
    is_excluded = selection.is_excluded(command_set_address(node.resource))
    return found.has_ecs and not (is_declared_classic(node) or is_excluded)


def is_to_be_unlocked(node: DeclaredNode, found: ObservedNode, selection: Selection) -> bool:
    is_asked_for = found.ecs_locked and is_declared_classic(node)
    return is_asked_for and selection.wants(command_set_address(node.resource))


def why_not_to_unlock(node: DeclaredNode, found: ObservedNode) -> str:
    """Empty if the device can be unlocked, and be given back all that it needs."""
    if not found.has_classic_commands:
        return "it has no classic commands. Remove its 'command_set'"
    if node.is_absent or not found.tables:
        return ""
    if found.is_wide_by_ecs:
        return (
            "it lacks the expanded commands, and would be left with 15 address entries. "
            "Unlock it together with 'state: absent', and then declare it again"
        )
    keyless = [each.domain.id for each in node.memberships if not each.domain.model.key]
    domains = enumerate(found.tables.domains)
    keyless += [entry.id for i, entry in domains if entry and f"domain#{i}" in node.model.keep]
    if keyless and any(entry.authenticated for *_, entry in bound_entries(found.tables)):
        return (
            f"that would erase its key for domain {keyless[0].hex().upper()}, which its "
            "authenticated NVs need. Declare it in that domain, with the 'key'"
        )
    return ""
