"""The boundary between lonform and a LON channel, real or simulated."""

from collections.abc import Callable
from typing import Protocol


class Link(Protocol):
    """Carries whole layer 2 frames, without their CRC, and may lose or repeat them."""

    @property
    def repeats_within(self) -> float:
        """The seconds by which a frame, or a copy of it, can arrive later than it should."""

    def send(self, frame: bytes) -> None:
        """Queue a frame. Raises Unreachable once the link itself is gone."""

    def listen(self, receive: Callable[[bytes], None]) -> None:
        """Name the function that gets each frame heard from now on."""

    async def announce_changes(self) -> None:
        """Make addresses and groups that were just written take effect on the channel."""
