"""NetLinx masters: their expected routes, their include files, and a console's transcript."""

from lonform.api.connection import Access, Connection, connected
from lonform.api.site import Site
from lonform.engine.plan import JsonObject
from lonform.errors import DeviceError, LonformError, did_you_mean
from lonform.netlinx.export import render_include
from lonform.netlinx.session import NetlinxSession
from lonform.netlinx.system import NetlinxSystem
from lonform.netlinx.views import routing_tables


def expected_routes(site: Site, master: str | None) -> list[JsonObject]:
    system, names = _masters(site, master)
    return [t for t in routing_tables(system.model, system.design) if t["master"] in names]


def includes(site: Site, master: str | None) -> dict[str, str]:
    """By master."""
    system, names = _masters(site, master)
    return {name: render_include(system.model, system.design, name) for name in names}


def capture(site: Site, access: Access, master: str | None, menu: bool) -> tuple[str, list[str]]:
    """The transcript as far as it got, and the failure of each master that cut its part short."""
    _, names = _masters(site, master)

    async def work(connection: Connection) -> tuple[str, list[str]]:
        session, parts, failures = connection.sessions["netlinx"], [], []
        assert isinstance(session, NetlinxSession)
        for name in names:
            parts.append(f"### {name}")
            try:
                async for part in session.consoles[name].transcript(menu):
                    parts.append(part)
            except DeviceError as error:
                parts.append(f"### ended: {error}")
                failures.append(f"netlinx.master.{name}: {error}")
        return "".join(f"{part.rstrip()}\n" for part in parts), failures

    return connected(site, access, work, systems=["netlinx"])


def _masters(site: Site, master: str | None) -> tuple[NetlinxSystem, list[str]]:
    if site.netlinx is None:
        raise site.lacks("netlinx")
    names = list(site.netlinx.design.masters)
    if master is None:
        return site.netlinx, names
    if (name := master.removeprefix("netlinx.master.")) not in names:
        raise LonformError(f"there is no master '{name}'", did_you_mean(name, names))
    return site.netlinx, [name]
