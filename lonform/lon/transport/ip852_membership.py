"""The two ways to be a member of an IP-852 channel: among peers, or through a server.

Neither ever sends a configuration packet to a device, which would take it from its server.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lonform.errors import Unreachable
from lonform.lon.transport.ip852_port import Port, date_time_now
from lonform.lon.transport.ip852_wording import MISMATCH_REMEDIES, MISMATCHES, nat_advice, show
from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Member, Membership, Packet, PacketType, Routing

_log = logging.getLogger(__name__)

_PUSHES = 6
_MOST_MEMBERS = 256
_ROUTING_DELAY = 0.2  # a device makes its new routing packet about 0.1 s after a change
_STORE_SECONDS = 1.3  # it stores its channel a second after the last change, and does not say so
_KNOWS_STANDARD_DIGEST = 0x02
_SILENT = "does not answer"


class SignedOtherwise(Unreachable):
    """A member or the server does not sign as the manifest says."""


def _says_the_same(held: Packet | None, routing: Routing) -> bool:
    return isinstance(held, Routing) and replace(held, date=routing.date) == routing


def _is_of_another(held: Packet | None, routing: Routing) -> bool:
    """Some devices cannot be asked about one of the members that share an IP address."""
    return isinstance(held, Routing) and held.endpoint != routing.endpoint


def _share_a_domain(one: Routing, other: Routing) -> bool:
    return not {domain.id for domain in one.domains}.isdisjoint(d.id for d in other.domains)


def _date_after(date: int) -> int:
    return min(max(date_time_now(), date + 1), 0xFFFFFFFF)


class Channel(ABC):
    def __init__(self, port: Port) -> None:
        self.members: list[Address] = []  # where frames go; lonform is not among them
        self.routings: dict[Address, Routing] = {}
        self.problems: dict[Address, str] = {}  # why a member may not hear us
        self.repaired: set[Address] = set()  # found without a routing packet that they need
        self._port = port
        self._nat_advice = nat_advice(port.local, port.address)
        kind = ip852.MemberKind()
        if port.signer.has_secret:
            kind = kind._replace(lon_flags=kind.lon_flags | _KNOWS_STANDARD_DIGEST)
        # A repeater with one domain entry, of any content, is sent the traffic of every domain.
        self._routing = Routing(
            date_time_now(), port.address, kind, domains=(ip852.RoutedDomain(),)
        )

    @abstractmethod
    async def join(self) -> None:
        """Raises Unreachable if no member will hear us."""

    @abstractmethod
    async def refresh(self) -> None:
        """Let every member learn the others' present addresses and groups."""

    @abstractmethod
    def handle(self, packet: Packet, sender: Address) -> None:
        """A control packet, asked for or not."""

    @abstractmethod
    async def wait_until_stored(self) -> None:
        """Until a power cut can no longer undo what bindings need."""

    async def _check_signing(self, suspects: Sequence[Address], role: str = "member") -> None:
        """Raises if one does not sign as we do: all behind it would look absent.

        A device ignores a member's request with a bad signature, and answers an outsider's.
        """
        found = {at: why for at, why in self._port.mismatches.items() if at in suspects}
        if unexplained := [at for at in suspects if at not in found]:
            async with self._port.outsider() as outsider:
                ask = partial(outsider.request, what=PacketType.REQUEST_CONFIGURATION, attempts=2)
                await asyncio.gather(*map(ask, unexplained))
            found |= outsider.mismatches
        if found:
            causes = summarize({at: MISMATCHES[why] for at, why in found.items()}, role)
            raise SignedOtherwise(
                f"cannot join the IP-852 channel: {causes}", MISMATCH_REMEDIES[found[min(found)]]
            )


class PeerChannel(Channel):
    """Without a server, lonform passes the membership and the routing packets on itself."""

    def __init__(self, port: Port, members: Sequence[Address]) -> None:
        super().__init__(port)
        self.members = [member for member in dict.fromkeys(members) if member != port.address]
        self._unserved: list[Address] = []
        self._delivered: dict[tuple[Address, Address], Routing] = {}  # by holder and subject
        self._stored_at = 0.0

    async def join(self) -> None:
        await asyncio.gather(*map(self._meet, self.members))
        await self._check_signing([m for m, why in self.problems.items() if why == _SILENT])
        await self._share(self._unserved, is_joining=True)
        if self.problems:
            _log.info("%s", summarize(self.problems))
        if len(self.problems) == len(self.members):
            raise Unreachable(
                "cannot join the IP-852 channel: " + summarize(self.problems),
                f"Check lon.interface.ip852, and that UDP passes both ways. {self._nat_advice}",
            )

    async def refresh(self) -> None:
        await asyncio.sleep(_ROUTING_DELAY)
        if failed := await self._share(self._unserved):
            raise Unreachable(
                "bindings may not flow yet: " + summarize({m: self.problems[m] for m in failed}),
                "Any later plan or apply passes the routing packets on again.",
            )

    def handle(self, packet: Packet, sender: Address) -> None:
        """Peers only answer."""

    async def wait_until_stored(self) -> None:
        if (seconds := self._stored_at - asyncio.get_running_loop().time()) > 0:
            _log.info("waiting %.1f s for the members to store their routing packets", seconds)
            await asyncio.sleep(seconds)

    async def _meet(self, member: Address) -> None:
        answer = await self._port.request(member, PacketType.REQUEST_CONFIGURATION)
        if answer is None:
            self.problems[member] = _SILENT
        elif not isinstance(answer, ip852.Configuration):
            self.problems[member] = "does not say whether it has a configuration server"
        elif answer.server[0] == ip852.NOWHERE[0]:
            self._unserved.append(member)
        else:
            listed = await self._membership_of(member)
            if listed is None or self._port.address not in dict(listed.members):
                self.problems[member] = (
                    f"belongs to the configuration server {show(answer.server)} (list "
                    f"{show(self._port.address)} there, and name it as 'config_server')"
                )

    async def _share(self, members: list[Address], *, is_joining: bool = False) -> list[Address]:
        """Returns the members that are left out of date."""
        fetched = await asyncio.gather(*map(self._fetch_routing, members))
        told = await asyncio.gather(*(self._tell(member, is_joining) for member in members))
        failed = [m for m, *done in zip(members, fetched, told, strict=True) if not all(done)]
        for member in failed:
            self.problems[member] = "does not take part in the exchange of routing packets"
        return failed

    async def _fetch_routing(self, member: Address) -> bool:
        routing = await self._port.request(member, PacketType.REQUEST_ROUTING, (member[0], 0))
        if isinstance(routing, Routing):
            self.routings[member] = routing
        return isinstance(routing, Routing)

    async def _tell(self, member: Address, is_joining: bool) -> bool:
        held = await self._membership_of(member)
        if held is None:
            return False  # without its list, members that it has now would be dropped
        us = self._port.address
        ours = self._delivered.get((member, us)) or await self._our_routing_for(member, held)
        routings = {**self.routings, us: ours}
        dates = dict(held.members) | {peer: routing.date for peer, routing in routings.items()}
        if len(dates) > _MOST_MEMBERS:
            return False
        is_needed = is_joining and await self._take_stock(member, held)
        if not await self._push_membership(member, held, dates):
            return False
        for peer, routing in routings.items():
            if peer != member and self._delivered.get((member, peer)) != routing:
                if not await self._push_routing(member, routing, held):
                    return False
                self._delivered[member, peer] = routing
                if is_needed or not is_joining:
                    self._stored_at = asyncio.get_running_loop().time() + _STORE_SECONDS
        if is_needed:
            self.repaired.add(member)
        return True

    async def _take_stock(self, member: Address, held: Membership) -> bool:
        """Notes which routing packets it has. Returns whether it lacks one that bindings need."""
        own, is_lacking = self.routings.get(member), False
        for peer, routing in self.routings.items():
            if own is None or peer == member or not _share_a_domain(own, routing):
                continue
            is_listed = peer in dict(held.members)
            answer = await self._held_routing(member, peer, held) if is_listed else None
            if is_listed and answer is None:
                break
            if answer == routing and Member(peer, routing.date) in held.members:
                self._delivered[member, peer] = routing
            elif not _says_the_same(answer, routing) and not _is_of_another(answer, routing):
                _log.info("%s lacks the routing packet of %s", show(member), show(peer))
                is_lacking = True
        return is_lacking

    async def _our_routing_for(self, member: Address, held: Membership) -> Routing:
        """The packet that it has from an earlier run, if it has one: then nothing is rewritten."""
        date = dict(held.members).get(self._port.address)
        if date is None:
            return self._routing
        earlier = replace(self._routing, date=date)
        if _says_the_same(await self._held_routing(member, self._port.address, held), earlier):
            return earlier
        return replace(self._routing, date=_date_after(date))

    async def _push_membership(
        self, member: Address, held: Membership, dates: dict[Address, int]
    ) -> bool:
        for _ in range(_PUSHES):
            if dict(held.members) == dates:
                break
            members = tuple(Member(*item) for item in dates.items())
            await self._port.push(
                replace(held, date=_date_after(held.date), members=members), member
            )
            held = await self._membership_of(member) or held
        return dict(held.members) == dates

    async def _push_routing(self, member: Address, routing: Routing, held: Membership) -> bool:
        is_listed = Member(routing.endpoint, routing.date) in held.members
        for attempt in range(_PUSHES):
            if attempt or not is_listed:
                await self._port.push(routing, member)
            answer = await self._held_routing(member, routing.endpoint, held)
            if answer == routing:
                return True
            if answer is None:
                return False
            if _is_of_another(answer, routing):
                for _ in range(3):  # blindly, then
                    await self._port.push(routing, member)
                return True
        return False

    async def _held_routing(
        self, member: Address, peer: Address, held: Membership
    ) -> Packet | None:
        everyone = {*self.members, self._port.address, *dict(held.members)}
        shares_ip = sum(host == peer[0] for host, _ in everyone) > 1
        about = peer if shares_ip else (peer[0], 0)
        return await self._port.request(member, PacketType.REQUEST_ROUTING, about)

    async def _membership_of(self, member: Address) -> Membership | None:
        answer = await self._port.request(member, PacketType.REQUEST_MEMBERS)
        if isinstance(answer, ip852.Acknowledge) and answer.code == ip852.Outcome.REFUSED:
            return Membership(0, ())  # how a device says that it has none yet
        return answer if isinstance(answer, Membership) else None


class ServedChannel(Channel):
    """The server lists lonform, and passes the routing packets on."""

    def __init__(self, port: Port, server: Address) -> None:
        super().__init__(port)
        self._server = server
        self._membership_date = 0
        self._registration = ip852.Configuration(
            date_time_now(),
            port.address,
            server,
            name=b"lonform",
            kind=self._routing.kind,
            registration=True,
        )

    async def join(self) -> None:
        port, server = self._port, self._server
        not_listed = Unreachable(
            f"the configuration server {show(server)} does not list {show(port.address)}",
            f"Add that address and port to the channel on the server. {self._nat_advice}",
        )
        answer = await port.ask(self._registration, server, _is_verdict)
        if answer is None:
            await self._check_signing([server], "configuration server")
            raise Unreachable(
                f"the configuration server {show(server)} does not answer",
                f"Check that it is running, and that it lists {show(port.address)}. "
                + self._nat_advice,
            )
        if isinstance(answer, ip852.Acknowledge) and answer.code == ip852.Outcome.REFUSED:
            raise not_listed
        listed = await port.request(server, PacketType.REQUEST_MEMBERS)
        if not isinstance(listed, Membership) or port.address not in dict(listed.members):
            raise not_listed
        if port.signer.has_secret:
            await self._check_signing(self.members)
        # A new date makes the server tell every device, so an unchanged packet keeps its old one.
        date = dict(listed.members)[port.address]
        self._routing = replace(self._routing, date=date)
        held = await port.request(server, PacketType.REQUEST_ROUTING, (port.address[0], 0))
        if not _says_the_same(held, self._routing):
            self._routing = replace(self._routing, date=_date_after(date))
            await port.ask(self._routing, server, _is_verdict)
        for host in dict.fromkeys(host for host, _ in self.members):
            if await port.request(server, PacketType.REQUEST_ROUTING, (host, 0)) is None:
                break  # they only save traffic: a member without one is sent every frame

    async def refresh(self) -> None:
        """The devices tell the server themselves."""

    async def wait_until_stored(self) -> None:
        """A device that restarts gets the routing packets from the server."""

    def handle(self, packet: Packet, sender: Address) -> None:
        if sender != self._server:
            return
        match packet:
            case Membership(date, members) if date >= self._membership_date:
                self._membership_date = date
                self.members = [peer for peer, _ in members if peer != self._port.address]
            case Routing(endpoint=member) if member in self.members:
                self.routings[member] = packet
            case ip852.Configuration(registration=False):
                self._port.send(ip852.Acknowledge(date_time_now()), sender)
            case ip852.Request(type=PacketType.REQUEST_CONFIGURATION):
                self._port.send(replace(self._registration, registration=False), sender)
            case ip852.Request(type=PacketType.REQUEST_ROUTING):
                self._port.send(self._routing, sender)
            case ip852.Request(request_id=number):
                refusal = ip852.Acknowledge(date_time_now(), ip852.Outcome.UNSUPPORTED, number)
                self._port.send(refusal, sender)


def _is_verdict(packet: Packet) -> bool:
    return isinstance(packet, ip852.Configuration | ip852.Acknowledge)


def summarize(problems: dict[Address, str], role: str = "member") -> str:
    sentences = [f"the {role} {show(member)} {why}" for member, why in sorted(problems.items())]
    if len(sentences) > 3:
        sentences[3:] = [f"and {len(sentences) - 3} more"]
    return "; ".join(sentences)
