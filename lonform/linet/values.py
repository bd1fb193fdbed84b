"""Reading and setting the live values of groups, over either link."""

from collections.abc import Mapping
from enum import StrEnum

from lonform.errors import LonformError, NotVerified, Refused, Unreachable
from lonform.linet.client import UDP_ATTEMPTS, Client
from lonform.linet.groups import SWITCHED, VALUE_LIMITS, GroupType, type_name, value_text

_SETTLING_READS = 8
# A read gives the output of these. For other types it may give a node's input.
_READ_BACK_THEIR_OUTPUT = (GroupType.TOGGLE, GroupType.DIMMER)
_WHY_READ_ONLY = {
    GroupType.CONTROL: "Declare its 'setpoint' and apply.",
    GroupType.XDELAY: "A write would restart its timer.",
}


class Via(StrEnum):
    SERIAL = "serial"
    UDP = "udp"


class DimmerStep(StrEnum):
    UP = "up"
    DOWN = "down"


def check_writable(kind: GroupType, value: int | DimmerStep) -> None:
    if isinstance(value, DimmerStep):
        if kind is not GroupType.DIMMER:
            raise LonformError(f"'{value}' is only for dimmers, and this group is {kind}")
        return
    limit = 1 if kind in SWITCHED else VALUE_LIMITS.get(kind)
    if limit is None:
        raise LonformError(f"{kind} groups are not written", _WHY_READ_ONLY.get(kind, ""))
    if not 0 <= value <= limit:
        allowed = "on or off" if limit == 1 else f"from 0 to {limit}"
        raise LonformError(f"the value of {kind} groups is {allowed}, not {value}")


def check_identity(expected: Mapping[int, int], found: Mapping[int, int]) -> None:
    """A controller has no name or serial number, so its group types stand in for one."""
    for group, code in sorted(expected.items()):
        if found.get(group, 0) != code:
            raise Refused(
                f"group {group} is {type_name(found.get(group, 0))}, not {type_name(code)}, "
                "so nothing was written",
                "Check that this is the right controller, and that the manifest is applied.",
            )


class LiveGroup:
    """One group whose type has just been confirmed on the controller."""

    def __init__(self, client: Client, via: Via, number: int, kind: GroupType) -> None:
        self._client = client
        self._via = via
        self._number = number
        self._kind = kind

    async def read(self) -> int:
        if self._via is Via.SERIAL:
            return await (await self._client.console()).read_value(self._number)
        status = await self._client.status()
        check_identity({self._number: self._kind.code}, status.types)
        return status.values[self._number]

    async def set(self, value: int | DimmerStep) -> str:
        """Write, verify where that is possible, and say what came of it."""
        check_writable(self._kind, value)
        if isinstance(value, DimmerStep):
            return await self._step(value)
        wanted = value_text(self._kind, value)
        if self._kind is GroupType.AD_STATE:
            await self._send_once(value)
            return f"sent {wanted}; not verified, as an ad-state group reads back its measurement"
        is_output = self._kind in _READ_BACK_THEIR_OUTPUT
        # Clearing a dimmer resets its level, even when it is off already.
        if is_output and await self.read() == value:
            return f"already {wanted}"
        for _ in range(UDP_ATTEMPTS if is_output and self._via is Via.UDP else 1):
            was_answered = await self._send(value)
            if (found := await self._settled(value)) == value:
                return f"set to {wanted} and read back"
            if was_answered:
                break
        why = "A switch or a master may have changed it."
        raise NotVerified(
            f"not verified: {wanted} was sent, and the group reads {value_text(self._kind, found)}",
            why if is_output else "This type may read back a node's input.",
        )

    async def _step(self, step: DimmerStep) -> str:
        await self._send_once(step)
        return f"stepped {step}; not verified, as a dimmer's level cannot be read"

    async def _send_once(self, value: int | DimmerStep) -> None:
        if not await self._send(value):
            raise Unreachable(
                "no answer came, so the controller may or may not have acted",
                "It was not sent again: look at the output before you repeat it.",
            )

    async def _send(self, value: int | DimmerStep) -> bool:
        if self._via is Via.UDP:
            if isinstance(value, DimmerStep):
                value = 2 if value is DimmerStep.UP else 3
            return await self._client.send_value(self._number, value)
        console = await self._client.console()
        try:
            await console.instruct(self._instruction(value))
        except Unreachable:
            return False
        return True

    def _instruction(self, value: int | DimmerStep) -> str:
        if isinstance(value, DimmerStep):
            return f"{'+' if value is DimmerStep.UP else '-'} {self._number}"
        if self._kind in SWITCHED:
            return f"{'S' if value else 'C'} {self._number}"
        return f"O {self._number} {value}"

    async def _settled(self, value: int) -> int:
        """The bus is slow, so a new value may take several reads to show."""
        found = await self.read()
        for _ in range(_SETTLING_READS):
            if found == value:
                break
            await self._client.links.wait(self._client.model.settle_time / _SETTLING_READS)
            found = await self.read()
        return found
