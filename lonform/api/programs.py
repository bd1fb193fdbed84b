"""An operator's command to a program."""

from typing import NamedTuple

from lonform.api.connection import Access, Connection, connected
from lonform.api.site import Site
from lonform.errors import LonformError, did_you_mean
from lonform.lon.application.model import DeclaredProgramState
from lonform.lon.application.programs.operating import operate
from lonform.lon.application.programs.profile import State, Status
from lonform.lon.session import network_of

_PREFIX = "lon.program."


class Commanded(NamedTuple):
    address: str
    state: str
    is_as_declared: bool


def command_program(
    site: Site, access: Access, name: str, command: str, *, allow_protected: bool = False
) -> Commanded:
    """`name` is a key of `lon.programs`, or its address."""
    if site.lon is None:
        raise site.lacks("lon")
    programs, name = site.lon.site.section.programs, name.removeprefix(_PREFIX)
    if name not in programs:
        remedy = did_you_mean(name, programs) or "Declare it under lon.programs."
        raise LonformError(f"there is no program '{name}'", remedy)
    address, model = _PREFIX + name, programs[name]
    node = site.lon.site.nodes[model.node]
    if node.neuron_id is None:
        raise LonformError(f"{node.resource} is awaiting hardware: it has no neuron_id")
    if node.model.protect and not allow_protected:
        raise LonformError(
            f"{node.resource} is declared with 'protect: true'", "That needs --allow-protected."
        )

    async def work(connection: Connection) -> Status:
        journal = connection.workspace.journal
        journal.write("commanded", program=address, command=command)
        try:
            return await operate(network_of(connection.sessions["lon"]), name, command)
        except LonformError as error:
            raise LonformError(f"{address}: {error.message}", error.remedy) from None

    status = connected(site, access, work, systems=["lon"], writes=True)
    is_running = status.state is State.RUNNING
    declared = DeclaredProgramState.RUNNING if is_running else DeclaredProgramState.HALTED
    return Commanded(address, str(status), model.state is declared)
