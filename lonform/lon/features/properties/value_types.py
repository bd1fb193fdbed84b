"""A type as one property or NV has it: with what its place says about the meaning of a value."""

from dataclasses import replace

from lonform.lon.device.data_types import STANDARD_SCOPE, DataType
from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.device.standard_types import principal_members, scpt_by_index
from lonform.lon.device.template import Target


def value_type(catalog: Catalog, prop: Property, name: str = "") -> DataType | None:
    """The type to code a property's values with. `name` is the one that they are declared under."""
    found = catalog.type_of(prop)
    if found is None:
        return None
    scpt = scpt_by_index(prop.type_index) if prop.scope == STANDARD_SCOPE else None
    nvs = _typed_by(catalog, prop, scpt)
    holders = [nv.name for nv in nvs if nv.name] if scpt is None or scpt.inherits else []
    if prop.scope != STANDARD_SCOPE:
        holders.append(catalog.label(prop).rpartition(".")[2])
    marks = [field.is_difference for field in scpt.fields] if scpt else []
    is_difference = bool(scpt and scpt.is_difference) or (bool(marks) and all(marks))
    return replace(
        found,
        is_difference=found.is_difference or is_difference,
        holder=" ".join(dict.fromkeys(holders)),
        takes_bare_hex=not _has_standard_type(prop, scpt, nvs)
        and not _needs_resources(catalog, prop, name),
    )


def is_by_index(name: str) -> bool:
    """Whether it names a type as `UCPT#4` does, under which a value is hex."""
    return "CPT" in (last := name.rpartition(".")[2]) and "#" in last


def _typed_by(catalog: Catalog, prop: Property, scpt: DataType | None) -> list[NetworkVariable]:
    """The NV that holds the property, or else those whose type a standard one inherits."""
    nvs, blocks = catalog.interface.nvs, catalog.blocks
    if prop.nv is not None and (nvs[prop.nv].snvt_index or not (scpt and scpt.inherits)):
        return [nvs[prop.nv]]
    if prop.target is Target.NV:
        return [nvs[index] for index in prop.selected if index < len(nvs)]
    own = [blocks[index] for index in prop.selected if index < len(blocks)]
    members = (block.member(principal_members().get(block.profile, -1)) for block in own)
    return [nvs[index] for index in members if index is not None and scpt and scpt.inherits]


def _has_standard_type(prop: Property, scpt: DataType | None, nvs: list[NetworkVariable]) -> bool:
    """Whether the standard alone gives its type: with no resources, and no SCPTnvType."""
    is_in_a_standard_nv = any(nv.index == prop.nv and nv.snvt_index for nv in nvs)
    if is_in_a_standard_nv or (scpt and scpt.inherits):
        indexes = {0 if is_changeable(nv) else nv.snvt_index for nv in nvs}
        return len(indexes) == 1 and 0 not in indexes
    return scpt is not None


def _needs_resources(catalog: Catalog, prop: Property, name: str) -> bool:
    """Whether the name is a maker's, which a manifest can use only with the resources."""
    last = name.rpartition(".")[2].partition("[")[0]
    is_its_nv = prop.nv is not None and name == catalog.interface.label(prop.nv)
    return bool(name) and prop.scope != STANDARD_SCOPE and "#" not in last and not is_its_nv
