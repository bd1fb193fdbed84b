"""What a binding of message tags connects, and what it may not ask for."""

from collections.abc import Collection, Iterator, Mapping

from lonform.lon.binder.problem import LARGEST_COUNTED_GROUP, NvRef
from lonform.lon.declared.model import Addressing, BindingModel, BindingService
from lonform.lon.device.message_tags import MSG_IN, end_label

_SET_BY_THE_APPLICATION = "the application sets '{}' for each message that it sends on a tag"


def reach_of(sources: Collection[NvRef], targets: Collection[NvRef]) -> dict[NvRef, list[str]]:
    """The nodes that each tag sends to. No node hears itself.

    A tag receives by being its node's entry for a group, and then sends to that group too. So
    with a tag among the receivers, all ends are one group.
    """
    receiving_tags = [end for end in targets if end[1] != MSG_IN]
    hearing = {name for name, _ in (*targets, *(sources if receiving_tags else ()))}
    return {tag: sorted(hearing - {tag[0]}) for tag in sorted({*sources, *receiving_tags})}


def unsuitable_for_tags(
    model: BindingModel, reach: Mapping[NvRef, Collection[str]]
) -> Iterator[tuple[str, str, str]]:
    """The key at fault, the cause and the remedy."""
    if model.priority is not None:
        yield "priority", _SET_BY_THE_APPLICATION.format("priority"), "Remove it here."
    if model.authenticate:
        yield "authenticate", _SET_BY_THE_APPLICATION.format("authenticate"), "Remove it here."
    if model.addressing is Addressing.BROADCAST:
        cause = "a message tag has no selector, so its broadcast would reach every application"
        yield "addressing", cause, "Remove 'addressing', and it gets a unicast or a group."
    most = max(map(len, reach.values()), default=0)
    if model.addressing is Addressing.UNICAST and most > 1:
        cause = f"a message tag has one address entry, so no unicast reaches {most} nodes"
        yield "addressing", cause, "Remove 'addressing', and it gets a group."
    if model.service is BindingService.ACKNOWLEDGED and most >= LARGEST_COUNTED_GROUP:
        cause = f"a group of {most + 1} is too large to be acknowledged"
        yield "service", cause, f"Keep it to {LARGEST_COUNTED_GROUP} nodes, or remove 'service'."
    if lonely := next((tag for tag, nodes in reach.items() if model.to and not nodes), None):
        cause = f"{lonely[0]}.{end_label(lonely[1])} would reach only its own node"
        yield "to", cause, "A node does not hear its own messages: name another."
