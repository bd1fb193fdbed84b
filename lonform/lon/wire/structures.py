"""A node's status, identity, and its read-only and configuration structures."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.lon.wire.tables import DomainEntry, NodeState, decode_domain

HOST_BASED_POINTER = 0xFFFF
READ_ONLY_ADDRESS = 0xF000  # where a Neuron chip keeps the read-only structure
READ_ONLY_LENGTH = 0x24  # what every firmware version has
PROGRAM_ID_OFFSET = 0x0D
CONFIGURATION_LENGTH = 0x19
LOCATION_OFFSET = 0x02
LOCATION_LENGTH = 6
PRIORITY_SLOT_OFFSET = 0x0F
TIMER_AND_AUTHENTICATION_OFFSET = 0x18

BUFFER_BYTES = (255, 20, 20, 21, 22, 24, 26, 30, 34, 42, 50, 66, 82, 114, 146, 210)  # by code

ERROR_NAMES = {
    0: "none",
    129: "bad event",
    130: "NV length mismatch",
    131: "NV message too short",
    132: "EEPROM write failed",
    133: "bad address type",
    134: "preemption mode timeout",
    135: "already preempted",
    136: "synchronous NV update lost",
    137: "invalid response allocation",
    138: "invalid domain",
    139: "read past end of message",
    140: "write past end of message",
    141: "invalid address table index",
    142: "incomplete message",
    143: "NV update on an output",
    144: "no message available",
    145: "illegal send",
    146: "unknown PDU",
    147: "invalid NV index",
    148: "divide by zero",
    149: "invalid application error",
    150: "memory allocation failure",
    151: "write past end of network buffer",
    152: "application checksum error",
    153: "configuration checksum error",
    154: "invalid transceiver register address",
    155: "transceiver register timeout",
    156: "write past end of application buffer",
    157: "I/O ready",
    158: "self-test failed",
    159: "subnet partition",
    160: "authentication mismatch",
    161: "self-installation semaphore set",
    162: "read/write semaphore set",
    163: "application signature bad",
    164: "router firmware version mismatch",
}
AUTHENTICATION_MISMATCH = 160


class Identity(NamedTuple):
    neuron_id: bytes
    program_id: bytes


@dataclass(frozen=True)
class DomainRecord:
    """The 15 bytes of a domain table entry, key included."""

    data: bytes = field(repr=False)

    @property
    def entry(self) -> DomainEntry | None:
        return decode_domain(self.data)

    @property
    def key(self) -> bytes:
        return self.data[9:]

    @property
    def without_key(self) -> bytes:
        """All 15 bytes, with those of the key zeroed."""
        return self.data[:9] + bytes(6)


class Status(NamedTuple):
    """The response to Query Status."""

    transmission_errors: int
    transaction_timeouts: int
    receive_transactions_full: int
    lost_messages: int
    missed_messages: int
    reset_cause: int
    condition: int  # the state, with the off-line and bypass bits
    firmware_version: int
    error: int
    model: int

    @property
    def state(self) -> NodeState:
        return _node_state(self.condition)

    @property
    def online(self) -> bool:
        return self.condition & 0x8F == NodeState.CONFIGURED

    @property
    def bypass(self) -> bool:
        """Off-line by the application's own doing: a download needs a reset first."""
        return self.condition & 0x87 == 0x80 | NodeState.CONFIGURED

    @property
    def error_name(self) -> str:
        origin = "application" if self.error < 128 else "system"
        return ERROR_NAMES.get(self.error, f"{origin} error {self.error}")

    @property
    def reset_cause_name(self) -> str:
        for mask, bits, name in _RESET_CAUSES:
            if self.reset_cause & mask == bits:
                return name
        return f"unknown ({self.reset_cause:#04x})"


_RESET_CAUSES = (
    (0xFF, 0x00, "cleared"),
    (0x01, 0x01, "power-up"),
    (0x03, 0x02, "external"),
    (0x0F, 0x0C, "watchdog"),
    (0x1F, 0x14, "software"),
)


class ReadOnlyData(NamedTuple):
    """The counts of NVs and aliases mean nothing on a host-based node."""

    neuron_id: bytes
    model: int
    protected: bool  # against reading and writing the application's memory
    nv_count: int
    si_pointer: int  # where the self-identification data is; 0 if there is none
    program_id: bytes
    domains: int
    state: NodeState
    address_entries: int  # stops at 15
    receive_transactions: int
    # Buffer sizes in bytes.
    application_buffer_out: int
    application_buffer_in: int
    network_buffer_out: int
    network_buffer_in: int
    aliases: int  # 0 unless byte 0x24 was read
    message_tags: int  # 0 unless byte 0x25 was read
    has_capabilities: bool  # it takes code 0x70 for a query, where others would wink
    total_address_entries: int = 0  # where there are more than 15
    firmware_version: int | None = None  # of a chip, if it can be known

    @property
    def host_based(self) -> bool:
        return self.si_pointer == HOST_BASED_POINTER


def decode_read_only(data: bytes) -> ReadOnlyData:
    """At least 0x1A bytes. Pass those up to 0x25 only from firmware 6, and to 0x2A from 16."""
    if len(data) < 0x1A:
        raise Malformed(f"a read-only structure of {len(data)} bytes is too short")
    has_full_counts = len(data) > 0x2A
    data = data.ljust(0x26, b"\0")
    return ReadOnlyData(
        neuron_id=data[:6],
        model=data[6],
        protected=bool(data[0x0A] & 0x80),
        nv_count=data[0x29] if has_full_counts else data[0x0A] & 0x3F,
        si_pointer=int.from_bytes(data[0x0B:0x0D]),
        program_id=data[PROGRAM_ID_OFFSET:0x15],
        domains=2 if data[0x15] & 0x40 else 1,
        state=_node_state(data[0x15]),
        address_entries=data[0x16] >> 4,
        receive_transactions=(data[0x17] & 15) + 1,
        application_buffer_out=BUFFER_BYTES[data[0x18] >> 4],
        application_buffer_in=BUFFER_BYTES[data[0x18] & 15],
        network_buffer_out=BUFFER_BYTES[data[0x19] >> 4],
        network_buffer_in=BUFFER_BYTES[data[0x19] & 15],
        aliases=data[0x2A] if has_full_counts else data[0x24] & 0x3F,
        message_tags=data[0x25] >> 4,
        has_capabilities=bool(data[0x25] & 0x08),
    )


class ConfigurationData(NamedTuple):
    channel_id: int
    location: bytes
    communication: bytes  # bytes 0x08 to 0x17, the two priority fields among them
    priority_slot: int  # 0 is none
    priority_slots: int  # on the channel
    non_group_timer: int  # a receive timer code
    authenticate: bool  # network-management authentication
    preemption_timeout: int

    @property
    def timer_and_authentication(self) -> bytes:
        """The byte that three settings share. Change one with `_replace`, then write this."""
        return bytes([self.non_group_timer << 4 | self.authenticate << 3 | self.preemption_timeout])


def decode_configuration(data: bytes) -> ConfigurationData:
    if len(data) < CONFIGURATION_LENGTH:
        raise Malformed(f"a configuration structure of {len(data)} bytes is too short")
    shared = data[TIMER_AND_AUTHENTICATION_OFFSET]
    return ConfigurationData(
        channel_id=int.from_bytes(data[:2]),
        location=data[LOCATION_OFFSET : LOCATION_OFFSET + LOCATION_LENGTH],
        communication=data[0x08:0x18],
        priority_slot=data[PRIORITY_SLOT_OFFSET],
        priority_slots=data[0x10],
        non_group_timer=shared >> 4,
        authenticate=bool(shared & 0x08),
        preemption_timeout=shared & 7,
    )


def _node_state(byte: int) -> NodeState:
    try:
        return NodeState(byte & 7)
    except ValueError:
        raise Malformed(f"the node reports the unknown state {byte & 7}") from None
