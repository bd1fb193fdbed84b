"""A node's `dynamic_nvs` with their types looked up, and all that can be wrong with them."""

import re
from collections.abc import Iterator

from lonform.errors import Diagnostic, did_you_mean
from lonform.lon.declared.dynamic_model import Direction, DynamicNvModel
from lonform.lon.device.data_types import DataType
from lonform.lon.device.dynamic_nvs import DynamicNv
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.self_identification import LONGEST_TEXT, NAME_LENGTH
from lonform.lon.device.standard_types import snvt_by_name, snvt_names
from lonform.manifest.source import Keys, Source
from lonform.manifest.tree import shown

# The others mean something in a binding's end, in `keep` or in --target.
_NAME = re.compile(r"(?![ ])[^.\[\]#*?]+(?<![ ])")
_RENAME = "Choose another name."

_Fault = tuple[str, str, str]  # the key, the cause and the remedy


def name_fault(name: str) -> str:
    """Why a manifest cannot give a dynamic NV this name. Empty if it can."""
    if not name:
        return "is empty"
    if not (name.isascii() and name.isprintable() and _NAME.fullmatch(name)):
        return "must be ASCII, without . [ ] # * ? or a space at either end"
    return f"has {len(name)} characters, and a device takes 16" * (len(name) > NAME_LENGTH)


def text_fault(text: str) -> str:
    """Why a device cannot hold this as a self-documentation string. Empty if it can."""
    if any(not 0 < ord(character) <= 0xFF for character in text):
        return "has a character that is not in Latin-1, or a NUL"
    return f"is longer than {LONGEST_TEXT - 1} characters" * (len(text) >= LONGEST_TEXT)


def resolve_dynamic_nvs(
    node: str, models: list[DynamicNvModel], typed: Interface | None, source: Source
) -> tuple[tuple[DynamicNv, ...], list[Diagnostic]]:
    """None of them has its index yet. One with a fault is reported and left out."""
    keys: Keys = ("lon", "nodes", node, "dynamic_nvs")
    owners = dict.fromkeys(static_names(typed) if typed and models else (), "a static NV")
    resolved, problems = [], []
    for position, model in enumerate(models):
        data_type = _type_named(model.type, typed) if model.type else None
        faults = [*_name_faults(model, owners), *_type_faults(model, data_type, typed)]
        owners.setdefault(model.name, "another dynamic NV")
        problems += [source.error((*keys, position, key), *fault) for key, *fault in faults]
        resolved += [] if faults else [_defined(model, data_type)]
    needed = sum(model.elements or 1 for model in models)
    if typed and needed > typed.dynamic_slots:
        message = (
            f"node '{node}' needs room for {needed} dynamic NVs, "
            f"and its type has room for {typed.dynamic_slots or 'none'}"
        )
        remedy = "Declare fewer, or state the device's room as its type's 'dynamic_nvs'."
        problems.append(source.error(keys, message, remedy))
    return tuple(resolved), problems


def static_names(interface: Interface) -> set[str]:
    """As the device has them: cut short, and one for a whole array."""
    return {nv.name.partition("[")[0][:NAME_LENGTH] for nv in interface.static_nvs if nv.name}


def _type_named(name: str, typed: Interface | None) -> DataType | None:
    makers = typed.resources.nv_type_named(typed.program_id, name) if typed else None
    return snvt_by_name(name) or makers


def _name_faults(model: DynamicNvModel, owners: dict[str, str]) -> Iterator[_Fault]:
    if fault := name_fault(model.name):
        yield "name", f"the name '{shown(model.name)}' {fault}", _RENAME
    elif model.name in owners:
        yield "name", f"'{model.name}' is already the name of {owners[model.name]}", _RENAME
    if fault := text_fault(model.documentation or ""):
        yield "documentation", f"the documentation {fault}", "Write one that a device can hold."


def _type_faults(
    model: DynamicNvModel, data_type: DataType | None, typed: Interface | None
) -> Iterator[_Fault]:
    if model.type and data_type is None:
        sets = typed.resources.for_program(typed.program_id) if typed else ()
        makers = (each.name for resources in sets for each in resources.nv_types.values())
        remedy = did_you_mean(model.type, [*snvt_names(), *makers]) or (
            "Give its 'length' instead. A maker's type needs a node 'type' with its resources."
        )
        yield "type", f"there is no NV type '{shown(model.type)}'", remedy
    elif data_type and data_type.size and model.length not in (None, data_type.size):
        message = f"{data_type.name} is {data_type.size} bytes long, not {model.length}"
        yield "length", message, "Remove 'length'."
    elif data_type and not (data_type.size or model.length):
        yield "type", f"the length of {data_type.name} is not known", "Add its 'length'."


def _defined(model: DynamicNvModel, data_type: DataType | None) -> DynamicNv:
    snvt = snvt_by_name(model.type) if model.type else None
    return DynamicNv.of(
        NetworkVariable(
            0,
            model.name,
            model.direction is Direction.OUTPUT,
            snvt.index if snvt else 0,
            model.length or (data_type.size if data_type else None),
            polled=model.polled,
            documentation=(model.documentation or "").encode("latin-1"),
            elements=model.elements or 0,
            given_type=None if snvt else data_type,
        )
    )
