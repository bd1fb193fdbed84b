"""The properties that have a changeable NV's type, whose bytes mean what that type says."""

from collections.abc import Iterable

from lonform.lon.device.properties import Catalog, Property
from lonform.lon.device.template import Flag
from lonform.lon.features.properties.planning import Difference
from lonform.lon.features.properties.settings import Setting
from lonform.lon.state.wording import few


def with_heirs(
    difference: Difference, types: list[Setting], settings: list[Setting]
) -> list[Setting]:
    """The SCPTnvTypes, and those of the settings whose type one of them changes."""
    catalog = difference.catalog
    changing = (
        index
        for each in types
        if each.applied_to(now := difference.record.value(catalog, each.property)) != now
        for index in each.property.selected
    )
    heirs = _heirs(catalog, changing)
    return [*types, *(each for each in settings if each.property in heirs)]


def waiting_for(
    catalog: Catalog, indexes: Iterable[int], settings: list[Setting]
) -> dict[str, str]:
    """Why not to write the settings that are coded for the type of one of these NVs, by name."""
    return {
        each.name: f"it waits for the type of {catalog.interface.label(index)}"
        for index in indexes
        for each in settings
        if index in catalog.inherits_from(each.property)
    }


def note_undeclared_heirs(difference: Difference, declared: list[Setting]) -> None:
    """Of a node in service, whose values were meant for the types that it has."""
    update, catalog = difference.update, difference.catalog
    if update.old.is_configured and not update.is_reloaded:
        retyped = [index for index, (was, _) in update.work.retyped.items() if was]
        left = _heirs(catalog, retyped) - {each.property for each in declared}
        if names := sorted(catalog.label(p) for p in left if not p.flags & Flag.CONSTANT):
            difference.note(
                f"not declared, so the old bytes will be read as the NV's new type: {few(names)}"
            )


def _heirs(catalog: Catalog, indexes: Iterable[int]) -> set[Property]:
    nvs = set(indexes)
    props = catalog.properties if nvs else ()
    return {prop for prop in props if nvs.intersection(catalog.inherits_from(prop))}
