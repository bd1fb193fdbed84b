"""Dynamic NVs in plans and tables: their addresses, their stored form, their slots' entries."""

import json
from collections.abc import Collection
from hashlib import sha256

from pydantic import BaseModel, ConfigDict

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.state.observed import node_address
from lonform.lon.wire.tables import NvEntry, Tables, unbound_selector


class _Record(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex", defer_build=True)
    nvs: tuple[NetworkVariable, ...]


def dump_nvs(nvs: tuple[NetworkVariable, ...]) -> list[JsonObject]:
    return list(_Record(nvs=nvs).model_dump(mode="json", exclude_defaults=True)["nvs"])


def load_nvs(stored: list[JsonObject]) -> tuple[NetworkVariable, ...]:
    return _Record.model_validate_json(json.dumps({"nvs": stored})).nvs


def dynamic_address(node: str, label: str = "") -> str:
    """Without a label, that of all the node's dynamic NVs."""
    return f"{node_address(node)}.dynamic_nvs{'.' * bool(label)}{label}"


def slots_digest(interface: Interface) -> str:
    """Apart from the node's, which saved plans from before dynamic NVs hold too."""
    defined = [nv for nv in interface.nvs if nv.dynamic and not nv.is_empty_slot]
    return sha256(repr(defined).encode()).hexdigest()


def with_unbound_slots(tables: Tables, slots: Collection[int]) -> Tables:
    """With the entry that an empty slot has, at each of these."""
    nvs = (
        NvEntry(unbound_selector(i), False) if i in slots else e for i, e in enumerate(tables.nvs)
    )
    return tables._replace(nvs=tuple(nvs))


def without_aliases_of(tables: Tables, slots: Collection[int]) -> Tables:
    aliases = (None if alias and alias.primary in slots else alias for alias in tables.aliases)
    return tables._replace(aliases=tuple(aliases))
