"""What may be bound to what, and on which terms."""

from collections.abc import Iterator

from lonform.lon.binder.problem import Terms
from lonform.lon.declared.model import BindingModel
from lonform.lon.declared.site import Domain
from lonform.lon.device.interface import NetworkVariable
from lonform.lon.device.standard_types import snvt_by_index
from lonform.lon.wire.tables import AddressKind, Service


def unsuitable_terms(model: BindingModel, domain: Domain) -> Iterator[tuple[str, str, str]]:
    """The key at fault, the cause and the remedy."""
    if model.authenticate and not domain.model.key:
        yield "authenticate", f"domain '{domain.name}' has no key", "Give the domain a 'key'."


def mismatches(
    output: NetworkVariable, target: NetworkVariable, terms: Terms
) -> Iterator[tuple[str, str]]:
    """Causes, in which {output} and {input} stand for the two ends, each with its remedy."""
    if output.snvt_index and target.snvt_index and output.snvt_index != target.snvt_index:
        yield (
            f"type mismatch: {{output}} is {_type_name(output)} and {{input}} is "
            f"{_type_name(target)}",
            "Bind NVs of one type.",
        )
    elif output.length and target.length and output.length != target.length:
        yield (
            f"length mismatch: {{output}} has {output.length} bytes and {{input}} has "
            f"{target.length}",
            "Bind NVs of one length.",
        )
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


def _type_name(nv: NetworkVariable) -> str:
    snvt = snvt_by_index(nv.snvt_index)
    return snvt.name if snvt else f"SNVT {nv.snvt_index}"
