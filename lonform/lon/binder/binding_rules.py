"""What may be bound to what, and on which terms."""

from collections.abc import Iterator

from lonform.lon.binder.problem import Terms
from lonform.lon.declared.model import BindingModel
from lonform.lon.declared.site import Domain
from lonform.lon.device.data_types import DataType, Field
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.resources import nv_type
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.wire.tables import AddressKind, Service


def unsuitable_terms(model: BindingModel, domain: Domain) -> Iterator[tuple[str, str, str]]:
    """The key at fault, the cause and the remedy."""
    if model.authenticate and not domain.model.key:
        yield "authenticate", f"domain '{domain.name}' has no key", "Give the domain a 'key'."


def type_mismatch(
    sender: Interface, output: NetworkVariable, receiver: Interface, target: NetworkVariable
) -> tuple[str, str] | None:
    """The cause and the remedy, as in `mismatches`. By type where both are known, or by length."""
    names = None
    if output.snvt_index and target.snvt_index:
        if output.snvt_index != target.snvt_index:
            names = _type_name(output), _type_name(target)
    elif sender.resources or receiver.resources or (output.given_type and target.given_type):
        ends = nv_type(sender, output.index), nv_type(receiver, target.index)
        if ends[0] and ends[1] and _differ(ends[0], ends[1]):
            names = ends[0].name, ends[1].name
    if names:
        first, second = (name.replace("{", "{{").replace("}", "}}") for name in names)
        return (
            f"type mismatch: {{output}} is {first} and {{input}} is "
            + ("another " if first == second else "")
            + second,
            "Bind NVs of one type.",
        )
    if output.length and target.length and output.length != target.length:
        return (
            f"length mismatch: {{output}} has {output.length} bytes and {{input}} has "
            f"{target.length}",
            "Bind NVs of one length.",
        )
    return None


def mismatches(
    output: NetworkVariable, target: NetworkVariable, terms: Terms
) -> Iterator[tuple[str, str]]:
    """Causes, in which {output} and {input} stand for the two ends, each with its remedy."""
    if output.polled and not target.polled:
        yield "{output} only answers polls, and {input} never polls", "Choose another NV."
    if not output.polled:
        yield from _service_mismatches(output, terms)
    for end, nv in (("{output}", output), ("{input}", target)):
        if terms.authenticated and not (nv.authentication_configurable or nv.authenticated):
            yield f"the maker of {end} has fixed it as not authenticated", "Choose another NV."


def _service_mismatches(output: NetworkVariable, terms: Terms) -> Iterator[tuple[str, str]]:
    if not output.service_configurable and terms.service is not output.service:
        fixed = output.service.name.lower()
        yield f"the maker of {{output}} has fixed its service as {fixed}", "Remove 'service'."
    if not output.priority_configurable and terms.priority not in (None, output.priority):
        yield "the maker of {output} has fixed its priority", "Remove 'priority'."
    is_acknowledged = terms.service is Service.ACKNOWLEDGED
    if terms.addressing is AddressKind.BROADCAST and is_acknowledged:
        yield "a broadcast cannot be acknowledged", "Set 'service' to repeated or unacknowledged."
    if terms.authenticated and not is_acknowledged:
        yield "an authenticated update must be acknowledged", "Set 'service: acknowledged'."


def _differ(first: DataType, second: DataType) -> bool:
    """Makers define one type again in each product's set, so across sets the layout decides."""
    if not (first.index and second.index) or first.identity == second.identity:
        return False
    if (first.scope, first.maker) == (second.scope, second.maker):
        return True
    if not (first.fields and second.fields):
        return False
    return len(first.fields) != len(second.fields) or not all(
        map(_is_alike, first.fields, second.fields)
    )


def _is_alike(first: Field, second: Field) -> bool:
    """Whatever they are called. A unit that only one of them states contradicts nothing."""
    codings = {(f.first_bit, f.bits, f.kind, f.scale, f.offset) for f in (first, second)}
    return len(codings) == 1 and len({f.unit.casefold() for f in (first, second) if f.unit}) < 2


def _type_name(nv: NetworkVariable) -> str:
    snvt = snvt_by_index(nv.snvt_index)
    return snvt.name if snvt else f"SNVT {nv.snvt_index}"
