"""The two writes that a controller can be given, and what they make of its wiring."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import ClassVar

from lonform.engine.plan import Step
from lonform.linet.observed import parse_dump
from lonform.linet.wiring import Wiring, after_load, after_setting


@dataclass(frozen=True)
class Load:
    action: ClassVar[str] = "load"
    expects: str  # the digest of the configuration that it replaces
    net_file: list[str]


@dataclass(frozen=True)
class SetValue:
    action: ClassVar[str] = "set-value"
    group: int
    value: int
    types: list[list[int]]  # of all groups: a controller has no other identity


Write = Load | SetValue


def to_step(write: Write, device: str, summary: str, changes: Iterable[str]) -> Step:
    name = write.action if isinstance(write, Load) else f"value-{write.group}"
    served = tuple(dict.fromkeys(changes))
    return Step(
        f"{device}/{name}", device, write.action, summary, asdict(write), (), device, served
    )


def from_step(step: Step) -> Write:
    return Load(**step.data) if step.action == Load.action else SetValue(**step.data)


def replay(wiring: Wiring, steps: Iterable[Step]) -> Wiring:
    for write in map(from_step, steps):
        if isinstance(write, Load):
            wiring = after_load(parse_dump(write.net_file))
        else:
            wiring = after_setting(wiring, write.group, write.value)
    return wiring
