"""What is declared once for many nodes: a type's defaults, and patterns in bindings."""

from collections.abc import Iterator
from dataclasses import replace

from lonform.errors import Diagnostic, Severity
from lonform.lon.declared.patterns import match_patterns
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.manifest.table import folded
from lonform.manifest.tree import shown


def spelled_out(site: Site) -> tuple[Site, list[Diagnostic]]:
    """The site with each type's defaults on its nodes, and each binding's patterns matched.

    A node's `model.properties` then tells whether it has any, and under which names. Their values
    merge field by field, which takes the device's catalog: see `features.properties.merging`.
    """
    bindings, problems = match_patterns(site)
    section = site.section.model_copy(update={"bindings": bindings})
    nodes = {name: _with_defaults(site, node) for name, node in site.nodes.items()}
    return replace(site, section=section, nodes=nodes), [*problems, *_columns_like_nvs(site)]


def _with_defaults(site: Site, node: DeclaredNode) -> DeclaredNode:
    defaults = site.section.types[node.type.name].properties if node.type else {}
    if not defaults or node.is_absent:
        return node
    properties = defaults | node.model.properties
    return replace(node, model=node.model.model_copy(update={"properties": properties}))


def _columns_like_nvs(site: Site) -> Iterator[Diagnostic]:
    """A configuration NV may have any name, so only the types tell that a column means one."""
    unused = [column for table in site.source.tables for column in table.unused]
    nvs = (nv for each in site.types.values() for nv in each.interface.nvs) if unused else ()
    names = {folded(nv.name): nv.name for nv in nvs if nv.configuration and nv.name}
    for title, position in unused:
        if name := names.get(folded(title.partition("(")[0].partition(".")[0])):
            remedy = f"To set a property, head its column 'properties.{shown(name)}'."
            message = f"the column '{shown(title)}' is ignored"
            yield Diagnostic(message, position, remedy, Severity.WARNING)
