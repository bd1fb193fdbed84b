"""The `linet` section of a manifest."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from lonform.linet.groups import GROUP_IDS, GroupType
from lonform.linet.netfile import MAX_NUMBER, parse_line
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
    Text,
    parse_endpoint,
    parse_integer,
)

_PORT_SERVER = re.compile(r"(socket|rfc2217)://([^/?]*)/?(\?.*)?", re.IGNORECASE)
_SWITCH_WORDS = {"on": 1, "true": 1, "off": 0, "false": 0}


def port_server(port: str) -> tuple[str, Endpoint] | None:
    """The scheme and address in a port's URL, or None for a device."""
    if "://" not in port:
        return None
    # pyserial's other schemes include one that writes to a file of the URL's choosing.
    if not (match := _PORT_SERVER.fullmatch(port)):
        raise ValueError("expected a device, socket://HOST:PORT or rfc2217://HOST:PORT")
    return match[1].lower(), parse_endpoint(match[2])


def parse_value(value: object) -> int:
    if (switched := _SWITCH_WORDS.get(str(value).lower())) is not None:
        return switched
    try:
        return parse_integer(value)
    except ValueError:
        raise ValueError("expected on, off or a whole number") from None


def _port(text: str) -> str:
    port_server(text)
    if not text.strip() or not text.isprintable():
        raise ValueError("expected a device such as COM3 or /dev/ttyUSB0")
    return text


def _one_controller(endpoint: Endpoint) -> Endpoint:
    if re.fullmatch(r"(0|22[4-9]|2[3-5][0-9])(\.[0-9]+){3}", endpoint.host):
        raise ValueError("expected the address of one controller, not a broadcast or multicast one")
    return endpoint


def _group_id(number: int) -> int:
    if number not in GROUP_IDS:
        raise ValueError(f"a group ID is from {GROUP_IDS[0]} to {GROUP_IDS[-1]}")
    return number


def _net_line(text: str) -> str:
    return str(parse_line(text))


Unsigned = Annotated[Integer, Field(ge=0, le=MAX_NUMBER)]
Value = Annotated[int, BeforeValidator(parse_value, json_schema_input_type=int | bool | str)]


class Parity(Choice):
    NONE = "none"
    EVEN = "even"
    ODD = "odd"


class LineEnding(Choice):
    CR = "cr"
    LF = "lf"
    CRLF = "crlf"

    @property
    def characters(self) -> str:
        return self.replace("cr", "\r").replace("lf", "\n")


class SerialLineModel(Model):
    port: Annotated[Text, AfterValidator(_port)] = Field(
        description="A device such as COM3, or a socket:// or rfc2217:// URL."
    )
    baud: Integer = Field(9600, ge=300, le=921600)
    data_bits: Integer = Field(8, ge=7, le=8)
    parity: Parity = Parity.NONE
    stop_bits: Integer = Field(1, ge=1, le=2)
    line_ending: LineEnding = Field(LineEnding.CR, description="What ends each line sent.")
    line_pause: Number = Field(0.05, ge=0, le=10, description="Seconds between lines of a load.")


class GroupModel(Model):
    id: Annotated[Integer, AfterValidator(_group_id)] = Field(description="1 to 200.")
    type: GroupType
    nodes: OneOrMany[Unsigned] = Field([], description="The numbers of its nodes.")
    master_on: Name | None = Field(None, description="Its on master, or its only master.")
    master_off: Name | None = Field(None, description="Its off master.")
    delay: Integer | None = Field(None, description="For xdelay: 0 to 65535, raw. Default: 0.")
    setpoint: Integer | None = Field(None, description="For control: 0 to 4095, raw. Default: 0.")
    value: Value | None = Field(None, description="A live value to hold: on, off or a number.")


class ControllerModel(Model):
    serial: SerialLineModel | None = Field(None, description="Needed to load a configuration.")
    udp: Annotated[HostPort, AfterValidator(_one_controller)] | None = Field(
        None, description="HOST:PORT of the status protocol, which shows group types and values."
    )
    udp_local_port: Integer | None = Field(
        None, ge=1, le=65535, description="A fixed port to send from, for software before 6.1."
    )
    timeout: Number = Field(2.0, gt=0, le=120, description="Seconds to wait for an answer.")
    settle_time: Number = Field(
        2.0, ge=0, le=120, description="Seconds that a load or a new value may take to show."
    )
    frame_length: Unsigned | None = Field(None, description="Default: the controller's own.")
    groups: dict[Name, GroupModel] | None = Field(
        None, description="All of its groups. Without this key they are left as they are."
    )
    keep: list[Annotated[Text, AfterValidator(_net_line)]] = Field(
        [], description="Net file lines that `groups` cannot express, loaded unchecked."
    )
    protect: Boolean = Field(False, description="Refuse to change this controller.")


class LinetSection(Model):
    controllers: dict[Name, ControllerModel] = Field({}, description="LIC03s, by name.")
