"""A link that shows each frame to an observer on its way."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from lonform.lon.transport.link import Link


class TappedLink(ABC):
    def __init__(self, link: Link) -> None:
        self._link = link

    @abstractmethod
    def observe(self, data: bytes, outgoing: bool) -> None:
        """Gets each frame before it is sent or passed on."""

    @property
    def repeats_within(self) -> float:
        return self._link.repeats_within

    def send(self, frame: bytes) -> None:
        self.observe(frame, outgoing=True)
        self._link.send(frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        def observe_and_receive(frame: bytes) -> None:
            self.observe(frame, outgoing=False)
            receive(frame)

        self._link.listen(observe_and_receive)

    async def announce_changes(self) -> None:
        await self._link.announce_changes()
