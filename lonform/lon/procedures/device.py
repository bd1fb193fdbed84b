"""A handle on one device, through which every procedure talks."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from lonform.errors import NotVerified, Refused
from lonform.lon.declared.notation import SubnetNode
from lonform.lon.device.self_identification import Capabilities
from lonform.lon.procedures.access import AUTHENTICATION_BIT, Access, ask_until_answered, exchange
from lonform.lon.procedures.answers import Answers
from lonform.lon.transport.incoming import Incoming
from lonform.lon.transport.peer import Peer, Route, Silent
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.request import ROUTER_ESCAPE, Request
from lonform.lon.wire.structures import DomainRecord, Status
from lonform.lon.wire.tables import KEY_KIND, LONG_KEY, DomainEntry, NodeState, Service

Response = TypeVar("Response")

_ATTEMPTS_OF_ONE_ID = 16  # as many as fit into the device's memory of the ID
# A fresh host-based device ignores its first write, and every retry of it, so that round is short.
_WRITE_ATTEMPTS = (1, 3, 3, 3, 5, 5, 5, 5, 5, 5)
_CONFIRMED_WRITES = 2


@dataclass
class Facts:
    """What has been learnt about a device in this run, to save asking again."""

    status: Status | None = None
    domains: dict[int, DomainEntry | None] = field(default_factory=dict)
    # With their keys, which joining a domain keeps: those of an unused entry guard nothing.
    unused_domains: dict[int, tuple[DomainRecord, bytes]] = field(default_factory=dict, repr=False)
    # How to read a domain entry without its key: by command, from memory, or not at all.
    has_keyless_commands: bool | None = None
    has_domains_in_memory: bool | None = None
    # As they were last read, for the bits in them that lonform does not manage and carries over.
    domain_flags: dict[int, int] = field(default_factory=dict)
    rows: dict[tuple[str, int], bytes] = field(default_factory=dict)  # by table and index
    answers: Answers = field(default_factory=Answers, repr=False)
    capabilities: Capabilities | None = None  # of a host that has the record
    ecs_locked: bool = False  # found out when it first refuses a classic command

    @property
    def has_long_key(self) -> bool:
        return any(flags & KEY_KIND == LONG_KEY for flags in self.domain_flags.values())


@dataclass
class Device:
    neuron_id: bytes
    peer: Peer
    access: Access
    domain_keys: dict[bytes, bytes] = field(repr=False)  # the manifest's, by domain ID
    facts: Facts = field(default_factory=Facts)
    escape: bytes = b""
    store_seconds: float | None = None  # as its type states it
    changed_at: float | None = None  # when its application was last given something to store

    def __post_init__(self) -> None:
        self.access.likely_keys.update(self.domain_keys)

    @property
    def address(self) -> SubnetNode | None:
        return self.peer.address

    @property
    def route(self) -> Route:
        return self.peer.route

    def far_side(self) -> "Device":
        """The other side of the router that this is a side of."""
        return Device(self.neuron_id, self.peer, self.access, {}, escape=ROUTER_ESCAPE)

    async def call(self, request: Request[Response]) -> Response:
        """For a request that is safe to repeat. A write is not read back: `write` does that."""
        if request.writes:
            return request.decode_response(await self._write_until_answered(request.encode()))
        apdu, answers = request.encode(), self.facts.answers
        if (response := answers.recall(apdu)) is None:
            is_open = request.always_open and not self.escape
            key = None if is_open else await self._management_key()
            response, _ = await ask_until_answered(self.peer, self.escape + apdu, key)
            answers.note(request, apdu, response)
        return request.decode_response(response)

    async def request(self, code: int, data: bytes = b"", *, write: bool = False) -> bytes:
        """`call` for a message given by its code. Returns the data of the response."""
        apdu = bytes([code]) + data
        if write:
            response = await self._write_until_answered(apdu)
        else:
            key = await self._management_key()
            response, _ = await ask_until_answered(self.peer, self.escape + apdu, key)
        if response[0] != 0x20 | code & 0x1F:
            raise Refused(f"the device refused message {code:#04x}")
        return response[1:]

    async def command(
        self, command: Request[Any], attempts: int, kind: Kind = Kind.REQUEST
    ) -> bool:
        """One transaction. Returns whether it was answered: unanswered, it may still be done."""
        key = await self._management_key()
        apdu = self.escape + command.encode()
        transaction = await self.peer.exchange(kind, apdu, attempts, key, command.writes)
        if transaction.answer and kind is Kind.REQUEST:
            command.decode_response(transaction.answer.apdu)
        return transaction.answer is not None

    async def write(
        self,
        command: Request[Any],
        holds: Callable[[], Awaitable[bool]],
        failure: str,
        kind: Kind = Kind.REQUEST,
    ) -> None:
        """Send a command that is safe to repeat, until reading back shows that it `holds`."""
        confirmed = 0
        for attempts in _WRITE_ATTEMPTS:
            confirmed += await self.command(command, attempts, kind)
            if await holds():
                return
            if confirmed == _CONFIRMED_WRITES:
                break
        raise NotVerified(failure)

    async def ask(self, apdu: bytes, *, authenticated: bool = False) -> bytes:
        """An application's request, which is carried out at most once, and its response."""
        return await self._deliver(Kind.REQUEST, apdu, authenticated)

    async def send(
        self, apdu: bytes, service: Service = Service.ACKNOWLEDGED, *, authenticated: bool = False
    ) -> None:
        """An application's message, which is delivered at most once."""
        if service is Service.UNACKNOWLEDGED:
            await self.peer.send_unacknowledged(apdu)
        else:
            await self._deliver(Kind.ACKNOWLEDGED, apdu, authenticated)

    def incoming(self) -> AbstractContextManager[asyncio.Queue[Incoming]]:
        """What the device sends to lonform's address while the context is open."""
        return self.peer.incoming()

    def prefer_own_domain(self) -> None:
        """Talk in a domain that the device is in, since its application hears no other."""
        own = {entry.id for entry in self.facts.domains.values() if entry}
        route = next((route for route in self.peer.routes if route.domain_id in own), None)
        if route and not self.escape and self.route.domain_id not in own:
            self.peer.use(route)

    def doubt_key(self) -> None:
        """After a change of state or domain, or a reset, it may demand another key, or none.

        With its authentication bit clear it never demands one, but a download can set that bit.
        """
        status = self.facts.status
        is_loading = status is None or status.state is NodeState.APPLICATIONLESS
        if is_loading or self.escape or self.access.settings & AUTHENTICATION_BIT:
            self.access.forget()

    async def _management_key(self) -> bytes | None:
        await self.access.establish()
        return self.access.key

    async def _write_until_answered(self, apdu: bytes) -> bytes:
        for attempts in _WRITE_ATTEMPTS:
            key = await self._management_key()
            transaction = await self.peer.exchange(
                Kind.REQUEST, self.escape + apdu, attempts, key, write=True
            )
            if transaction.answer:
                return transaction.answer.apdu
        raise Silent(f"it answers Query Status, but not message {apdu[0]:#04x}")

    async def _deliver(self, kind: Kind, apdu: bytes, authenticated: bool) -> bytes:
        key = None
        if authenticated:
            key = await self._management_key() or self.domain_keys.get(self.route.domain_id)
            if key is None:
                raise Refused("the message needs authentication, and its domain has no 'key'")
        transaction = await exchange(self.peer, kind, apdu, _ATTEMPTS_OF_ONE_ID, key)
        if transaction.answer is None:
            raise Silent("its application does not answer")
        return transaction.answer.apdu
