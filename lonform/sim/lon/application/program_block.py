"""A simulated Program block: the states and commands of profile 410, and its rules for a tool."""

from collections.abc import Callable, Collection
from hashlib import sha256

from lonform.engine.plan import JsonObject
from lonform.lon.device.program_profile import (
    NO_ERROR,
    STAMP_LENGTH,
    Command,
    State,
    Status,
    halts,
)
from lonform.lon.state.programs import Holding
from lonform.sim.lon.application.program_file import Program, interpret
from lonform.sim.lon.application.program_memory import BlockMemory
from lonform.sim.lon.clock import Timer

_RUN_AND_HALT = {Command.RUN, Command.HALT}
_LOAD_AND_UNLOAD = {Command.LOAD, Command.UNLOAD}
_FIRST_SCAN_SECONDS = 0.2  # after which a faulty program fails


class ProgramBlock:
    """All of its state is non-volatile. What a tool does against the rules is in `violations`."""

    def __init__(self, memory: BlockMemory, commands: Collection[Command]) -> None:
        self.memory = memory
        self.commands = frozenset(commands)
        self.load_seconds = 0.1
        self.status = Status(State.NO_PROGRAM)
        self.program = Program()
        self.has_run = False
        self.steps = 0
        self.violations: list[str] = []
        self._slot = memory.selected
        self._labels: dict[str, tuple[str, str]] = {}  # of the files that it has met, by digest
        self._pending = self._ticker = Timer(None)

    def support(self, commands: Collection[Command]) -> None:
        """Raises ValueError for a set of commands that the profile forbids."""
        wanted = set(commands)
        if wanted and not wanted >= _RUN_AND_HALT:
            raise ValueError("a block with any command has both run and halt")
        if len(wanted & _LOAD_AND_UNLOAD) == 1:
            raise ValueError("a block has both load and unload, or neither")
        self.commands = frozenset(wanted)

    @property
    def state(self) -> State:
        return self.status.state

    def on_request(self, code: int) -> bool:
        """False is invalid_request."""
        if code not in self.commands:
            return False
        command = Command(code)
        self.memory.log_command(command, self.program.name)
        actions: dict[Command, Callable[[], None]] = {
            Command.LOAD: self._on_load,
            Command.RUN: self._on_run,
            Command.HALT: self._halt,
            Command.RESTART: self._on_restart,
            Command.UNLOAD: self._on_unload,
            Command.STEP: self._on_step,
        }
        actions[command]()
        return True

    def may_write(self, file: int) -> bool:
        is_in_use = self.state is not State.NO_PROGRAM and file == self.memory.file_of(self._slot)
        if is_in_use and Command.LOAD in self.commands:
            self.violations.append("the program's file was written before it was unloaded")
            return False
        return True

    def on_file_written(self, file: int) -> None:
        if Command.LOAD not in self.commands and file == self.memory.file_of(self._slot):
            self._begin_load()

    def on_properties_changed(self) -> None:
        if self.memory.selected == self._slot:
            return
        self._slot = self.memory.selected
        if Command.LOAD not in self.commands:
            self._begin_load()
        elif self.state is not State.NO_PROGRAM:
            self.violations.append("another program was selected before this one was unloaded")
            self._halt()
            self._enter(State.UNLOADING)
            self._begin_load()

    def fail(self, error: int) -> None:
        self.status = self.status._replace(error=error, error_stamp=self.memory.now())
        self.memory.log_error(error)
        if halts(error):
            self._halt()
        self.memory.publish(self.status)

    def stop(self) -> None:
        """As when the power fails."""
        self._pending.cancel()
        self._ticker.cancel()

    def resume(self) -> None:
        """A program that was running runs on, and so does its runtime."""
        self.stop()
        self.memory.publish(self.status)
        if self.state is State.RUNNING:
            self._ticker = self.memory.later(1, self._tick)
        elif self.state is State.LOADING:
            self._pending = self.memory.later(self.load_seconds, self._finish_load)
        elif self.state is State.UNLOADING:
            self._finish_unload()

    def copy(self, holding: Holding) -> None:
        self.memory.copy(holding)
        self._slot, self.has_run = holding.slot, holding.has_run
        self.program = Program(holding.name, holding.revision or Program().revision)
        self._labels[_digest(holding.content)] = self.program[:2]
        self.status = Status(holding.state, int(holding.has_run), holding.fault)
        self.memory.show(self.program)
        self.resume()

    def dump(self) -> JsonObject:
        return {
            "commands": sorted(map(int, self.commands)),
            "status": self.status.encode().hex(),
            "program": list(self.program),
            "has_run": self.has_run,
            "labels": {digest: list(label) for digest, label in self._labels.items()},
            "logged": self.memory.dump(),
        }

    def load(self, state: JsonObject) -> None:
        self.support([Command(code) for code in state["commands"]])
        status = bytes.fromhex(state["status"])
        if len(status) != len(self.status.encode()):
            raise ValueError("a program's status has the wrong size")
        name, revision, source, error = state["program"]
        self.status, self.has_run = Status.decode(status), bool(state["has_run"])
        self.program = Program(str(name), str(revision), str(source), int(error))
        self._labels = {key: (str(a), str(b)) for key, (a, b) in state["labels"].items()}
        self._slot = self.memory.selected
        self.memory.load(state["logged"])
        self.resume()

    def _on_load(self) -> None:
        if self.state is State.NO_PROGRAM:
            self._begin_load()
        else:
            self.violations.append("a program was loaded before the last one was unloaded")

    def _on_run(self) -> None:
        if not self.state.is_loaded:
            self.violations.append("a program was run before it was loaded")
        elif self.state is not State.RUNNING and not self.status.fault:
            self._start()

    def _on_restart(self) -> None:
        if self.state.is_loaded and self.has_run:
            self.status = Status(self.state)
            self.has_run = False
            self._start()
        else:
            self.violations.append("a program was restarted before it had run")

    def _on_unload(self) -> None:
        if self.state.is_loaded or self.state is State.LOADING:
            self._halt()
            self._enter(State.UNLOADING)
            self._pending = self.memory.later(self.load_seconds, self._finish_unload)

    def _on_step(self) -> None:
        if self.state in (State.IDLE, State.HALTED) and not self.status.fault:
            self.steps, self.has_run = self.steps + 1, True
            self._enter(State.HALTED)

    def _start(self) -> None:
        is_from_the_top, self.has_run = not self.has_run, True
        self._enter(State.RUNNING)
        self._ticker = self.memory.later(1, self._tick)
        error = self.program.error
        if error != NO_ERROR and (is_from_the_top or halts(error)):
            self._pending = self.memory.later(_FIRST_SCAN_SECONDS, lambda: self.fail(error))

    def _halt(self) -> None:
        if self.state is State.RUNNING:
            self._enter(State.HALTED)

    def _tick(self) -> None:
        if self.memory.node.online:
            self.status = self.status._replace(runtime=(self.status.runtime or 0) + 1)
            self.memory.publish(self.status, quietly=True)
        self._ticker = self.memory.later(1, self._tick)

    def _begin_load(self) -> None:
        self.status = self.status._replace(error=NO_ERROR, error_stamp=bytes(STAMP_LENGTH))
        self._enter(State.LOADING)
        self._pending = self.memory.later(self.load_seconds, self._finish_load)

    def _finish_load(self) -> None:
        content = self.memory.content(self._slot).rstrip(b"\0")
        if label := self.memory.node.network.program_labels.get(content):
            self._labels[_digest(content)] = label
        program = interpret(content, self._labels.get(_digest(content)))
        if program.fails_to_load:
            self._finish_unload()
            self.fail(program.error)
            return
        self.program, self.has_run = program, False
        self.memory.show(program)
        self.status = self.status._replace(runtime=0)
        self._enter(State.IDLE)
        if Command.RUN not in self.commands:
            self._start()

    def _finish_unload(self) -> None:
        self.program, self.has_run = Program(), False
        self.memory.show(self.program)
        self._enter(State.NO_PROGRAM)

    def _enter(self, state: State) -> None:
        self.stop()
        if state is not self.state:
            self.memory.log_state(state)
        self.status = self.status._replace(state=state)
        self.memory.publish(self.status)


def _digest(content: bytes) -> str:
    return sha256(content.rstrip(b"\0")).hexdigest()
