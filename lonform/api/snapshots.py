"""A snapshot is what was read from a site. A backup is the snapshot from before an apply."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from lonform.api.documents import FORMAT_VERSION, invalid, read_document, to_json
from lonform.api.site import Site
from lonform.engine.journal import timestamp
from lonform.engine.plan import JsonObject
from lonform.errors import LonformError

BACKUP_NAME = "snapshot.json"

Observed = dict[str, JsonObject]  # by system


class Snapshot(BaseModel):
    """What lonform read from a site. It holds no secret."""

    model_config = ConfigDict(extra="allow")  # the sections of plug-ins

    format_version: Literal[1]
    kind: Literal["snapshot"]
    site: str
    created: str = Field(description="In UTC.")
    simulated: bool = Field(description="Whether it is of the embedded simulator.")
    lon: JsonObject | None = None
    linet: JsonObject | None = None
    netlinx: JsonObject | None = None

    @property
    def observed(self) -> Observed:
        return {name: section for name, section in self if isinstance(section, dict)}

    def to_json(self) -> str:
        return to_json({name: value for name, value in self if value is not None})


def take_snapshot(site: Site, observed: Observed, *, simulated: bool) -> Snapshot:
    return Snapshot(
        format_version=FORMAT_VERSION,
        kind="snapshot",
        site=site.name,
        created=timestamp(),
        simulated=simulated,
        **observed,
    )


def load_snapshot(path: Path, site: Site) -> Snapshot:
    """From a file, or from the folder of a backup."""
    if path.is_dir():
        path /= BACKUP_NAME
    snapshot = read_document(path, "snapshot", Snapshot)
    try:
        require_site(snapshot, site)
    except LonformError as error:
        raise invalid(path, error.message) from None
    for name in site.systems:
        if not isinstance(getattr(snapshot, name, None), dict | None):
            raise invalid(path, f"this snapshot is damaged at {name}", "Make the snapshot again.")
    return snapshot


def require_site(snapshot: Snapshot, site: Site) -> None:
    if snapshot.site != site.name:
        raise LonformError(
            f"this snapshot is of another site, {snapshot.site!r}, and not of {site.name!r}"
        )
