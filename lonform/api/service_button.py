"""A simulated service button that was pressed while nothing was served, kept until it is heard."""

import time
from contextlib import suppress
from pathlib import Path

from lonform.files import write_atomically

_LOOK_EVERY = 0.05


class RememberedPress:
    """It has a file of its own, so that a run can wait for it without the workspace's lock."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "pressed"

    def store(self, neuron_id: bytes) -> None:
        write_atomically(self.path, neuron_id.hex())

    def take(self, seconds: float = 0) -> bytes | None:
        """The Neuron ID of the last press, waiting that long in real time for one."""
        deadline = time.monotonic() + seconds
        while True:
            with suppress(OSError, ValueError):
                text = self.path.read_bytes()
                self.path.unlink()
                return bytes.fromhex(text.decode())
            if time.monotonic() >= deadline:
                return None
            time.sleep(_LOOK_EVERY)
