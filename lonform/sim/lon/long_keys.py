"""Challenges and replies with a 96-bit key, as a device works them out.

The sum runs backwards over the message and then over nine bytes that say whom it was sent to, so
that it cannot be played to another node. Each step takes one bit of the key: all 96, and then the
first 48 again. It is written apart from the client's, and both are held to recorded replies.
"""

from lonform.lon.wire import expanded
from lonform.lon.wire.authentication import compute_reply
from lonform.lon.wire.frames import Frame, Group, Kind, Unicast, UniqueId
from lonform.sim.lon.core import NodeCore
from lonform.sim.lon.image import NetworkImage
from lonform.sim.lon.status import Failure

CHALLENGES = {
    Kind.CHALLENGE: Kind.REPLY,
    Kind.LONG_CHALLENGE: Kind.LONG_REPLY,
}  # with their replies
_HALF, _ID_BYTES = 6, 6


def long_sum(key: bytes, challenge: bytes, data: bytes) -> bytes:
    bits = [byte >> bit & 1 for byte in key + key[:_HALF] for bit in range(8)]
    state, rest = list(challenge[:8]), list(data)
    while rest:
        for step, bit in enumerate(bits):
            at = 7 - step % 8
            inverse = ~(state[at] + at) % 256
            turned = inverse * 2 + inverse // 128 if bit else -(inverse // 2 + inverse * 128)
            state[at] = (state[(at + 1) % 8] + (rest.pop() if rest else 0) + turned) % 256
    return bytes(state)


def proof(
    node: NodeCore, domain_index: int | None, reply: Kind, challenge: bytes, message: Frame
) -> bytes | None:
    """What that kind of reply holds by the node's own key. None if it has no such key."""
    key = node.long_key(domain_index)
    if reply is Kind.REPLY:
        return compute_reply((key or node.key(domain_index))[:_HALF], challenge, message.apdu)
    return key and long_sum(key, challenge, _addressee(node, domain_index, message) + message.apdu)


def would_prove(
    sender: NodeCore, sent_in: int, receiver: NodeCore, received_in: int | None, message: Frame
) -> bool:
    """Whether the receiver would accept the sender's reply to its challenge."""
    demanded, own = receiver.long_key(received_in), sender.long_key(sent_in)
    if demanded is None:
        return (own or sender.key(sent_in))[:_HALF] == receiver.key(received_in)
    theirs, ours = _addressee(receiver, received_in, message), _addressee(sender, sent_in, message)
    return (own, ours) == (demanded, theirs)


def change_halves(image: NetworkImage, request: expanded.UpdateLongKey) -> None:
    """Update Long Key, where each entry holds a half. It needs no flag, and sets none."""
    rows = image.rows["domains"]
    if len(rows) < 2:
        raise Failure
    for index, row in enumerate(rows[:2]):
        old = row[-_HALF:] if request.incremental == 1 else bytes(_HALF)
        pairs = zip(old, request.key[index * _HALF :], strict=False)
        image.write("domains", index, row[:-_HALF] + bytes(sum(pair) % 256 for pair in pairs))


def _addressee(node: NodeCore, domain_index: int | None, message: Frame) -> bytes:
    """The domain's ID is taken as the node stores it, with whatever follows it in the entry."""
    stored = node.image.rows["domains"][domain_index or 0][:_ID_BYTES]
    domain = [*stored, len(message.domain)]
    match message.destination:
        case UniqueId(neuron_id):
            known = list(neuron_id)
        case Unicast(subnet, number):
            known = [*domain, subnet, number]
        case Group(group):
            known = [*domain, group]
        case _:
            known = []
    return bytes(known + [0xFF] * (9 - len(known)))
