"""Simulated service buttons that were pressed while nothing was served, kept until heard."""

import time
from contextlib import suppress
from pathlib import Path

from lonform.files import write_atomically

_LOOK_EVERY = 0.05


class RememberedPress:
    """Each has a file of its own, so that a run can wait for it without the workspace's lock."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def store(self, neuron_id: bytes) -> None:
        numbers = (int(path.suffix[1:]) for path in self._paths() if path.suffix[1:].isdecimal())
        name = f"pressed.{max(numbers, default=0) + 1:06}"
        write_atomically(self._folder / name, neuron_id.hex())

    def take(self, seconds: float = 0) -> list[bytes]:
        """The Neuron IDs in the order of their presses, waiting that long in real time for one."""
        deadline, pressed = time.monotonic() + seconds, []
        while True:
            for path in self._paths():
                with suppress(OSError, ValueError):
                    text = path.read_bytes()
                    path.unlink()
                    pressed.append(bytes.fromhex(text.decode()))
            if pressed or time.monotonic() >= deadline:
                return pressed
            time.sleep(_LOOK_EVERY)

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("pressed*"))
