"""What was read from the masters: the `netlinx` section of a snapshot."""

import hashlib
import json
from enum import StrEnum

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from lonform.engine.plan import JsonObject
from lonform.errors import LonformError
from lonform.netlinx.model import MAX_SYSTEM, RouteMode
from lonform.netlinx.routing import MAX_HOPS


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Origin(StrEnum):
    STORED = "stored"
    TEMPORARY = "temporary"
    PROGRAM = "program"


class Entry(_Record):
    index: int
    host: str
    port: int
    ip: str | None = None  # what the master resolved the host to
    connected: bool | None = None  # None: the list shows no state
    origin: Origin = Origin.STORED

    @property
    def url(self) -> str:
        return f"{self.host}:{self.port}"

    def is_to(self, host: str, port: int) -> bool:
        return (self.host, self.port) == (host, port)


class LiveRoute(_Record):
    system: int
    via: int
    metric: int
    ip: str | None = None  # of the next master

    @property
    def is_alive(self) -> bool:
        return self.metric <= MAX_HOPS


class MasterState(_Record):
    system: int = Field(ge=0, le=MAX_SYSTEM)
    route_mode: RouteMode
    routes: list[LiveRoute] = []
    urls: list[Entry] | None = None  # None: the list is not known, and `urls_error` says why
    urls_error: str = ""
    ip: str | None = None
    firmware: str | None = None
    serial_number: str | None = None
    mac: str | None = None

    @property
    def hardware_id(self) -> str | None:
        return self.serial_number or self.mac

    @property
    def identity(self) -> str | None:
        """The best that there is to tell this master from another."""
        return self.hardware_id or self.ip

    @property
    def neighbours(self) -> list[LiveRoute]:
        return [route for route in self.routes if route.metric == 1]

    def digest(self) -> str:
        """Of the configuration alone: a link that comes or goes does not change it."""
        urls = self.urls and sorted((e.host, e.port, e.origin) for e in self.urls)
        text = json.dumps([self.system, self.route_mode, self.identity, urls])
        return hashlib.sha256(text.encode()).hexdigest()


class Observed(_Record):
    masters: dict[str, MasterState] = {}
    unread: dict[str, str] = {}  # name -> reason


def parse_observed(data: JsonObject) -> Observed:
    try:
        return Observed.model_validate(data)
    except ValidationError as error:
        where = ".".join(["netlinx", *map(str, error.errors()[0]["loc"])])
        raise LonformError(f"The snapshot is damaged at {where}", "Take a new one.") from None
