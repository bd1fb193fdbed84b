"""What a device has said of its tables and its description, for the read after an apply.

That read goes the same way as any other, and is given the earlier answer wherever no step can have
changed it. Status, settings, domains and properties are always asked anew.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from lonform.lon.wire import ecs, expanded
from lonform.lon.wire.management import Memory, QueryAddress, QueryNvConfig, QuerySnvt, ReadMemory
from lonform.lon.wire.request import Request, failure_code

_LASTING = {
    QueryAddress,
    QueryNvConfig,
    QuerySnvt,
    expanded.QueryExpandedNv,
    expanded.QueryExpandedAlias,
    ecs.QueryCapabilities,
    ecs.QueryNodeText,
    ecs.QueryNvDescriptor,
    ecs.QueryNvName,
    ecs.QueryNvText,
}


class Answers:
    """Outside its two contexts it neither keeps nor gives any, so a write's read-back is real."""

    def __init__(self) -> None:
        self._responses: dict[bytes, bytes] = {}  # by the request
        self._is_recording = self._is_recalling = False

    @contextmanager
    def recording(self) -> Iterator[None]:
        self._responses, self._is_recording = {}, True
        try:
            yield
        finally:
            self._is_recording = False

    @contextmanager
    def recalling(self) -> Iterator[None]:
        """Nothing is added meanwhile: a read that another tool disturbs is repeated."""
        self._is_recalling = True
        try:
            yield
        finally:
            self._is_recalling = False

    def recall(self, apdu: bytes) -> bytes | None:
        return self._responses.get(apdu) if self._is_recalling else None

    def note(self, request: Request[Any], apdu: bytes, response: bytes) -> None:
        if self._is_recording and _is_lasting(request):
            self._responses[apdu] = response

    def forget(self, requests: Iterable[Request[Any]] | None = None) -> None:
        """The answers to these, or else all."""
        if requests is None:
            self._responses.clear()
        for request in requests or ():
            self._responses.pop(request.encode(), None)

    def forget_enumerated(self, resource: ecs.Resource, index: int) -> None:
        """The steps of an enumeration that gave this entry, or passed over it."""
        prefix, slot = ecs.EnumerateResource(resource).encode(), index.to_bytes(2)
        for apdu in [apdu for apdu in self._responses if apdu.startswith(prefix)]:
            response = self._responses[apdu]
            is_end = response[:1] == failure_code(apdu[0])
            if apdu[len(prefix) :] <= slot and (is_end or slot <= response[1:3]):
                del self._responses[apdu]


def _is_lasting(request: Request[Any]) -> bool:
    if isinstance(request, ReadMemory):
        return request.memory in (Memory.READ_ONLY, Memory.ABSOLUTE)
    if isinstance(request, ecs.EnumerateResource):
        return request.resource != ecs.Resource.DOMAIN
    return type(request) in _LASTING
