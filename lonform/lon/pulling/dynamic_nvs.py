"""A declared node's dynamic NVs, as the device has them.

They are pulled in two rounds. Those that are new or changed go first, so that bindings can name
them. Those that are gone leave the manifest after the bindings that named them.
"""

from collections.abc import Iterator

from lonform.engine.selection import Selection
from lonform.lon.declared.references import resolve_keep
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs
from lonform.lon.device.interface import Interface
from lonform.lon.importing.dynamic_nvs import declarable, dynamic_entry
from lonform.lon.pulling.edits import Edit, node_keys
from lonform.lon.state.dynamic_nvs import dynamic_address

_DEFINITION = ("direction", "type", "length", "elements", "polled")


def room_edits(site: Site, node: DeclaredNode, own: Interface) -> Iterator[Edit]:
    """A type that is described in place may not say yet that its devices have slots."""
    is_in_place = node.type and not site.section.types[node.type.name].xif
    if node.type and is_in_place and dynamic_nvs(own) and not node.type.interface.dynamic_slots:
        keys = ("lon", "types", node.type.name, "dynamic_nvs")
        yield Edit(f"lon.type.{node.type.name}", keys, own.dynamic_slots)


def definition_edits(
    site: Site, node: DeclaredNode, own: Interface, selection: Selection
) -> Iterator[Edit]:
    """What no manifest can declare goes under `keep`."""
    models, keep = node.model.dynamic_nvs, list(node.model.keep)
    positions = {model.name: position for position, model in enumerate(models)}
    declared = {each.name: each for each in node.dynamic_nvs}
    kept = resolve_keep(node, own, site.source)[0].nvs
    can_declare, added = {each.slots for each in declarable(own)}, []
    for each in dynamic_nvs(own):
        address = dynamic_address(node.name, each.label)
        if not selection.wants(address):
            continue
        if each.name in declared and each.slots in can_declare:
            yield from _changes(node, positions[each.name], declared[each.name], each)
        elif each.name in declared or not kept.isdisjoint(each.slots):
            continue
        elif each.slots in can_declare:
            added.append((address, dynamic_entry(each)))
        elif each.name:  # one without a name is what an interrupted apply has left
            keep.append(each.name)
    if models:
        for position, (address, entry) in enumerate(added, len(models)):
            yield Edit(address, node_keys(node.name, "dynamic_nvs", position), entry)
    elif added:
        entries = [entry for _, entry in added]
        yield Edit(dynamic_address(node.name), node_keys(node.name, "dynamic_nvs"), entries)
    if keep != list(node.model.keep):
        yield Edit(dynamic_address(node.name), node_keys(node.name, "keep"), keep)


def _changes(node: DeclaredNode, position: int, old: DynamicNv, new: DynamicNv) -> Iterator[Edit]:
    address = dynamic_address(node.name, old.name)
    keys = node_keys(node.name, "dynamic_nvs", position)
    model, entry = node.model.dynamic_nvs[position], dynamic_entry(new)
    if (old.meanings, old.first.polled) != (new.meanings, new.first.polled):
        written = model.model_dump(mode="json", exclude_defaults=True)
        for key in (key for key in _DEFINITION if written.get(key) != entry.get(key)):
            yield Edit(address, (*keys, key), entry.get(key))
    if model.documentation is not None and old.first.documentation != new.first.documentation:
        yield Edit(address, (*keys, "documentation"), entry.get("documentation", ""))


def removal_edits(node: DeclaredNode, own: Interface, selection: Selection) -> Iterator[Edit]:
    present = {each.name for each in dynamic_nvs(own)}
    gone = {
        position: address
        for position, model in enumerate(node.model.dynamic_nvs)
        if model.name not in present
        if selection.wants(address := dynamic_address(node.name, model.name))
    }
    if gone and len(gone) == len(node.model.dynamic_nvs):
        yield Edit(dynamic_address(node.name), node_keys(node.name, "dynamic_nvs"), None)
        return
    for position, address in gone.items():
        yield Edit(address, node_keys(node.name, "dynamic_nvs", position), None)
