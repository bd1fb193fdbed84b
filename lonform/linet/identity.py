"""Which of today's controllers a backup holds.

A controller has no identity of its own, so its name and its links stand in for one.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from lonform.linet.model import ControllerModel
from lonform.linet.observed import Reading


class Pairing(NamedTuple):
    saved_names: dict[str, str]  # by the name in the manifest
    doubtful: dict[str, list[str]]  # likewise: all that it may be, where name and port disagree


def pair_up(saved: Mapping[str, Reading], declared: Mapping[str, ControllerModel]) -> Pairing:
    """A UDP address settles it. Serial ports change places too easily to overrule a name."""

    def has_same_address(today: str, then: str) -> bool:
        return _same(declared[today].udp, saved[then].udp)

    def has_same_name_or_port(today: str, then: str) -> bool:
        serial = declared[today].serial
        return today == then or _same(serial and serial.port, saved[then].serial_port)

    names: dict[str, str] = {}
    tests: list[Callable[[str, str], bool]] = [has_same_address, has_same_name_or_port]
    for is_alike in tests:
        pairs = [
            (today, then)
            for today in sorted(declared.keys() - names.keys())
            for then in sorted(saved.keys() - set(names.values()))
            if is_alike(today, then)
        ]
        todays, thens = (Counter(pair[side] for pair in pairs) for side in (0, 1))
        names |= {today: then for today, then in pairs if todays[today] == thens[then] == 1}
    doubtful: dict[str, list[str]] = {}
    for today, then in pairs:
        if today not in names:
            doubtful.setdefault(today, []).append(then)
    return Pairing(names, doubtful)


def _same(link: object, saved: str | None) -> bool:
    return bool(link and saved) and str(link).lower() == str(saved).lower()
