"""The JSON Schemas of the manifest and of lonform's documents."""

from pydantic import BaseModel, Field

from lonform.api.model import Manifest
from lonform.api.results import ApplyDocument, DriftDocument, PlanDocument
from lonform.api.snapshots import Snapshot
from lonform.engine.plan import JsonObject
from lonform.linet.observed import Readings
from lonform.lon.state.snapshot import NetworkRecord
from lonform.manifest.schema import json_schema
from lonform.netlinx.observed import Observed

_DIALECT = "https://json-schema.org/draft/2020-12/schema"


class SnapshotDocument(Snapshot):
    """What lonform read from a site. It holds no secret."""

    # Each system checks its own section when it is used, so a Snapshot does not.
    lon: NetworkRecord | None = Field(None)  # type: ignore[assignment]
    linet: Readings | None = Field(None)  # type: ignore[assignment]
    netlinx: Observed | None = Field(None)  # type: ignore[assignment]


_DOCUMENTS: dict[str, type[BaseModel]] = {
    "plan": PlanDocument,
    "drift": DriftDocument,
    "apply": ApplyDocument,
    "snapshot": SnapshotDocument,
}


def schema_of(kind: str) -> JsonObject:
    if kind == "manifest":
        return json_schema(Manifest)
    return {"$schema": _DIALECT, **_DOCUMENTS[kind].model_json_schema()}
