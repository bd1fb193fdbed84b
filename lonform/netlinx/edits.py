"""The writes that a master can be given, and their trials. A step holds one, as plain data."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import ClassVar, get_args

from lonform.engine.plan import Step
from lonform.errors import LonformError
from lonform.netlinx.design import master_address, url_address
from lonform.netlinx.hosts import checked_host
from lonform.netlinx.model import MAX_SYSTEM, RouteMode

TRIAL_PORT = 9  # the discard service: no master speaks ICSP there, so the entry links nothing


@dataclass(frozen=True)
class _MasterEdit:
    master: str

    @property
    def change(self) -> str:
        return master_address(self.master)


@dataclass(frozen=True)
class SetMode(_MasterEdit):
    action: ClassVar[str] = "route-mode"
    mode: str

    @property
    def subject(self) -> str:
        return RouteMode(self.mode).value

    @property
    def summary(self) -> str:
        return f"set route mode {self.mode}"

    @property
    def by_hand(self) -> str:
        return f"at the console of {self.master}, type 'route mode {self.mode}'"


@dataclass(frozen=True)
class Renumber(_MasterEdit):
    action: ClassVar[str] = "reset"  # it reboots the master, and summaries count that
    system: int

    @property
    def subject(self) -> str:
        return str(self.system)

    @property
    def summary(self) -> str:
        return f"set system number {self.system} and reboot"

    @property
    def by_hand(self) -> str:
        return (
            f"connect NetLinx Studio to {self.master}, open Diagnostics > Device Addressing, "
            f"change the system number to {self.system} and reboot the master"
        )


@dataclass(frozen=True)
class _UrlEdit:
    master: str
    peer: str
    host: str
    port: int

    @property
    def change(self) -> str:
        return url_address(self.master, self.host, self.port)

    @property
    def subject(self) -> str:
        return f"{self.host}:{self.port}"

    def _in_studio(self, verb: str) -> str:
        return (
            f"connect NetLinx Studio to {self.master}, open Diagnostics > URL Listing and {verb} "
            f"{self.host}, port {self.port}"
        )


@dataclass(frozen=True)
class AddUrl(_UrlEdit):
    action: ClassVar[str] = "add-url"
    peer_system: int | None  # the route to wait for

    @property
    def summary(self) -> str:
        return f"add {self.subject} to the URL list"

    @property
    def by_hand(self) -> str:
        return self._in_studio("add")


@dataclass(frozen=True)
class RemoveUrl(_UrlEdit):
    action: ClassVar[str] = "remove-url"
    unlinks: bool  # no other entry joins the two, so the connection must end
    copies: int
    keep: int  # stored copies that stay

    @property
    def summary(self) -> str:
        return f"remove {'the duplicate of ' * self.keep}{self.subject} from the URL list"

    @property
    def by_hand(self) -> str:
        return self._in_studio("remove the duplicate of" if self.keep else "remove")


@dataclass(frozen=True)
class TryUrlDialogue:
    """Adds an entry that links nothing, and deletes it again."""

    action: ClassVar[str] = "try-url"
    master: str
    host: str
    login_of: str  # the address of the declared entry whose login is typed, if any

    @property
    def change(self) -> str:
        return url_address(self.master, self.host, TRIAL_PORT)

    @property
    def subject(self) -> str:
        return self.login_of or "no-login"

    @property
    def summary(self) -> str:
        login = f" with the login of {self.login_of}" if self.login_of else ""
        return f"try the URL dialogue: add {self.host}:{TRIAL_PORT}{login}, and remove it"


@dataclass(frozen=True)
class FindSystemCommand(_MasterEdit):
    action: ClassVar[str] = "find-command"
    subject: ClassVar[str] = "system"
    summary: ClassVar[str] = "look in its help for the command that sets the system number"


Edit = SetMode | Renumber | AddUrl | RemoveUrl | TryUrlDialogue | FindSystemCommand
_KINDS: tuple[type[Edit], ...] = get_args(Edit)


def step_id(edit: Edit) -> str:
    return f"{master_address(edit.master)}:{edit.action}:{edit.subject}"


def to_step(edit: Edit, needs: Iterable[Edit], affected: Iterable[str] = ()) -> Step:
    return Step(
        id=step_id(edit),
        device=master_address(edit.master),
        action=edit.action,
        summary=edit.summary,
        data=asdict(edit),
        needs=tuple(dict.fromkeys(map(step_id, needs))),
        changes=tuple(dict.fromkeys((edit.change, *affected))),
    )


def from_step(step: Step) -> Edit:
    """A step may come from a file, so whatever is typed at a console is checked again."""
    try:
        edit = {kind.action: kind for kind in _KINDS}[step.action](**step.data)
        if isinstance(edit, AddUrl | TryUrlDialogue):
            checked_host(edit.host)
        is_sound = step_id(edit) == step.id
        if isinstance(edit, Renumber):
            is_sound = is_sound and 1 <= edit.system <= MAX_SYSTEM
    except (KeyError, TypeError, ValueError, AttributeError):
        is_sound = False
    if not is_sound:
        raise LonformError(f"The step {step.id} is damaged", "Make a new plan.")
    return edit
