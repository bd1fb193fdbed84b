"""The dialogue of `set url`: its menu, and the questions that add or delete an entry."""

from collections.abc import Iterable
from contextlib import suppress

from lonform.errors import Malformed
from lonform.netlinx.console import replies
from lonform.netlinx.console.cues import (
    Cue,
    assumed_to_add,
    cue_for,
    described,
    take_cue,
    values_to_add,
)
from lonform.netlinx.console.terminal import Credentials, Reply, Terminal
from lonform.netlinx.dialogue import Dialogue, Task
from lonform.netlinx.hosts import ICSP_PORT
from lonform.netlinx.observed import Entry

_MAX_ABANDONED_QUESTIONS = 16


class UrlMenu:
    def __init__(self, terminal: Terminal, dialogue: Dialogue) -> None:
        self._terminal, self._dialogue = terminal, dialogue
        self._leave = Cue(dialogue.ask_menu, dialogue.exit_key)

    async def add(self, host: str, port: int, login: Credentials | None) -> bool:
        """Returns whether the master asked for a password."""
        dialogue, values = self._dialogue, values_to_add(host, port, login)
        await self._open(Task.ADD)
        used = await self._converse(
            dialogue.add_key,
            described(dialogue, Task.ADD, values),
            assumed_to_add(dialogue, values),
        )
        return any(cue.is_password for cue in used)

    async def delete(self, entry: Entry) -> None:
        dialogue = self._dialogue
        menu = await self._open(Task.DELETE)
        # Indexes shift, so the one just read must still name this entry in the menu's list.
        with suppress(replies.UnrecognisedList):
            if not replies.may_list(menu.lines, entry, dialogue):
                await self._terminal.answer(dialogue.exit_key)
                raise Malformed("the URL list changed while it was being edited")
        values = {"index": str(entry.index), "host": entry.host, "port": str(entry.port)}
        await self._converse(
            dialogue.delete_key,
            described(dialogue, Task.DELETE, values),
            [Cue(dialogue.ask_index, values["index"])],
        )

    async def look(self) -> None:
        """Opens the menu and leaves it."""
        await self._open(Task.ADD)
        reply = await self._terminal.answer(self._dialogue.exit_key)
        cues = described(self._dialogue, Task.ADD, {})
        while reply.question is not None:
            reply = await self._answer(reply, cues)

    async def look_at_first_question(self) -> None:
        """Asks to add an entry, and stops before it has a host. The caller must hang up."""
        await self._open(Task.ADD)
        await self._terminal.answer(self._dialogue.add_key)

    async def abandon(self, reply: Reply) -> Reply:
        """A run that was killed leaves a program port at a question, and Enter is the way out."""
        dialogue = self._dialogue
        asks = [cue.ask for cue in assumed_to_add(dialogue, values_to_add("", ICSP_PORT, None))]
        asks += [dialogue.ask_index, *(each.ask for each in dialogue.questions)]
        cues = [self._leave, *(Cue(ask, "") for ask in asks)]
        for _ in range(_MAX_ABANDONED_QUESTIONS):
            if reply.asks_for_login or not (cue := cue_for(reply, cues)):
                break
            reply = await self._terminal.answer(cue.answer)
        return reply

    async def _open(self, task: Task) -> Reply:
        """Before the menu, only fixed answers are given: nothing that could make an entry."""
        command, cues = self._dialogue.edit_command, described(self._dialogue, task, {})
        reply = await self._terminal.answer(command)
        while not cue_for(reply, [self._leave]):
            if reply.question is None:
                raise Malformed(f"'{command}' opened no menu")
            reply = await self._answer(reply, cues)
        return reply

    async def _converse(self, choice: str, own: list[Cue], assumed: Iterable[Cue]) -> list[Cue]:
        """From the menu back to the main prompt. Returns the cues that were used."""
        cues, used = [self._leave, *own, *assumed], []
        reply = await self._terminal.answer(choice)
        while cue := cue_for(reply, cues):
            used.append(cue)
            reply = await self._answer(reply, cues)
            if cue is self._leave:
                cues = [each for each in cues if each in own]
        if reply.question is not None:
            raise self._terminal.unexpected(reply)
        return used

    async def _answer(self, reply: Reply, cues: list[Cue]) -> Reply:
        cue = take_cue(self._terminal, reply, cues)
        return await self._terminal.answer(cue.answer, cue.is_password)
