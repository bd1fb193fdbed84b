"""Every plan is replayed through the verifier, write by write, before anything is sent."""

from collections.abc import Callable, Collection, Iterable, Mapping

from lonform.engine.plan import Step
from lonform.errors import LonformError
from lonform.lon.binder.problem import NvRef
from lonform.lon.verifier.tables import Network, Pair
from lonform.lon.wire.tables import Tables


def prove(
    network: Network,
    states: Iterable[tuple[Step, str, Tables | None]],
    allowed: Collection[Pair],
    label: Callable[[NvRef], str],
) -> set[Pair]:
    """Take the network through the states, and give its connections at the end."""
    for step, name, tables in states:
        for output, target in network.replace(name, tables):
            if (output, target) not in allowed:
                raise LonformError(
                    f"no safe plan: at '{step.summary}' on {step.device}, {label(output)} would "
                    f"reach {label(target)}, which nothing declares. Nothing was written",
                    "If either is listed under 'keep', declare that connection or stop keeping it.",
                )
    return network.connections()


def require(
    pairs: Iterable[Pair], reached: Collection[Pair], label: Callable[[NvRef], str]
) -> None:
    for output, target in pairs:
        if (output, target) not in reached:
            raise LonformError(
                f"no safe plan: afterwards {label(output)} would not reach {label(target)}. "
                "Nothing was written",
                "This is a fault in lonform: please report it with a snapshot.",
            )


def in_service(tables: Mapping[str, Tables | None]) -> Network:
    return Network({name: each for name, each in tables.items() if each is not None})
