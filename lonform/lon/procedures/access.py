"""Finds out whether a device demands authentication, and which key it takes."""

from collections.abc import Sequence

from lonform.errors import Refused
from lonform.lon.declared.site import Site
from lonform.lon.state.observed import WRONG_KEY
from lonform.lon.transport.client import Transaction
from lonform.lon.transport.peer import Peer, Route, Silent, source_address
from lonform.lon.wire.frames import Frame, Kind
from lonform.lon.wire.management import Memory, ReadMemory
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET

AUTHENTICATION_BIT = 0x08
_ATTEMPTS = 8
_ROUNDS = 4
_SIMILAR_BITS, _MORE_CHALLENGES = 3, 3
# Only authentication can make a device refuse this, and the answer says whether it is switched on.
_PROBE = ReadMemory(Memory.CONFIGURATION, TIMER_AND_AUTHENTICATION_OFFSET, 1)


class WrongKey(Refused):
    """The device demands authentication, and takes none of the manifest's keys."""


class LongKey(WrongKey):
    """The device challenges with a 96-bit key."""

    def __init__(self) -> None:
        super().__init__(
            "it demands authentication with a 96-bit key, which lonform does not support",
            "Decommission it, or give it a 48-bit key, with the tool that configured it.",
        )


async def exchange(
    peer: Peer, kind: Kind, apdu: bytes, attempts: int, key: bytes | None
) -> Transaction:
    """One transaction that writes nothing. Raises LongKey if that is why it goes unanswered."""
    if key is None:
        return await peer.exchange(kind, apdu, attempts)
    challenged = set()

    def watch(frame: Frame) -> None:
        if frame.kind is Kind.LONG_CHALLENGE and source_address(frame) == peer.address:
            challenged.add((frame.domain, frame.destination, frame.transaction))

    with peer.client.watching(watch):
        transaction = await peer.exchange(kind, apdu, attempts, key)
    sent = transaction.frame
    if transaction.answer is None and (sent.domain, sent.source, sent.transaction) in challenged:
        raise LongKey
    return transaction


async def ask_until_answered(peer: Peer, apdu: bytes, key: bytes | None) -> tuple[bytes, bool]:
    """The response to a request that is safe to repeat, and whether it was challenged."""
    for _ in range(_ROUNDS):
        transaction = await exchange(peer, Kind.REQUEST, apdu, _ATTEMPTS, key)
        if transaction.answer:
            return transaction.answer.apdu, transaction.challenged
    raise Silent(f"it answers Query Status, but not message {apdu[0]:#04x}")


class Expectations:
    """Which devices to offer a key at once: one that is first asked without logs an error."""

    def __init__(self, site: Site) -> None:
        nodes = {node.neuron_id: node.model.authenticate for node in site.nodes.values()}
        sides = (side for router in site.section.routers.values() for side in router.sides)
        self._declared = {side.neuron_id: False for side in sides} | nodes
        self._undeclared = any(nodes.values()) or not nodes

    def expects_authentication(self, neuron_id: bytes) -> bool:
        return self._declared.get(neuron_id, self._undeclared)


class Access:
    """A device logs each failed attempt as an error, so the likeliest key is tried first."""

    def __init__(self, peer: Peer, keys: Sequence[bytes], expect_authentication: bool) -> None:
        self.key: bytes | None = None  # the one that the device demands, and has accepted
        self.settings = 0  # the configuration byte that the last probe read
        self.likely_keys: dict[bytes, bytes] = {}  # by domain ID
        self._peer = peer
        self._given = tuple(keys)
        self._keys = list(keys)  # also those that the device has revealed
        self._expect_authentication = expect_authentication
        self._valid_on: Route | None = None

    def forget(self, likely_key: bytes | None = None) -> None:
        """The device's key, state or authentication bit may have changed."""
        self._valid_on = None
        if likely_key is not None:
            self._keys = list(dict.fromkeys([likely_key, *self._keys]))
            self.likely_keys[self._peer.route.domain_id] = likely_key

    def expect(self, authentication: bool) -> None:
        self._expect_authentication |= authentication
        self.forget()

    def was_given(self, key: bytes) -> bool:
        return key in self._given

    def remember(self, key: bytes) -> None:
        self._keys = list(dict.fromkeys([*self._keys, key]))

    async def establish(self) -> None:
        """Each domain has a key of its own, so another route may be open where this one is not."""
        peer = self._peer
        await peer.reach()
        if self._valid_on == peer.route:
            return
        first = peer.route
        for route in dict.fromkeys((first, *peer.routes)):
            if await self.try_route(route):
                return
        peer.use(first)
        if not self._keys:
            raise WrongKey(
                "it demands authentication, and the manifest has no key",
                "Give its domain a 'key'.",
            )
        raise WrongKey(
            f"{WRONG_KEY}: it demands authentication, and takes no key that the manifest gives",
            "Give the key that it has now as the domain's 'key' or 'previous_key'.",
        )

    async def try_route(self, route: Route) -> bool:
        """Whether the device can be reached and managed in that domain."""
        peer, before = self._peer, self._peer.route
        peer.use(route)
        try:
            await peer.reach(only_this_route=True)
        except Silent:
            peer.use(before)
            return False
        likely = self.likely_keys.get(route.domain_id)
        candidates: list[bytes | None] = [*sorted(self._keys, key=lambda key: key != likely)]
        if not (candidates and self._expect_authentication):
            candidates.insert(0, None)
        try:
            for key in candidates:
                if await self._opens(key) and await self._is_no_fluke():
                    return True
        except LongKey:
            # It challenges whoever offers a key, also where it demands none.
            if None in candidates or not await self._opens(None):
                raise
            return True
        peer.use(before)
        return False

    async def _is_no_fluke(self) -> bool:
        """A key that is a bit or two off passes some challenges, so a similar one gets more."""
        key = self.key
        if key and any(0 < _bits_apart(key, other) <= _SIMILAR_BITS for other in self._keys):
            for _ in range(_MORE_CHALLENGES):
                if not await self._opens(key):
                    self.forget()
                    return False
        return True

    async def _opens(self, key: bytes | None) -> bool:
        response, challenged = await ask_until_answered(self._peer, _PROBE.encode(), key)
        try:
            self.settings = _PROBE.decode_response(response)[0]
        except Refused:
            return False
        # Unconfigured, a device does not challenge. With the bit clear, it takes any reply.
        self._expect_authentication = bool(self.settings & AUTHENTICATION_BIT)
        self.key = key if challenged and self._expect_authentication else None
        self.forget(self.key)
        self._valid_on = self._peer.route
        return True


def _bits_apart(key: bytes, other: bytes) -> int:
    return (int.from_bytes(key) ^ int.from_bytes(other)).bit_count()
