"""For the commands that talk to LON devices themselves, outside any plan."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from lonform.api.connection import Access, Connection, connected
from lonform.api.site import Site
from lonform.errors import DeviceError, LonformError, Refused, did_you_mean
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.procedures.network import Network
from lonform.lon.procedures.reading import read_node
from lonform.lon.session import network_of
from lonform.lon.state.conformity import require_its_nvs
from lonform.lon.state.observed import ObservedNode
from lonform.lon.system import LonSystem

Result = TypeVar("Result")


def lon_of(site: Site) -> LonSystem:
    if site.lon is None:
        raise site.lacks("lon")
    return site.lon


def find_node(site: Site, name: str) -> DeclaredNode:
    """By its key under `lon.nodes`, or by its address."""
    nodes, name = lon_of(site).site.nodes, name.removeprefix("lon.node.")
    if name not in nodes:
        remedy = did_you_mean(name, nodes) or "Declare it under lon.nodes."
        raise LonformError(f"there is no node '{name}'", remedy)
    return nodes[name]


def require_hardware(node: DeclaredNode) -> bytes:
    if node.neuron_id is None:
        raise LonformError(f"{node.resource} is awaiting hardware: it has no neuron_id")
    return node.neuron_id


def split_reference(site: Site, reference: str) -> tuple[DeclaredNode, str]:
    """The node of NODE or NODE.NAME, which has hardware, and the name."""
    name, _, label = reference.removeprefix("lon.node.").partition(".")
    node = find_node(site, name)
    require_hardware(node)
    return node, label


async def look_at(network: Network, node: DeclaredNode) -> ObservedNode:
    """Identifies the device, since an index means another NV on another application."""
    found = await read_node(network, network.node(node.name), node)
    if found.interface is None or (node.interface or found).program_id != found.program_id:
        raise Refused("it does not run the application of its type", "See `lonform plan`.")
    require_its_nvs(network.site, node, found)
    return found


def require_unprotected(node: DeclaredNode) -> None:
    if node.model.protect:
        raise LonformError(
            f"{node.resource} is declared with 'protect: true'", "That needs --allow-protected."
        )


def on_network(
    site: Site,
    access: Access,
    work: Callable[[Network], Awaitable[Result]],
    *,
    about: str = "",
    journal: dict[str, str] | None = None,
) -> Result:
    """`about` heads a device's error. Work with a `journal` entry holds the site's lock."""
    lon_of(site)

    async def run(connection: Connection) -> Result:
        network = network_of(connection.sessions["lon"])
        if journal:
            connection.workspace.journal.write("commanded", address=about, **journal)
        try:
            result = await work(network)
        except DeviceError as error:
            if conflict := network.own.conflict:
                raise conflict from None
            if not about:
                raise
            raise LonformError(f"{about}: {error.message}", error.remedy) from None
        if conflict := network.own.conflict:  # an answer may have been meant for the other
            raise conflict
        return result

    return connected(site, access, run, systems=["lon"], writes=bool(journal))
