"""What the frames on the channel show of who else is there."""

from collections import deque

from lonform.lon.declared.notation import SubnetNode
from lonform.lon.wire.frames import Frame, Unicast, unicast

_ECHOES_EXPECTED = 512  # an interface or a relay may hand lonform's own frames back
_MOST_ADDRESSES = 65_536


class Overheard:
    def __init__(self) -> None:
        self._senders: set[tuple[bytes, Unicast]] = set()
        self._addressees: set[tuple[bytes, Unicast]] = set()
        self._own_sources: set[tuple[bytes, Unicast]] = set()
        self._own_frames: deque[bytes] = deque(maxlen=_ECHOES_EXPECTED)

    def note_sent(self, frame: Frame, data: bytes) -> None:
        self._own_sources.add((frame.domain, frame.source))
        self._own_frames.append(data[1:])  # the first byte is the link's, and may change

    def note_heard(self, frame: Frame, data: bytes) -> bool:
        """Returns False for an echo of a frame that lonform sent."""
        sender = frame.domain, frame.source
        is_own_source = sender in self._own_sources
        if is_own_source and data[1:] in self._own_frames:
            return False
        if is_own_source or len(self._senders) < _MOST_ADDRESSES:
            self._senders.add(sender)
        if isinstance(frame.destination, Unicast) and len(self._addressees) < _MOST_ADDRESSES:
            self._addressees.add((frame.domain, frame.destination))
        return True

    def has_sent(self, domain_id: bytes, address: SubnetNode) -> bool:
        """Whether somebody other than lonform has sent from this address."""
        return (domain_id, unicast(*address)) in self._senders

    def is_in_use(self, domain_id: bytes, address: SubnetNode) -> bool:
        """Whether a frame came from this address, or went to it."""
        place = domain_id, unicast(*address)
        return place in self._senders or place in self._addressees

    def senders(self, domain_id: bytes) -> set[SubnetNode]:
        sources = (source for domain, source in self._senders if domain == domain_id)
        return {SubnetNode(each.subnet, each.node) for each in sources if each.subnet and each.node}

    def domains(self) -> set[bytes]:
        """Those in which a configured device or a router has sent."""
        return {domain for domain, source in self._senders if source.subnet}
