"""Finds out whether a device demands authentication, and which key it takes.

Its challenge says how long its key is, and each of the manifest's is tried in that length. So a
device is also found halfway between 48 and 96 bits: see `keys`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

from lonform.errors import Refused
from lonform.lon.declared.site import Site
from lonform.lon.state.observed import WRONG_KEY
from lonform.lon.transport.client import Transaction
from lonform.lon.transport.peer import Peer, Route, Silent
from lonform.lon.wire.authentication import fitted, is_long
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import Memory, ReadMemory
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import KEY_LENGTH

AUTHENTICATION_BIT = 0x08
_ATTEMPTS = 8
_ROUNDS = 4
_OWN_KEYS = 4  # `key` and `previous_key` of two domains
_SIMILAR_BITS, _MORE_CHALLENGES = 3, 3
# Only authentication can make a device refuse this, and the answer says whether it is switched on.
_PROBE = ReadMemory(Memory.CONFIGURATION, TIMER_AND_AUTHENTICATION_OFFSET, 1)


class WrongKey(Refused):
    """The device demands authentication, and takes none of the manifest's keys."""


class LongKey(WrongKey):
    """The device challenges with a 96-bit key, and the manifest has only shorter ones."""

    def __init__(self) -> None:
        super().__init__(
            "it demands authentication with a 96-bit key, and the manifest has none that long",
            "Give that key as the domain's 'key' or 'previous_key'.",
        )


async def exchange(
    peer: Peer, kind: Kind, apdu: bytes, attempts: int, key: bytes | None
) -> Transaction:
    """One transaction for the application. Its acknowledgement does not show that a key fits."""
    transaction = await peer.exchange(kind, apdu, attempts, key)
    if key and len(transaction.replied_with or key) > len(key):
        raise LongKey
    return transaction


async def ask_until_answered(
    peer: Peer, apdu: bytes, key: bytes | None
) -> tuple[bytes, bytes | None]:
    """The response to a request that is safe to repeat, and the key that met its challenge."""
    for _ in range(_ROUNDS):
        transaction = await peer.exchange(Kind.REQUEST, apdu, _ATTEMPTS, key)
        if transaction.answer:
            return transaction.answer.apdu, transaction.replied_with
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
        self.refused_in: set[bytes] = set()  # the domains in which it took no key when last tried
        self._peer = peer
        self._refused: list[bytes] = []  # in this try of a route, as they were replied with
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

    @cached_property
    def first_halves(self) -> list[bytes]:
        """Of the keys that were given first, which are those of the device's own domains."""
        return list(dict.fromkeys(key[:KEY_LENGTH] for key in self._given))[:_OWN_KEYS]

    @cached_property
    def pieced_keys(self) -> list[bytes]:
        """What a change of length leaves on a device in two domains, or a change that is undone."""
        pairs = [first + second for first in self.first_halves for second in self.first_halves]
        long = [key for key in self._given if is_long(key)]
        padded = [fitted(key[:KEY_LENGTH], long=True) for key in long]
        halves = [half for key in long for half in (key[:KEY_LENGTH], key[KEY_LENGTH:])]
        return [*pairs, *padded, *halves]

    def can_find(self, key: bytes) -> bool:
        """Whether any run with this manifest would try that key."""
        forms = (fitted(given, long=is_long(key)) for given in self._given)
        return key in forms or key in self.pieced_keys

    def remember(self, key: bytes) -> None:
        self._keys = list(dict.fromkeys([*self._keys, key]))

    async def establish(self) -> None:
        """Each domain has a key of its own, so another route may be open where this one is not."""
        peer = self._peer
        await peer.reach()
        if self._valid_on == peer.route:
            return
        first = peer.route
        demands_long_key = False
        for route in dict.fromkeys((first, *peer.routes)):
            if await self.try_route(route):
                return
            demands_long_key |= any(map(is_long, self._refused))
        peer.use(first)
        if demands_long_key and not any(map(is_long, self._given)):
            raise LongKey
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
        self._refused = []
        self.refused_in.discard(route.domain_id)
        try:
            await peer.reach(only_this_route=True)
        except Silent:
            peer.use(before)
            return False
        for key in self._candidates(self.likely_keys.get(route.domain_id)):
            if await self._opens(key) and await self._is_no_fluke():
                return True
        self.refused_in.add(route.domain_id)
        peer.use(before)
        return False

    def _candidates(self, likely: bytes | None) -> Iterator[bytes | None]:
        """A refusal shows which length the device demands, and the rest are chosen by that."""
        keys = sorted(self._keys, key=lambda key: key != likely)
        if not (keys and self._expect_authentication):
            yield None
        for key in keys:
            if not self._refused or self._as_demanded(key) not in self._refused:
                yield key
        for key in self.pieced_keys if self._refused else ():
            if key == self._as_demanded(key) and key not in self._refused:
                yield key

    def _as_demanded(self, key: bytes) -> bytes:
        return fitted(key, long=is_long(self._refused[-1]))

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
        response, replied_with = await ask_until_answered(self._peer, _PROBE.encode(), key)
        try:
            self.settings = _PROBE.decode_response(response)[0]
        except Refused:
            self._refused += [replied_with] if replied_with else []
            return False
        # Unconfigured, a device does not challenge. With the bit clear, it takes any reply.
        self._expect_authentication = bool(self.settings & AUTHENTICATION_BIT)
        self.key = replied_with if self._expect_authentication else None
        self.forget(self.key)
        self._valid_on = self._peer.route
        return True


def _bits_apart(key: bytes, other: bytes) -> int:
    return (int.from_bytes(key) ^ int.from_bytes(fitted(other, long=is_long(key)))).bit_count()
