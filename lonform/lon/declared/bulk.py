"""What is declared once for many nodes: a type's defaults, and patterns in bindings."""

from dataclasses import replace

from lonform.errors import Diagnostic
from lonform.lon.declared.patterns import match_patterns
from lonform.lon.declared.site import DeclaredNode, Site


def spelled_out(site: Site) -> tuple[Site, list[Diagnostic]]:
    """The site with each type's defaults on its nodes, and each binding's patterns matched.

    A node's `model.properties` then tells whether it has any, and under which names. Their values
    merge field by field, which takes the device's catalog: see `features.properties.merging`.
    """
    bindings, problems = match_patterns(site)
    section = site.section.model_copy(update={"bindings": bindings})
    nodes = {name: _with_defaults(site, node) for name, node in site.nodes.items()}
    return replace(site, section=section, nodes=nodes), problems


def _with_defaults(site: Site, node: DeclaredNode) -> DeclaredNode:
    defaults = site.section.types[node.type.name].properties if node.type else {}
    if not defaults or node.is_absent:
        return node
    properties = defaults | node.model.properties
    return replace(node, model=node.model.model_copy(update={"properties": properties}))
