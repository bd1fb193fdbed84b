"""What a snapshot says about a node's configuration properties."""

from pydantic import BaseModel, ConfigDict, ValidationError

from lonform.engine.plan import JsonObject


class RecordedFiles(BaseModel):
    model_config = ConfigDict(defer_build=True)

    template: str = ""
    value_files: list[int] = []


class PropertyRecord(BaseModel):
    model_config = ConfigDict(val_json_bytes="hex", defer_build=True)

    layout: RecordedFiles | None = None
    values: dict[str, bytes] = {}  # by name
    disabled: list[int] = []  # blocks


def recorded_properties(application: JsonObject) -> PropertyRecord:
    """A damaged record says nothing."""
    try:
        return PropertyRecord.model_validate(application.get("properties", {}))
    except ValidationError:
        return PropertyRecord()


def recorded_config_sources(application: JsonObject) -> dict[str, bytes]:
    """By `#` and the NV's index."""
    live = application.get("live")
    record = live.get("self_installation", {}) if isinstance(live, dict) else {}
    return recorded_properties({"properties": record}).values
