"""What a Program block holds and what it should hold, as snapshots and saved plans store them."""

from hashlib import sha256
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from lonform.engine.plan import JsonObject
from lonform.errors import LonformError
from lonform.lon.declared.application_model import DeclaredProgramState
from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import NvSetting, NvUse, TypeKey
from lonform.lon.device.program_profile import Revision, State


class _Record(BaseModel):
    model_config = ConfigDict(
        frozen=True, ser_json_bytes="base64", val_json_bytes="base64", defer_build=True
    )

    @classmethod
    def load(cls, stored: object) -> Self:
        try:
            return cls.model_validate(stored)
        except ValidationError:
            raise LonformError(
                "what is stored about a program is damaged", "Read the network again."
            ) from None

    def dump(self) -> JsonObject:
        return self.model_dump(mode="json", exclude_defaults=True)


class Holding(_Record):
    """Of a block that is unreadable or out of reach, at most the state is known."""

    state: State = State.UNKNOWN
    unreadable: str = ""  # why
    out_of_reach: bool = False  # its node's application is not running, or not in our domain
    fault: int = 0
    has_run: bool = False
    name: str = ""
    revision: str = ""
    slot: int = 0
    slots: int = 0  # none, if its programs come by a way of the maker's own
    content: bytes = b""  # of the selected slot, loaded or not
    capacity: int | None = None  # of a file in memory, whose closing zeros `content` leaves out
    nvs: dict[int, NvSetting] = {}

    @property
    def is_known(self) -> bool:
        return not (self.unreadable or self.out_of_reach)

    @property
    def hides_types(self) -> bool:
        """Whether it may have a program, of whose NV types nothing could be read."""
        return not self.is_known and self.state is not State.NO_PROGRAM

    def after(self, target: "Target") -> "Holding":
        """Its state and NV types once it has reached the target."""
        if target.is_absent:
            return Holding(state=State.NO_PROGRAM, nvs=self.nvs)
        nvs = dict(self.nvs)
        for index, use in target.nvs.items():
            if index in nvs:
                nvs[index] = nvs[index].changed_for(use)
            elif use.in_use and use.type:
                nvs[index] = NvSetting(use.type)
        return Holding(state=State.RUNNING if target.runs else State.HALTED, nvs=nvs)

    def holds(self, content: bytes) -> bool:
        return is_stored_as(content, self.content, self.capacity)

    def as_target(self, block: int) -> "Target":
        """The way back to this."""
        if not self.state.is_loaded:
            return Target(block=block, state=DeclaredProgramState.ABSENT)
        is_running = self.state is State.RUNNING
        return Target(
            block=block,
            state=DeclaredProgramState.RUNNING if is_running else DeclaredProgramState.HALTED,
            content=self.content,
            name=self.name,
            revision=self.revision,
            slot=self.slot,
            nvs={index: setting.use for index, setting in self.nvs.items()},
        )


class Target(_Record):
    """What is None is not compared."""

    block: int
    state: DeclaredProgramState
    content: bytes = b""
    name: str | None = None
    revision: str | None = None  # without a build number, any build will do
    slot: int | None = None
    nvs: dict[int, NvUse] = {}

    @property
    def is_absent(self) -> bool:
        return self.state is DeclaredProgramState.ABSENT

    @property
    def runs(self) -> bool:
        return self.state is DeclaredProgramState.RUNNING

    @property
    def title(self) -> str:
        return title(self.name, self.revision) or content_text(self.content)

    def is_named(self, name: str) -> bool:
        return self.name in (None, name)

    def is_revision(self, revision: str) -> bool:
        return self.revision is None or f"{revision}.".startswith(f"{self.revision}.")


def holdings_of(application: JsonObject) -> dict[int, Holding]:
    """By block index, from what was read of a node."""
    return _Holdings.load(application).programs if "programs" in application else {}


class _Holdings(_Record):
    programs: dict[int, Holding] = {}


def is_stored_as(content: bytes, held: bytes, capacity: int | None) -> bool:
    """A file of fixed size is filled up with zeros, and file transfer does not say which are."""
    return content.ljust(capacity or len(held), b"\0") == held.ljust(capacity or 0, b"\0")


def title(name: str | None, revision: str | None) -> str:
    shown = None if revision == str(Revision()) else revision
    return " ".join(filter(None, [name and f"'{name}'", shown]))


def content_text(content: bytes) -> str:
    return f"{len(content)} bytes, SHA-256 {sha256(content).hexdigest()[:12]}"


def running_types(holding: Holding, interface: Interface) -> dict[int, TypeKey | None]:
    """The type that the block's program gives each changeable NV; None if it does not use it."""
    is_loaded, nvs = holding.state.is_loaded, interface.nvs
    return {
        index: setting.type.key(nvs[index]) if is_loaded and setting.in_use else None
        for index, setting in holding.nvs.items()
        if index < len(nvs)
    }
