"""An operator's command to a program."""

from typing import NamedTuple

from lonform.api.connection import Access
from lonform.api.lon_access import lon_of, on_network, require_hardware, require_unprotected
from lonform.api.site import Site
from lonform.errors import LonformError, did_you_mean
from lonform.lon.declared.application_model import DeclaredProgramState
from lonform.lon.device.program_profile import State
from lonform.lon.features.programs.operating import operate

_PREFIX = "lon.program."


class Commanded(NamedTuple):
    address: str
    state: str
    is_as_declared: bool


def command_program(
    site: Site, access: Access, name: str, command: str, *, allow_protected: bool = False
) -> Commanded:
    """`name` is a key of `lon.programs`, or its address."""
    lon, name = lon_of(site).site, name.removeprefix(_PREFIX)
    if name not in (programs := lon.section.programs):
        remedy = did_you_mean(name, programs) or "Declare it under lon.programs."
        raise LonformError(f"there is no program '{name}'", remedy)
    address, model = _PREFIX + name, programs[name]
    require_hardware(lon.nodes[model.node])
    if not allow_protected:
        require_unprotected(lon.nodes[model.node])
    status = on_network(
        site,
        access,
        lambda network: operate(network, name, command),
        about=address,
        journal={"command": command},
    )
    is_running = status.state is State.RUNNING
    declared = DeclaredProgramState.RUNNING if is_running else DeclaredProgramState.HALTED
    return Commanded(address, str(status), model.state is declared)
