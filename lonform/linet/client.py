"""One controller, over whichever of its links a job needs."""

import logging
from collections.abc import Callable, Mapping

from lonform.errors import Malformed, Unreachable
from lonform.linet.console import Console
from lonform.linet.links import Links, Port
from lonform.linet.model import ControllerModel
from lonform.linet.status import Status, decode_response, encode_request

_log = logging.getLogger(__name__)

UDP_ATTEMPTS = 3


class Client:
    def __init__(self, model: ControllerModel, links: Links, log: Callable[[str], None]) -> None:
        self.model = model
        self.links = links
        self.log = log
        self._port: Port | None = None
        self._console: Console | None = None
        self._types: Mapping[int, int] = {}  # a request repeats the types last read

    async def console(self) -> Console:
        """The serial line, opened at its first use."""
        if self._console is None:
            self._port = await self.links.open_port()
            self._console = Console(self._port, self.model, self.log)
        return self._console

    async def close(self) -> None:
        port, self._port, self._console = self._port, None, None
        if port:
            await port.close()

    async def status(self) -> Status:
        """Read every group over UDP. A busy controller drops requests, so this one is repeated."""
        cause = "no answer came"
        for _ in range(UDP_ATTEMPTS):
            try:
                status = await self._exchange({})
            except Malformed as error:
                cause = error.message
                continue
            if status is not None:
                self._types = status.types
                return status
        raise Unreachable(
            f"no status from {self.model.udp} in {UDP_ATTEMPTS} attempts: {cause}",
            "A controller may not answer across a router. Software before 6.1 answers to its own "
            "port number: set 'udp_local_port' to that.",
        )

    async def send_value(self, group: int, value: int) -> bool:
        """Send one UDP write, once, and say whether it was answered."""
        try:
            return await self._exchange({group: value}) is not None
        except Malformed:
            return False

    async def _exchange(self, writes: Mapping[int, int]) -> Status | None:
        """None for silence. Raises Malformed."""
        _log.debug("%s: sent  a status request, writes by group: %s", self.model.udp, writes)
        answer = await self.links.exchange(encode_request(self._types, writes))
        if answer is None:
            _log.info("%s: no answer", self.model.udp)
            return None
        try:
            status = decode_response(answer)
        except Malformed as error:
            _log.info("%s: %s", self.model.udp, error)
            raise
        _log.debug("%s: heard by group: types %s, values %s", self.model.udp, *status)
        return status
