"""Takes secrets out of text that lonform did not word itself, such as a traceback."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_BYTES_LITERAL = re.compile(r"""\bb(['"])(?:\\.|(?!\1)[^\\\n])*\1?""")
_HEX_SEPARATORS = re.compile(r"^0x|[\s:-]", re.IGNORECASE)


class Concealer:
    def __init__(self) -> None:
        self.secrets: set[str] = set()

    def conceal(self, text: str) -> str:
        """Without any bytes object either: a key that a device holds is not a known secret."""
        text = _BYTES_LITERAL.sub("b'***'", text)
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = re.sub(_spellings(secret), "***", text, flags=re.IGNORECASE)
        return text


_concealers: list[Concealer] = []


@contextmanager
def concealing() -> Iterator[Concealer]:
    """It learns every secret that is fetched while this is open."""
    _concealers.append(concealer := Concealer())
    try:
        yield concealer
    finally:
        _concealers.remove(concealer)


def note_secret(secret: str) -> None:
    for concealer in _concealers:
        concealer.secrets.add(secret.strip())


def _spellings(secret: str) -> str:
    spellings = [re.escape(secret), re.escape(repr(secret)[1:-1])]
    if re.fullmatch(r"([0-9A-Fa-f]{2})+", digits := _HEX_SEPARATORS.sub("", secret)):
        spellings.append("[ :-]?".join(re.findall("..", digits)))
    return "|".join(spellings)
