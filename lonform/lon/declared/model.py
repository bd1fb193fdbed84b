"""The `lon` section of a manifest."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lonform.lon.declared.application_model import ProgramModel, PropertyValue
from lonform.lon.declared.channel_model import ChannelModel, RouterModel
from lonform.lon.declared.dynamic_model import Direction as Direction
from lonform.lon.declared.dynamic_model import DynamicNvModel
from lonform.lon.declared.notation import (
    Address,
    DomainId,
    GroupSpan,
    Location,
    NeuronId,
    ProgramId,
    SelectorSpan,
)
from lonform.lon.declared.usb_model import UsbModel
from lonform.lon.wire.tables import RECEIVE_MS, TRANSMIT_MS, Service
from lonform.manifest.types import (
    Boolean,
    Choice,
    Endpoint,
    HostPort,
    Integer,
    Model,
    Name,
    Number,
    OneOrMany,
    Secret,
    Text,
)


class Ip852Model(Model):
    listen: HostPort = Field(Endpoint("127.0.0.1", 1628), description="lonform's own endpoint.")
    members: list[HostPort] = Field([], description="The devices of a channel without a server.")
    config_server: HostPort | None = Field(None, description="A server that lists lonform.")
    outside: HostPort | None = Field(None, description="Behind NAT: where the members reach it.")
    secret: Secret | None = Field(None, description="Of an MD5-signed channel: 32 hex digits.")

    @model_validator(mode="after")
    def _has_one_way_to_join(self) -> Self:
        if bool(self.members) == (self.config_server is not None):
            raise ValueError("give either 'members' or 'config_server'")
        return self


class InterfaceModel(Model):
    ip852: Ip852Model | None = None
    usb: UsbModel | None = None
    channel: Name | None = Field(None, description="The channel that lonform is attached to.")

    @model_validator(mode="after")
    def _has_one_link(self) -> Self:
        if (self.ip852 is None) == (self.usb is None):
            raise ValueError("give either 'ip852' or 'usb'")
        return self


class ReservedModel(Model):
    groups: OneOrMany[GroupSpan] = Field([], description="Numbers and ranges, such as 0-15.")
    selectors: OneOrMany[SelectorSpan] = Field([], description="Numbers and ranges.")


class DomainModel(Model):
    id: DomainId = Field(description="0, 1, 3 or 6 bytes in hex.")
    manager: Address | None = Field(
        None, description="lonform's own subnet/node. Without it, lonform finds a free one."
    )
    key: Secret | None = Field(None, description="The authentication key: 12 or 24 hex digits.")
    previous_key: Secret | None = Field(None, description="Nodes with this key get `key`.")
    reserved: ReservedModel = Field(
        ReservedModel(groups=[], selectors=[]), description="In use by other tools."
    )

    @model_validator(mode="after")
    def _rotates_to_a_key(self) -> Self:
        if self.previous_key and not self.key:
            raise ValueError("'previous_key' needs a 'key' to rotate to")
        return self


class BindingService(Choice):
    ACKNOWLEDGED = "acknowledged"
    REPEATED = "repeated"
    UNACKNOWLEDGED = "unacknowledged"

    @property
    def code(self) -> Service:
        return Service[self.name]


class FixedModel(Model):
    service: BindingService | None = None
    priority: Boolean | None = None
    authenticate: Boolean | None = None


class NvModel(Model):
    name: Text
    direction: Direction
    type: Text | None = Field(None, description="A standard type, such as SNVT_switch.")
    length: Annotated[Integer, Field(ge=1, le=228)] | None = Field(None, description="In bytes.")
    polled: Boolean = Field(False, description="An output that never sends, or a polling input.")
    configuration: Boolean = Field(False, description="It holds a configuration property.")
    fixed: FixedModel = Field(FixedModel(), description="What its maker lets no tool change.")
    documentation: Text = Field("", description="The self-documentation string.")


class Personality(Choice):
    STACK_EX = "stack-ex"
    STACK_DX = "stack-dx"
    BARE_HOST = "bare-host"
    LOCKED_STACK_EX = "stack-ex-locked"


class TypeModel(Model):
    xif: Text | None = Field(None, description="The device's interface file.")
    image: Text | None = Field(None, description="An .nxe application to load where it is missing.")
    store_seconds: Annotated[Number, Field(ge=0, le=600)] | None = Field(
        None, description="How long after a write a power cut can still undo it."
    )
    program_id: ProgramId | None = None
    domains: Annotated[Integer, Field(ge=1, le=2)] = 2
    address_entries: Annotated[Integer, Field(ge=0, le=0xFFFF)] = 15
    aliases: Annotated[Integer, Field(ge=0, le=4096)] = 0
    message_tags: Annotated[Integer, Field(ge=0, le=15)] = 0
    tag_names: list[Name] = Field([], max_length=15, description="Of its first message tags.")
    dynamic_nvs: Annotated[Integer, Field(ge=0, le=4096)] = Field(
        0, description="How many dynamic NVs it has room for."
    )
    host_based: Boolean = Field(False, description="Which kind of device the simulator makes.")
    simulate_as: Personality | None = Field(None, description="The stack that it simulates.")
    documentation: Text = Field("", description="The node's self-documentation string.")
    nvs: list[NvModel] = Field([], max_length=4096, description="An NV's index is its position.")
    properties: dict[Text, PropertyValue] = Field({}, description="Defaults for its nodes.")

    @model_validator(mode="after")
    def _has_one_description(self) -> Self:
        beside_xif = {"xif", "image", "store_seconds", "host_based", "simulate_as", "properties"}
        in_place = sorted(self.model_fields_set - beside_xif)
        if self.xif is not None and in_place:
            raise ValueError(f"'{in_place[0]}' cannot stand beside 'xif', which says all of that")
        if self.xif is None and self.program_id is None:
            raise ValueError("give either 'xif', or 'program_id' and 'nvs'")
        return self


class DeclaredState(Choice):
    ONLINE = "online"
    OFFLINE = "offline"
    SOFT_OFFLINE = "soft-offline"
    ABSENT = "absent"


class CommandSet(Choice):
    AUTO = "auto"
    CLASSIC = "classic"


class SecondDomainModel(Model):
    domain: Name
    address: Address


class NodeModel(Model):
    type: Name | None = Field(None, description="Without it, the device's self-identification.")
    neuron_id: NeuronId | None = Field(None, description="Without it, the node awaits hardware.")
    address: Address | None = Field(None, description="Subnet/node, such as 1/10.")
    domain: Name | None = Field(None, description="Optional when there is one domain.")
    second_domain: SecondDomainModel | None = None
    channel: Name | None = Field(None, description="Optional when there is at most one channel.")
    location: Location | None = Field(None, description="Up to 6 characters.")
    state: DeclaredState = DeclaredState.ONLINE
    authenticate: Boolean = Field(False, description="Network-management authentication.")
    priority_slot: Annotated[Integer, Field(ge=0, le=127)] | None = Field(
        None, description="Its own slot on the channel, for priority bindings; 0 is none."
    )
    command_set: CommandSet = Field(
        CommandSet.AUTO, description="With classic, it is never locked by ECS, and is unlocked."
    )
    properties: dict[Text, PropertyValue] = Field(default_factory=dict)
    dynamic_nvs: list[DynamicNvModel] = Field(
        default_factory=list, max_length=4096, description="NVs that lonform defines on it."
    )
    keep: OneOrMany[Text] = Field(
        default_factory=list, description="NVs and entries that someone else owns."
    )
    protect: Boolean = Field(False, description="Refuse to change it without an override.")

    @model_validator(mode="after")
    def _has_an_address(self) -> Self:
        if self.address is None and self.state is not DeclaredState.ABSENT:
            raise ValueError("'address' is missing; give one like 1/10, or run `lonform assign`")
        return self


class Addressing(Choice):
    AUTO = "auto"
    UNICAST = "unicast"
    GROUP = "group"
    BROADCAST = "broadcast"


def _one_of(steps: tuple[int, ...]) -> AfterValidator:
    def validate(milliseconds: int) -> int:
        if milliseconds not in steps:
            raise ValueError(f"this timer is one of {', '.join(map(str, steps))} ms")
        return milliseconds

    return AfterValidator(validate)


class TimersModel(Model):
    transmit: Annotated[Integer, _one_of(TRANSMIT_MS)] | None = Field(None, description="In ms.")
    repeat: Annotated[Integer, _one_of(TRANSMIT_MS)] | None = Field(None, description="In ms.")
    receive: Annotated[Integer, _one_of(RECEIVE_MS)] | None = Field(None, description="In ms.")
    retries: Annotated[Integer, Field(ge=0, le=15)] | None = None


class BindingModel(Model):
    sources: OneOrMany[Text] = Field(alias="from", description="node.nv, node.nv[2] or node.#7.")
    to: OneOrMany[Text]
    service: BindingService | None = Field(None, description="Default: acknowledged.")
    addressing: Addressing = Addressing.AUTO
    domain: Name | None = Field(None, description="Default: one that all its nodes are in.")
    priority: Boolean | None = Field(None, description="Default: as the device has it.")
    authenticate: Boolean = False
    timers: TimersModel | None = Field(None, description="Default: from the channels on the path.")


class ResetPolicy(Choice):
    NEEDED = "needed"
    ALWAYS = "always"


def _check_files(value: object) -> object:
    listed = value if isinstance(value, list) else [value]
    if value is not None and not all(isinstance(each, str) for each in listed):
        raise ValueError("expected the name of a file, or a list of names")
    return value


class LonSection(Model):
    interface: InterfaceModel | None = None
    reset: ResetPolicy = Field(ResetPolicy.NEEDED, description="When a changed node is reset.")
    read_share: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.5, description="The share of each channel that reads may take."
    )
    resources: OneOrMany[Text] = Field([], description="Makers' types: files, folders or zips.")
    nodes_from: Annotated[Text | list[Text] | None, BeforeValidator(_check_files)] = Field(
        None, description="Schedules of nodes, as CSV or .xlsx."
    )
    domains: dict[Name, DomainModel] = Field({}, description="Domains, by name.")
    channels: dict[Name, ChannelModel] = Field({}, description="Needed where there are routers.")
    routers: dict[Name, RouterModel] = Field({}, description="Each joins two channels.")
    types: dict[Name, TypeModel] = Field({}, description="Device types, by name.")
    nodes: dict[Name, NodeModel] = Field({}, description="Devices, by name.")
    bindings: dict[Name, BindingModel] = Field({}, description="From outputs to inputs.")
    programs: dict[Name, ProgramModel] = Field({}, description="For programmable devices.")
