"""The console commands and replies that no source confirms, as data that a manifest can override.

Patterns are regular expressions, searched in one line at a time without regard to letter case.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lonform.manifest.types import Choice, Model, OneOrMany, Text
from lonform.netlinx.hosts import checked_host

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


class Task(Choice):
    ADD = "add"
    DELETE = "delete"
    ROUTE_MODE = "route_mode"
    SYSTEM = "system"
    REBOOT = "reboot"


_VALUES = {
    Task.ADD: ("host", "port", "user", "password"),
    Task.DELETE: ("index", "host", "port"),
    Task.ROUTE_MODE: ("mode",),
    Task.SYSTEM: ("system",),
    Task.REBOOT: (),
}


def placeholders(answer: str) -> set[str]:
    return set(_PLACEHOLDER.findall(answer))


def filled_in(answer: str, values: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda found: values[found[1]], answer)


def is_one_line(text: str) -> bool:
    """Whether a console takes this as a single input, with no control keys in it."""
    return text.isascii() and text.isprintable()


def _typed(text: str) -> str:
    if not is_one_line(text):
        raise ValueError("console input must be one line of printable ASCII")
    return text


def _pattern(text: str) -> str:
    try:
        compiled = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"this is not a regular expression: {error}") from None
    if compiled.search(""):
        raise ValueError("this pattern matches even an empty line")
    return text


def _entry_pattern(text: str) -> str:
    if not {"index", "host", "port"} <= re.compile(text).groupindex.keys():
        raise ValueError("the pattern needs the named groups 'index', 'host' and 'port'")
    return text


def _not_a_mapping(value: object) -> object:
    if isinstance(value, dict):
        raise ValueError("put a placeholder in quotes, as in '{password}'")
    return value


Typed = Annotated[Text, AfterValidator(_typed)]
Pattern = Annotated[Text, AfterValidator(_pattern)]

_ASK = r"^\W*(please\s+)?((enter|type)\s+)?((the|an?|new)\s+)*"
_AGAIN = r"^\W*(please\s+)?(re-?\s?(enter|type)|repeat|confirm|verify)\s+((the|new)\s+)*"


class Question(Model):
    ask: Pattern = Field(description="What the console asks.")
    answer: Annotated[Typed, BeforeValidator(_not_a_mapping)] = Field(
        description="What to type: '' is Enter alone. It may hold {host}, {port}, {user}, "
        "{password}, {index}, {mode} or {system}."
    )
    during: OneOrMany[Task] = Field(
        default=[Task.ADD, Task.DELETE], min_length=1, description="The dialogues that may ask it."
    )

    @model_validator(mode="after")
    def _can_be_filled_in(self) -> Self:
        if not any(placeholders(self.answer) <= set(_VALUES[task]) for task in self.during):
            offers = (
                f"{task} has {', '.join(f'{{{name}}}' for name in _VALUES[task]) or 'none'}"
                for task in self.during
            )
            raise ValueError(f"the answer has a placeholder without a value: {'; '.join(offers)}")
        return self


class Dialogue(Model):
    list_commands: OneOrMany[Typed] = Field(
        default=["show url", "url list"], description="Tried in turn until a reply is recognised."
    )
    list_empty: Pattern = Field(default=r"\bno\s+urls?\b", description="The line of an empty list.")
    list_ignore: Pattern = Field(
        default=r"url\s+connection\s+list|^\s*show\s+urls?\s*$|^[-=\s]+$",
        description="Headings and rules. Any other line makes the list unknown.",
    )
    entry: Annotated[Pattern, AfterValidator(_entry_pattern)] = Field(
        default=r"\bentry\s*(?P<index>\d+)\s*[-:]\s*(?P<host>[^\s:]+)\s*:\s*(?P<port>\d+)",
        description="One entry, with the groups index, host and port.",
    )
    entry_connected: Pattern = Field(
        default=r"\bstat(e|us)\s*[=:]\s*connected", description="After the port: the link is up."
    )
    entry_temporary: Pattern = Field(
        default=r"\btemp(orary)?\b", description="After the port: the entry is not kept in flash."
    )
    entry_program: Pattern = Field(
        default=r"\b(netlinx|program)\b",
        description="After the port: the master's program added it.",
    )
    edit_command: Typed = Field(default="set url", description="Opens the menu.")
    ask_menu: Pattern = Field(
        default=r"\ba\b.*\badd\b.*\b(exit|leave|quit)\b", description="The menu."
    )
    add_key: Typed = Field(default="A", description="The menu's choice that adds an entry.")
    delete_key: Typed = Field(default="D", description="The menu's choice that deletes an entry.")
    exit_key: Typed = Field(default="", description="The menu's choice that leaves it.")
    ask_host: Pattern = Field(
        default=_ASK + r"(url|ip|address|host\s*name)(\s+(or|ip|url|address|name|host))*\W*$",
        description="Asks for the host.",
    )
    ask_port: Pattern = Field(
        default=_ASK + r"((tcp|ip|url)\s+)?port\b", description="Asks for the port."
    )
    ask_type: Pattern = Field(
        default=r"\benter\s*(for|=)\s*permanent\b",
        description="Asks whether the entry is permanent.",
    )
    permanent_key: Typed = Field(default="", description="The answer for a permanent entry.")
    ask_user: Pattern = Field(
        default=_ASK + r"user(\s*name)?\b", description="Asks for the link's user."
    )
    ask_password: Pattern = Field(
        default=rf"({_ASK}|{_AGAIN})password\b", description="Asks for its password, once or twice."
    )
    ask_index: Pattern = Field(
        default=_ASK + r"((url|entry)\s+)*(index|number)\b",
        description="Asks which entry to delete.",
    )
    system_command: Typed = Field(
        default="set system number", description="The number follows. Sent only if `help` lists it."
    )
    questions: OneOrMany[Question] = Field(
        default=[], description="Further questions, each answered once. They are tried first."
    )
    trial_host: Annotated[Text, AfterValidator(checked_host)] = Field(
        default="127.0.0.254", description="The host of the entry with which `set url` is tried."
    )

    def overridden_by(self, other: "Dialogue") -> "Dialogue":
        return self.model_copy(update={key: getattr(other, key) for key in other.model_fields_set})


def says(pattern: str, line: str) -> re.Match[str] | None:
    return re.search(pattern, line, re.IGNORECASE)
