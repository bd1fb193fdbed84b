"""A node's `dynamic_nvs`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from lonform.manifest.types import Boolean, Choice, Integer, Model, Text


class Direction(Choice):
    INPUT = "input"
    OUTPUT = "output"


class DynamicNvModel(Model):
    name: Text = Field(description="Up to 16 characters.")
    direction: Direction
    type: Text | None = Field(None, description="Such as SNVT_temp_p, or one of its maker's.")
    length: Annotated[Integer, Field(ge=1, le=228)] | None = Field(
        None, description="In bytes, for an NV without a type."
    )
    elements: Annotated[Integer, Field(ge=1, le=4096)] | None = Field(
        None, description="Makes it an array."
    )
    polled: Boolean = Field(False, description="An output that never sends, or a polling input.")
    documentation: Text | None = Field(
        None, description="The self-documentation string. Default: as the device has it."
    )

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.type and self.length is None:
            raise ValueError("give a 'type' such as SNVT_temp_p, or a 'length'")
        return self
