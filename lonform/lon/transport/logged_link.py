"""Logs a link's frames by name and with their fields, without their secrets."""

import logging

from lonform.errors import Malformed
from lonform.lon.transport.link import Link
from lonform.lon.transport.secrecy import Secrecy, zeroed
from lonform.lon.transport.tapped_link import TappedLink
from lonform.lon.wire.frames import AUTHENTICATION_KINDS, Destination, Kind, Unicast, decode_frame
from lonform.lon.wire.wording import describe_header, describe_message, describe_response

_log = logging.getLogger(__name__)


def with_logging(link: Link) -> Link:
    """The link itself while nobody listens, so that a frame then costs nothing more."""
    return LoggedLink(link) if _log.isEnabledFor(logging.DEBUG) else link


class LoggedLink(TappedLink):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._secrecy = Secrecy()
        # The last request under each transaction ID: by its destination, and under None to anyone.
        self._requests: dict[tuple[Unicast, int, Destination | None], bytes] = {}

    def observe(self, data: bytes, outgoing: bool) -> None:
        _log.debug("%s %s", "sent " if outgoing else "heard", self._describe(data, outgoing))

    def _describe(self, data: bytes, outgoing: bool) -> str:
        try:
            frame = decode_frame(data)
        except Malformed as error:
            return f"{len(data)} bytes: {error}"  # there is no telling where a key is in them
        secret = self._secrecy.secret_part(frame, outgoing)
        frame = zeroed(frame, secret)
        header = describe_header(frame)
        if not frame.apdu or frame.kind in AUTHENTICATION_KINDS:
            return header
        if frame.kind is Kind.RESPONSE:
            request = b""
            if isinstance(asker := frame.destination, Unicast):
                request = self._requests.get((asker, frame.transaction, frame.source), b"")
                request = request or self._requests.get((asker, frame.transaction, None), b"")
            return f"{header}: {describe_response(frame.apdu, request, len(secret))}"
        if outgoing and frame.kind is Kind.REQUEST:
            self._remember(frame.source, frame.transaction, frame.destination, frame.apdu)
        return f"{header}: {describe_message(frame.apdu, len(secret))}"

    def _remember(self, asker: Unicast, number: int, to: Destination, apdu: bytes) -> None:
        if isinstance(to, Unicast):
            self._requests[asker, number, to] = apdu
            return
        # A request by Neuron ID has its transaction ID to itself.
        self._requests = {k: v for k, v in self._requests.items() if k[:2] != (asker, number)}
        self._requests[asker, number, None] = apdu
