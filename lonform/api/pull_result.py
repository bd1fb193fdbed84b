"""The JSON document that `pull` gives."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from lonform.api.documents import FORMAT_VERSION
from lonform.api.site import Site
from lonform.engine.plan import Change, Remark

if TYPE_CHECKING:
    from lonform.api.pulling import Pull


class _Edit(BaseModel):
    address: str
    keys: list[str | int] = Field(description="From the root of the manifest.")
    value: Any = Field(description="Null where the entry is removed.")


class PullDocument(BaseModel):
    """What a pull writes into the manifest, and what still differs then. It holds no secret."""

    model_config = ConfigDict(defer_build=True)

    format_version: Literal[1] = Field(description="The version of this format.")
    kind: Literal["pull"]
    site: str
    written: bool = Field(description="Whether files were changed.")
    files: list[str]
    diff: str
    edits: list[_Edit]
    by_hand: list[Remark] = Field(description="What cannot be written, with the value to enter.")
    remaining: list[Change] = Field(description="What a plan shows after the edits.")
    undeclared: list[Remark] = Field(description="Devices in service that are not added.")
    warnings: list[Remark] = Field(description="Edits that may make a fault the declared state.")
    notes: list[Remark]
    unknown: list[Remark] = Field(description="What could not be read or planned.")


def pull_document(site: Site, pull: "Pull", *, is_written: bool) -> PullDocument:
    return PullDocument(
        format_version=FORMAT_VERSION,
        kind="pull",
        site=site.name,
        written=is_written,
        files=[change.path.as_posix() for change in pull.draft.files],
        diff=pull.draft.diff(),
        edits=[_Edit(address=at, keys=list(keys), value=value) for at, keys, value in pull.edits],
        by_hand=pull.by_hand,
        remaining=pull.remaining,
        undeclared=pull.undeclared,
        warnings=pull.warnings,
        notes=pull.notes,
        unknown=pull.unknown,
    )
