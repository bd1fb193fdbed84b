"""How a manifest names a message tag, or a node as the receiver of one."""

from lonform.errors import LonformError, did_you_mean
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import MSG_IN, MSG_IN_NAME, end_label, named_end, tag_number


def message_end(node: DeclaredNode | None, interface: Interface | None, label: str) -> int | None:
    """What a label means on this node. None if that is neither a tag nor `msg_in`."""
    typed = node.interface if node else None
    known = interface or typed
    if known and label in known.by_name:
        return None
    return named_end(label, typed.tags if typed else ())


def require_bindable(node: DeclaredNode, interface: Interface | None, label: str, end: int) -> None:
    """`interface` is the device's own once it is read, and has the last word on the count."""
    if end == MSG_IN:
        return
    number, typed = tag_number(end), node.interface
    if typed and any(tag.number == number and not tag.bindable for tag in typed.tags):
        raise LonformError(
            f"its maker does not allow {node.name}.{label} to be bound",
            "The application addresses those messages itself.",
        )
    count = min(interface.message_tags, interface.address_entries) if interface else None
    if count is not None and number >= count:
        remedy = f"It has {count}, counted from tag#0." if count else "It has none."
        raise LonformError(f"node '{node.name}' has no message tag '{label}'", remedy)


def is_kept(node: DeclaredNode, end: int) -> bool:
    return f"address#{tag_number(end)}" in node.model.keep


def tag_end_in_binding(
    node: DeclaredNode, interface: Interface | None, label: str, *, is_source: bool
) -> int:
    """An end of a binding of message tags. Raises LonformError for anything else."""
    end, text = message_end(node, interface, label), f"{node.name}.{label}"
    if end is None:
        known = interface or node.interface
        if (known and label in known.by_name) or label.startswith("#"):
            message = f"{text} is an NV, and this binding is of message tags"
            raise LonformError(message, "A tag goes to msg_in or to tags, and an NV to NVs.")
        names = [
            MSG_IN_NAME,
            *(tag.name for tag in (node.interface.tags if node.interface else ())),
        ]
        remedy = did_you_mean(label, names) or "Write msg_in, tag#0, or a name from its type."
        raise LonformError(f"node '{node.name}' has no message tag '{label}'", remedy)
    if end == MSG_IN and is_source:
        raise LonformError(f"{text} only receives", "It belongs under 'to'.")
    require_bindable(node, interface, label, end)
    if is_kept(node, end):
        message = f"the entry of {text}, address#{tag_number(end)}, is under the node's 'keep'"
        raise LonformError(message, "Remove it there.")
    return end


def name_of_end(node: DeclaredNode, end: int) -> str:
    """The name that its type gives a tag, if that means this tag, and else `tag#2` or `msg_in`."""
    for tag in node.interface.tags if node.interface else ():
        is_plain = tag.name.isidentifier() and message_end(node, None, tag.name) == end
        if is_plain:
            return tag.name
    return end_label(end)
