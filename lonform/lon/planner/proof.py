"""Every plan is replayed through the verifier, write by write, before anything is sent."""

from collections.abc import Callable, Collection, Iterable, Mapping

import networkx as nx

from lonform.engine.plan import Step
from lonform.errors import LonformError
from lonform.lon.binder.problem import Pin
from lonform.lon.verifier import Network
from lonform.lon.wire.tables import Tables

Pair = tuple[Pin, Pin]


def connection_graph(network: Network) -> "nx.DiGraph[Pin]":
    """From each output to every input that gets its value, sent or polled."""
    graph: nx.DiGraph[Pin] = nx.DiGraph()
    graph.add_edges_from(sorted(network.deliveries() | network.polls()))
    return graph


def prove(
    network: Network,
    states: Iterable[tuple[Step, str, Tables | None]],
    allowed: Collection[Pair],
    label: Callable[[Pin], str],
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
    return network.deliveries() | network.polls()


def require(pairs: Iterable[Pair], reached: Collection[Pair], label: Callable[[Pin], str]) -> None:
    for output, target in pairs:
        if (output, target) not in reached:
            raise LonformError(
                f"no safe plan: afterwards {label(output)} would not reach {label(target)}. "
                "Nothing was written",
                "This is a fault in lonform: please report it with a snapshot.",
            )


def in_service(tables: Mapping[str, Tables | None]) -> Network:
    return Network({name: each for name, each in tables.items() if each is not None})
