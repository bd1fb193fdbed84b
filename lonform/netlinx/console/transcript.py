"""What was said on one console connection, without its passwords. No I/O but the log."""

import logging
import re
from collections.abc import Collection, Iterable

_log = logging.getLogger(__name__)

HIDDEN = "***"
_SHOWN_PASSWORD = re.compile(r"(pass(?:word)?\s*[=:]\s*)[^\s>-]\S*", re.IGNORECASE)
_MAX_QUOTED_LENGTH = 200


class Transcript:
    def __init__(self, master: str, secrets: Collection[str]) -> None:
        self._master = master
        self._secrets = secrets
        self.lines: list[str] = []

    def redact(self, text: str) -> str:
        for secret in sorted(filter(None, self._secrets), key=len, reverse=True):
            text = text.replace(secret, HIDDEN)
        return _SHOWN_PASSWORD.sub(rf"\1{HIDDEN}", text)

    def quote(self, text: str) -> str:
        return repr(self.redact(text).strip()[:_MAX_QUOTED_LENGTH])

    def heard(self, lines: Iterable[str]) -> None:
        for line in map(self.redact, lines):
            self.lines.append(line)
            if line.strip():
                _log.debug("%s: heard %r", self._master, line)

    def typed(self, prompt: str, text: str) -> None:
        prompt, text = self.redact(prompt), self.redact(text)
        self.lines.append(prompt + text)
        _log.debug("%s: sent %r at %r", self._master, text, prompt)
