"""IP-852 endpoints and control packets in words. Nothing opaque is shown, as it may hold a key."""

from contextlib import suppress

from lonform.lon.wire import ip852
from lonform.lon.wire.ip852 import Address, Packet
from lonform.lon.wire.ip852_signing import Mismatch

MISMATCHES = {
    Mismatch.NO_SECRET: "signs its packets with MD5, and no secret is given",
    Mismatch.WRONG_SECRET: "signs its packets with MD5, and with another secret",
    Mismatch.UNSIGNED: "does not sign its packets, though a secret is given",
}
MISMATCH_REMEDIES = {
    Mismatch.NO_SECRET: "Name the channel's secret in lon.interface.ip852, as "
    "secret: {env: CHANNEL_SECRET}.",
    Mismatch.WRONG_SECRET: "Check the value that lon.interface.ip852.secret names. All members "
    "need the same one.",
    Mismatch.UNSIGNED: "If the channel is not signed, remove lon.interface.ip852.secret. If it "
    "is, switch MD5 authentication on there.",
}


def show(address: Address) -> str:
    return f"{address[0]}:{address[1]}"


def nat_advice(local: Address, announced: Address) -> str:
    if local != announced:
        return f"Check that UDP to the outside address {show(announced)} gets to {show(local)}."
    return (
        f"Behind NAT, as in a container, forward a UDP port to {show(local)} and give its address "
        "as lon.interface.ip852.outside or LONFORM_OUTSIDE."
    )


def describe_packet(packet: Packet) -> str:
    match packet:
        case ip852.Request(kind, _, number, host, port):
            about = "" if host == ip852.NOWHERE[0] else f" about {show((host, port))}"
            return f"{_name(ip852.PacketType, kind)} #{number}{about}"
        case ip852.Acknowledge(_, code, number):
            return f"acknowledge #{number}: {_name(ip852.Outcome, code)}"
        case ip852.Configuration():
            return (
                f"{'registration' if packet.registration else 'configuration'} of "
                f"{show(packet.endpoint)} date={packet.date} server={show(packet.server)} "
                f"name={packet.name.decode('latin-1')!r} timeout={packet.channel_timeout} "
                f"{packet.kind}"
            )
        case ip852.Membership(date, members):
            listed = ", ".join(f"{show(endpoint)} date={when}" for endpoint, when in members)
            return f"membership date={date}: {listed or 'nobody'}"
        case ip852.Routing():
            return _describe_routing(packet)
        case ip852.Segment(_, number, part, final, payload):
            return f"segment {part} of #{number}, {len(payload)} bytes{', the last' * final}"
        case ip852.Other(kind, body, vendor):
            return f"a packet of type {kind:#04x} and vendor {vendor}, {len(body)} bytes"
        case ip852.Data():
            return f"data, {len(packet.frame)} bytes"


def _describe_routing(routing: ip852.Routing) -> str:
    parts = [f"routing of {show(routing.endpoint)} date={routing.date} {routing.kind}"]
    parts += [unique_id.hex().upper() for unique_id in routing.unique_ids]
    parts += [f"{address.subnet}/{address.node}" for address in routing.addresses]
    parts += [
        f"domain={domain.id.hex().upper()!r} subnets={_numbers(domain.subnet_mask)} "
        f"groups={_numbers(domain.group_mask)}"
        for domain in routing.domains
    ]
    return ", ".join(parts)


def _numbers(mask: bytes) -> list[int]:
    bits = int.from_bytes(mask, "little")
    return [number for number in range(bits.bit_length()) if bits >> number & 1]


def _name(names: type[ip852.PacketType | ip852.Outcome], code: int) -> str:
    with suppress(ValueError):
        return names(code).name.lower().replace("_", " ")
    return f"code {code:#04x}"
