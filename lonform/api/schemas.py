"""The JSON Schemas of the manifest and of lonform's documents."""

from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from lonform.api import registry
from lonform.api.model import manifest_model
from lonform.api.pull_result import PullDocument
from lonform.api.registration import Registration
from lonform.api.results import ApplyDocument, DriftDocument, PlanDocument
from lonform.api.snapshots import Snapshot
from lonform.engine.plan import JsonObject
from lonform.manifest.schema import json_schema

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_DOCUMENTS: dict[str, type[BaseModel]] = {
    "plan": PlanDocument,
    "drift": DriftDocument,
    "apply": ApplyDocument,
    "pull": PullDocument,
}


def schema_of(kind: str) -> JsonObject:
    """Those of the manifest and of a snapshot have a section for each installed system."""
    if kind == "manifest":
        return json_schema(manifest_model(*_every_system()))
    model = _snapshot_document() if kind == "snapshot" else _DOCUMENTS[kind]
    return {"$schema": _DIALECT, **model.model_json_schema()}


def _every_system() -> list[Registration]:
    usable, broken = registry.survey()
    if broken:
        raise broken[0]
    return usable


def _snapshot_document() -> type[BaseModel]:
    """A snapshot with typed sections. A Snapshot has none: each system checks its own on use."""

    class Envelope(Snapshot):
        model_config = ConfigDict(extra="ignore")

    sections: dict[str, Any] = {
        each.name: ((each.snapshot_model() if each.snapshot_model else JsonObject) | None, None)
        for each in _every_system()
    }
    return create_model("SnapshotDocument", __base__=Envelope, __doc__=Snapshot.__doc__, **sections)
