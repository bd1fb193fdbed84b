"""The `netlinx` section of a manifest."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lonform.manifest.types import Boolean, Choice, Integer, Model, Name, OneOrMany, Secret, Text
from lonform.netlinx.dialogue import Dialogue, Typed
from lonform.netlinx.hosts import ICSP_PORT, checked_host

MAX_SYSTEM = 65535
MAX_URL_ENTRIES = 200
MAX_ICSP_CONNECTIONS = 200
MAX_CREDENTIAL_LENGTH = 20  # URL_STRUCT.User and URL_STRUCT.Password
FREE_PROGRAM_SOCKETS = 25  # those beyond this are taken from the ICSP connections

_CONSOLE = re.compile(
    r"(?P<scheme>telnet|ssh)://(?P<host>[\w.-]+|\[[0-9a-f:]+\])(:(?P<port>\d{1,5}))?/?",
    re.IGNORECASE | re.ASCII,
)


class ConsoleAddress(NamedTuple):
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def parse_console(text: str) -> ConsoleAddress:
    match = _CONSOLE.fullmatch(text.strip())
    if not match:
        raise ValueError(
            "expected telnet://HOST[:PORT] or ssh://HOST[:PORT]; a user and password go under "
            "'login', and a program port under 'serial'"
        )
    scheme = match["scheme"].lower()
    port = int(match["port"] or {"telnet": 23, "ssh": 22}[scheme])
    if not 1 <= port <= 65535:
        raise ValueError("a port is from 1 to 65535")
    return ConsoleAddress(scheme, match["host"].strip("[]").lower(), port)


def _console(text: str) -> str:
    parse_console(text)
    return text.strip()


def _serial_port(text: str) -> str:
    scheme, is_url, _ = text.partition("://")
    if not text or (is_url and scheme.lower() not in ("socket", "rfc2217")):
        raise ValueError("expected a device, or a socket:// or rfc2217:// URL")
    return text


Host = Annotated[Text, AfterValidator(checked_host)]


class RouteMode(Choice):
    NORMAL = "normal"
    DIRECT = "direct"


class Shape(Choice):
    CHAIN = "chain"
    STAR = "star"
    CLUSTER = "cluster"
    CASCADE = "cascade"


class LoginModel(Model):
    user: Typed = Field(min_length=1)
    password: Secret


class SerialModel(Model):
    port: Annotated[Text, AfterValidator(_serial_port)] = Field(
        description="A device such as COM3, or a socket:// or rfc2217:// URL."
    )
    baud: Integer = Field(default=38400, ge=300, le=921600)


class UrlModel(Model):
    master: Name | None = Field(
        default=None, description="A declared master, dialled at its address."
    )
    host: Host | None = Field(default=None, description="Or any IPv4 address or host name.")
    port: Integer = Field(default=ICSP_PORT, ge=1, le=65535)
    login: LoginModel | None = Field(
        default=None, description="For a peer that authenticates ICSP."
    )

    @model_validator(mode="after")
    def _has_one_peer(self) -> Self:
        if (self.master is None) == (self.host is None):
            raise ValueError("give either 'master' or 'host'")
        if self.login and len(self.login.user) > MAX_CREDENTIAL_LENGTH:
            raise ValueError(f"a URL entry's user has at most {MAX_CREDENTIAL_LENGTH} characters")
        return self


def _name_as_entry(value: Any) -> Any:
    return {"master": value} if isinstance(value, str) else value


Url = Annotated[UrlModel, BeforeValidator(_name_as_entry, json_schema_input_type=Name | UrlModel)]


class MasterModel(Model):
    system: Integer | None = Field(
        default=None, ge=1, le=MAX_SYSTEM, description="Without it the master's own number is kept."
    )
    address: Host | None = Field(default=None, description="What other masters dial.")
    console: Annotated[Text, AfterValidator(_console)] | None = Field(
        default=None,
        description="telnet://HOST[:PORT] or ssh://HOST[:PORT]. Default: telnet to `address`.",
    )
    serial: SerialModel | None = Field(
        default=None, description="The program port, instead of `console`."
    )
    login: LoginModel | None = Field(default=None, description="For a console with security on.")
    host_key: Text | None = Field(
        default=None, description="The SSH key's SHA256: fingerprint. Default: ~/.ssh/known_hosts."
    )
    old_ssh_algorithms: Boolean = Field(
        default=False, description="Also offer SHA-1 key exchange, CBC ciphers, MD5 and DSA keys."
    )
    route_mode: RouteMode | None = Field(
        default=None, description="Default: normal; direct in a cascade."
    )
    urls: OneOrMany[Url] = Field(
        default=[], description="The masters and hosts that this master dials."
    )
    devices: Integer = Field(default=0, ge=0, description="Other ICSP devices connected over IP.")
    program_sockets: Integer = Field(
        default=0, ge=0, description="IP connections that its program opens."
    )
    connection_limit: Integer = Field(
        default=MAX_ICSP_CONNECTIONS, ge=1, description="The ICSP connections that it can hold."
    )
    protect: Boolean = Field(default=False, description="Refuse to change this master.")
    dialogue: Dialogue = Field(default=Dialogue(), description="Overrides for this master alone.")

    @model_validator(mode="after")
    def _has_one_console(self) -> Self:
        if self.console and self.serial:
            raise ValueError("give either 'console' or 'serial'")
        if not (self.address or self.console or self.serial):
            raise ValueError("give 'address', 'console' or 'serial', to say where the master is")
        uses_ssh = self.console is not None and parse_console(self.console).scheme == "ssh"
        if uses_ssh and not self.login:
            raise ValueError("an ssh:// console needs 'login'")
        for key in ("host_key", "old_ssh_algorithms"):
            if getattr(self, key) and not uses_ssh:
                raise ValueError(f"'{key}' is only for an ssh:// console")
        return self

    def connections_used(self, links: int) -> int:
        return links + self.devices + max(0, self.program_sockets - FREE_PROGRAM_SOCKETS)

    @property
    def connection(self) -> ConsoleAddress | SerialModel:
        return self.serial or parse_console(self.console or f"telnet://{self.address}")


class TopologyModel(Model):
    shape: Shape
    masters: list[Name] | None = Field(
        default=None, description="Its members, in order. Default: every master, by system number."
    )
    hub: Name | None = Field(
        default=None, description="The centre of a star. Default: the first member."
    )
    hubs: list[Name] | None = Field(
        default=None,
        min_length=1,
        description="The first member of each cluster. Default: every fifth.",
    )

    @model_validator(mode="after")
    def _has_keys_of_its_shape(self) -> Self:
        if self.hub and self.shape is not Shape.STAR:
            raise ValueError("'hub' is only for a star")
        if self.hubs and self.shape is not Shape.CLUSTER:
            raise ValueError("'hubs' is only for a cluster")
        return self


class NetlinxSection(Model):
    masters: dict[Name, MasterModel] = Field(default={}, description="The masters, by name.")
    topology: TopologyModel | None = Field(
        default=None, description="Links in one of the four shapes."
    )
    must_reach: list[Annotated[list[Name], Field(min_length=2)]] = Field(
        default=[], description="Groups of masters that must all be able to talk to each other."
    )
    dialogue: Dialogue = Field(
        default=Dialogue(), description="Overrides of the assumed console dialogue."
    )

    def dialogue_of(self, master: str) -> Dialogue:
        return self.dialogue.overridden_by(self.masters[master].dialogue)

    @field_validator("topology")
    @classmethod
    def _fits_a_list(cls, shape: TopologyModel | None, info: ValidationInfo) -> object:
        """Before a cascade is expanded, since its links grow with the square of its size."""
        if shape and shape.shape is Shape.CASCADE:
            entries = len(set(shape.masters or info.data.get("masters", ()))) - 1
            if entries > MAX_URL_ENTRIES:
                raise ValueError(
                    f"the first master of this cascade needs {entries:,} URL entries, and a list "
                    f"holds {MAX_URL_ENTRIES}. Use a cluster."
                )
        return shape
