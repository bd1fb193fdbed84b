"""Where a node's application meets its protocol stack."""

from enum import Enum, auto

from lonform.engine.plan import JsonObject
from lonform.lon.wire.application import ApplicationMessage
from lonform.sim.lon.core import Arrival, NodeCore


class Event(Enum):
    START = auto()  # factory-fresh, or just downloaded
    RESET = auto()  # also when the power returns
    POWER_LOST = auto()
    ONLINE = auto()
    OFFLINE = auto()
    WINK = auto()


class Application:
    """An application that does nothing. Subclasses override what they need."""

    node: NodeCore

    def on_event(self, event: Event) -> None:
        pass

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        """An input has stored a value while the node is on-line."""

    def on_message(
        self, message: ApplicationMessage, arrival: Arrival
    ) -> ApplicationMessage | None:
        """Returns the response, if the message is a request."""
        return None

    def read_memory(self, address: int, count: int) -> bytes | None:
        """None unless all of it lies in the application's own memory."""
        return None

    def write_memory(self, address: int, data: bytes) -> bool:
        return False

    def tamper(self) -> str | None:
        """Change a setting, if there is one, and say which."""
        return None

    def copy_snapshot(self, observed: JsonObject) -> None:
        pass

    def dump(self) -> JsonObject:
        return {}

    def load(self, state: JsonObject) -> None:
        pass
