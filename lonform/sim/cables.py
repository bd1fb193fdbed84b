"""The devices whose cable `lonform sim` can pull, and how a word on the command line finds one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from lonform.errors import LonformError, did_you_mean


@dataclass(frozen=True)
class Cable:
    address: str  # such as lon.node.lamp-1
    name: str
    is_plugged: bool
    set_plugged: Callable[[bool], None]
    neuron_ids: tuple[bytes, ...] = ()
    former_words: tuple[str, ...] = ()  # the name and address that the manifest has given away


@runtime_checkable
class HasCables(Protocol):
    """A simulation whose devices can be unplugged. Its `dump()` remembers which are."""

    def cables(self) -> list[Cable]:
        """One for each device, declared or not."""


def find_cable(cables: Sequence[Cable], word: str) -> Cable | None:
    """By address, name, Neuron ID or former name, in that order."""
    neuron_id = _neuron_id_in(word)
    for matches in (
        [cable for cable in cables if word in (cable.address, cable.name)],
        [cable for cable in cables if neuron_id in cable.neuron_ids],
        [cable for cable in cables if word in cable.former_words],
    ):
        if len(matches) > 1:
            choices = " or ".join(cable.address for cable in matches)
            raise LonformError(f"'{word}' names several simulated devices", f"Say {choices}.")
        if matches:
            return matches[0]
    return None


def unknown_device(cables: Sequence[Cable], word: str) -> LonformError:
    known = [
        each
        for cable in cables
        for each in (cable.address, cable.name, *(i.hex().upper() for i in cable.neuron_ids))
    ]
    return LonformError(
        f"there is no simulated device '{word}'",
        did_you_mean(word, known)
        or "Give the name or the Neuron ID of a node, a router, a controller or a master.",
    )


def _neuron_id_in(word: str) -> bytes | None:
    digits = word.removeprefix("lon.device.").replace(":", "").replace("-", "")
    try:
        return bytes.fromhex(digits)
    except ValueError:
        return None
