"""No key and no channel's secret is in what a command prints or stores."""

import os
from pathlib import Path

from tests.histories.judge import Breach

_DEVICES = "devices.json"  # the simulated devices' own memory
_PIECE = 12  # hex digits: half of a 96-bit key gives much away too


class Secrecy:
    """It remembers each secret of a history, since devices keep one after the manifest drops it."""

    def __init__(self, folder):
        self._folder, self._pieces, self._searched = folder, set(), {}

    def breaches(self, design, run):
        for secret in design.environment.values():
            self._pieces |= {secret[:_PIECE].lower(), secret[-_PIECE:].lower()}
        if not self._pieces:
            return []
        contents = {"the output": (run.out + run.err).encode()} | dict(self._new_files())
        return [Breach("a secret is shown", name) for name, c in contents.items() if self._is_in(c)]

    def _new_files(self):
        for folder, _, names in os.walk(self._folder):
            for path in (Path(folder, name) for name in names if name != _DEVICES):
                status = path.stat()
                if self._searched.get(path) != (version := (status.st_mtime_ns, status.st_size)):
                    self._searched[path] = version
                    yield path.relative_to(self._folder).as_posix(), path.read_bytes()

    def _is_in(self, content):
        text = content.lower().translate(None, b" :-")
        return any(bytes.fromhex(p) in content or p.encode() in text for p in self._pieces)
