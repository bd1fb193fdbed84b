"""The `lon.channels` and `lon.routers` sections of a manifest."""

from typing import Annotated

from pydantic import Field, field_validator

from lonform.lon.declared.notation import Address, NeuronId
from lonform.manifest.types import Boolean, Choice, Model, Name, Number


class ChannelType(Choice):
    FT_10 = "TP/FT-10"
    XF_1250 = "TP/XF-1250"
    POWER_LINE = "power-line"
    IP_852 = "IP-852"

    @classmethod
    def _missing_(cls, value: object) -> "ChannelType | None":
        return super()._missing_(str(value).replace(" ", "-"))


class ChannelModel(Model):
    type: ChannelType = ChannelType.FT_10


class RouterAlgorithm(Choice):
    CONFIGURED = "configured"
    LEARNING = "learning"
    BRIDGE = "bridge"
    REPEATER = "repeater"


class SideDomainModel(Model):
    domain: Name
    address: Address


class SideModel(Model):
    channel: Name
    neuron_id: NeuronId | None = Field(None, description="Without it, the router awaits hardware.")
    address: Address = Field(description="Subnet/node, in a subnet of this side's channel.")
    second_domain: SideDomainModel | None = None


class RouterModel(Model):
    sides: list[SideModel] = Field(description="Its two sides, in any order.")
    domain: Name | None = Field(None, description="Optional when there is one domain.")
    algorithm: RouterAlgorithm = Field(
        RouterAlgorithm.CONFIGURED, description="Only a configured router has tables."
    )
    keep_surplus: Boolean = Field(False, description="Never narrow what it forwards.")
    protect: Boolean = Field(False, description="Refuse to change it without an override.")
    store_seconds: Annotated[Number, Field(ge=0, le=600)] | None = Field(
        None, description="How long after a write a power cut can still undo it."
    )
    host_based: Boolean = Field(False, description="Which kind of router the simulator makes.")

    @field_validator("sides")
    @classmethod
    def _joins_two_channels(cls, sides: list[SideModel]) -> list[SideModel]:
        if len(sides) != 2:
            raise ValueError(f"a router has two sides, not {len(sides)}")
        if sides[0].channel == sides[1].channel:
            raise ValueError(f"both sides are on channel '{sides[0].channel}'; a router joins two")
        first, second = (side.second_domain and side.second_domain.domain for side in sides)
        if first != second:
            raise ValueError("both sides need the same 'second_domain', each with its own address")
        return sides
