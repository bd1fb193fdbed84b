"""Whether a device that was read has the NVs of its declared type."""

from lonform.errors import Refused
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.agreement import contradiction
from lonform.lon.state.observed import ObservedNode

_CORRECT_THE_TYPE = "Correct the type; an NV's index is its position in the list."
_GET_THE_XIF = (
    "It runs another build under the same program ID. Give its type the XIF file of that build."
)


def require_its_nvs(site: Site, declared: DeclaredNode, found: ObservedNode) -> None:
    """Raises if the device describes other NVs than its type does."""
    typed, own, is_makers = declared.interface, found.interface, has_xif(site, declared)
    if typed and own and (problem := contradiction(typed.nvs, own.nvs, has_makers_names=is_makers)):
        raise Refused(problem, remedy_for_type(is_makers))


def has_xif(site: Site, declared: DeclaredNode) -> bool:
    model = site.section.types.get(declared.type.name) if declared.type else None
    return bool(model and model.xif)


def remedy_for_type(is_makers: bool) -> str:
    return _GET_THE_XIF if is_makers else _CORRECT_THE_TYPE
