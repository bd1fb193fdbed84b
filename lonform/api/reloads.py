"""--reload: from the user's words to the applications that a plan loads again."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from lonform.api.site import Site
from lonform.engine.selection import Selection
from lonform.errors import LonformError, did_you_mean
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.state.reloads import application_address


def with_reloads(site: Site, selection: Selection, patterns: Sequence[str]) -> Selection:
    """Each pattern is a glob over nodes' names or addresses. One that loads nothing is an error."""
    addresses = {a for pattern in patterns for a in _applications(site, selection, pattern)}
    return replace(selection, reloads=tuple(sorted(addresses)))


def _applications(site: Site, selection: Selection, pattern: str) -> list[str]:
    nodes = site.lon.site.nodes if site.lon else {}
    glob = pattern.removeprefix("lon.node.").removesuffix(".application")
    named = [node for name, node in nodes.items() if fnmatchcase(name, glob)]
    if not named:
        remedy = did_you_mean(glob, nodes) or "Name a node under lon.nodes."
        raise LonformError(f"--reload '{pattern}' matches no node", remedy)
    addresses = [application_address(node) for node in named if _has_image(node)]
    if not addresses:
        raise LonformError(
            f"--reload '{pattern}' matches no node that can be loaded",
            "Such a node has a 'neuron_id', is not absent, and has a type with an 'image'.",
        )
    if not (wanted := list(filter(selection.wants, addresses))):
        raise LonformError(
            f"--reload '{pattern}' matches only what --target or --exclude leaves out",
            f"Select {addresses[0].removesuffix('.application')} too.",
        )
    return wanted


def _has_image(node: DeclaredNode) -> bool:
    return bool(node.type and node.type.image and node.neuron_id and not node.is_absent)
