"""Edits after which a fault no longer shows as drift, in words. A diff alone is easily misread."""

from collections.abc import Iterable, Iterator

from lonform.engine.plan import Remark
from lonform.lon.declared.site import Site
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.state.observed import node_address


def node_cautions(before: Site, made: Iterable[Edit]) -> Iterator[Remark]:
    """About the settings of the nodes that were declared before the pull."""
    last = {edit.keys: edit.value for edit in made}
    for name, node in before.nodes.items():
        address = node_address(name)
        if last.get(node_keys(name, "authenticate")) is False:
            yield Remark(address, "its authentication is off, so anyone can reconfigure it")
        if last.get(node_keys(name, "state"), "online") != "online":
            yield Remark(address, "it is offline, and no apply will start it again")
        if isinstance(kept := last.get(node_keys(name, "keep")), list):
            added = ", ".join(each for each in kept if each not in node.model.keep)
            yield Remark(address, f"`keep` gets {added}, which plans then neither check nor mend")
