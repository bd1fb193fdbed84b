"""Which answer each question of a dialogue gets. No I/O."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from lonform.netlinx.console.terminal import Credentials, Reply, Terminal
from lonform.netlinx.dialogue import Dialogue, Task, filled_in, placeholders, says


@dataclass(frozen=True, eq=False)
class Cue:
    """A question that may come, and its answer. Each is used once, so that no dialogue loops."""

    ask: str
    answer: str = field(repr=False)
    is_password: bool = False


def cue_for(reply: Reply, cues: Iterable[Cue]) -> Cue | None:
    """The first that matches, where the fullest wording of the question counts most."""
    cues = list(cues)
    return next((cue for words in reply.wordings for cue in cues if says(cue.ask, words)), None)


def described(dialogue: Dialogue, task: Task, values: Mapping[str, str]) -> list[Cue]:
    """Those of the manifest's `questions` that belong to the task, and that the values fill in."""
    return [
        Cue(each.ask, filled_in(each.answer, values), "password" in placeholders(each.answer))
        for each in dialogue.questions
        if task in each.during and placeholders(each.answer) <= values.keys()
    ]


def values_to_add(host: str, port: int, login: Credentials | None) -> dict[str, str]:
    user, password = (login.user, login.password) if login else ("", "")
    return {"host": host, "port": str(port), "user": user, "password": password}


def assumed_to_add(dialogue: Dialogue, values: Mapping[str, str]) -> list[Cue]:
    return [
        Cue(dialogue.ask_password, values["password"], is_password=True),
        Cue(dialogue.ask_password, values["password"], is_password=True),  # to confirm it
        Cue(dialogue.ask_user, values["user"]),
        Cue(dialogue.ask_type, dialogue.permanent_key),
        Cue(dialogue.ask_port, values["port"]),
        Cue(dialogue.ask_host, values["host"]),
    ]


def take_cue(terminal: Terminal, reply: Reply, cues: list[Cue]) -> Cue:
    """Takes the question's cue out of the list. Raises if it has none."""
    cue = cue_for(reply, cues)
    if cue is None:
        raise terminal.unexpected(reply)
    cues.remove(cue)
    return cue
