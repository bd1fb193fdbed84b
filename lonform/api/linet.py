"""Linet net files, and the live values of groups."""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from lonform.api.connection import Access, Connection, connected
from lonform.api.model import MANIFEST_VERSION
from lonform.api.site import Site
from lonform.engine.plan import JsonObject
from lonform.errors import Diagnostic, InvalidInput, LonformError, Position, Severity
from lonform.linet import get_set
from lonform.linet.client import Client
from lonform.linet.model import ControllerModel, LinetSection, parse_value
from lonform.linet.netfile import NetFile, read_net_file
from lonform.linet.session import LinetSession
from lonform.linet.translate import declared_lines, sort_lines
from lonform.linet.values import DimmerStep, Via
from lonform.manifest.types import Name
from lonform.manifest.writer import to_yaml


def net_file_as_manifest(
    path: Path, controller: str, port: str | None, udp: str | None
) -> tuple[str, list[Diagnostic]]:
    """The manifest's text, and a warning for each line that `groups` cannot express."""
    links = {"serial": {"port": port} if port else None, "udp": udp}
    entry: JsonObject = {key: link for key, link in links.items() if link}
    _check_options(controller, entry)
    net = read_net_file(path)

    def at(line: object) -> Position:
        return Position(str(path), net.line_numbers.get(str(line), 0))

    if net.foreign:
        cause, remedy = (
            "is not in the specification",
            "Remove it, if the controller can do without.",
        )
        raise InvalidInput(*(Diagnostic(f"'{x}' {cause}", at(x), remedy) for x in net.foreign))
    found = sort_lines(net.lines)
    entry |= {"frame_length": net.frame_length} | found.to_manifest({})
    warnings = [
        Diagnostic(f"'{line}' is under 'keep': {rule}", at(line), severity=Severity.WARNING)
        for line, rule in found.irregular.items()
    ]
    document = {"lonform": MANIFEST_VERSION, "linet": {"controllers": {controller: entry}}}
    return to_yaml(document), warnings


def controller_as_net_file(site: Site, controller: str | None, frame_length: int | None) -> str:
    name = get_set.find_controller(_section(site), controller)
    model = _section(site).controllers[name]
    length = model.frame_length if frame_length is None else frame_length
    if model.groups is None:
        raise LonformError(f"controller '{name}' declares no 'groups'")
    if length is None:
        raise LonformError(
            f"a net file needs a frame length, and controller '{name}' declares none",
            "Give it 'frame_length', or pass --frame-length.",
        )
    return "".join(f"{line}\n" for line in NetFile(length, tuple(declared_lines(model))).to_lines())


def get_values(site: Site, access: Access, group: str | None, via: str | None) -> list[JsonObject]:
    """Of one group, of one controller's, or of all."""
    section = _section(site)
    wanted: dict[str, int | None] = dict.fromkeys(sorted(section.controllers))
    if group is not None:
        wanted = {group: None} if group in wanted else dict([get_set.find_group(section, group)])

    async def work(connection: Connection) -> list[JsonObject]:
        rows = []
        for name, number in wanted.items():
            rows += await get_set.get_values(name, _client(connection, name), _via(via), number)
        return rows

    return connected(site, access, work, systems=["linet"])


def set_value(
    site: Site, access: Access, group: str, text: str, via: str | None, *, allow_protected: bool
) -> str:
    name, number = get_set.find_group(_section(site), group)
    if _section(site).controllers[name].protect and not allow_protected:
        raise LonformError(
            f"controller '{name}' is declared with 'protect: true'", "That needs --allow-protected."
        )
    try:
        value = DimmerStep(text.lower()) if text.lower() in set(DimmerStep) else parse_value(text)
    except ValueError:
        raise LonformError(f"'{text}' is none of on, off, up, down or a whole number") from None

    async def work(connection: Connection) -> str:
        connection.workspace.journal.write("commanded", address=group, command=f"set to {text}")
        return await get_set.set_value(name, _client(connection, name), _via(via), number, value)

    return connected(site, access, work, systems=["linet"], writes=True)


def _check_options(controller: str, entry: JsonObject) -> None:
    try:
        TypeAdapter(Name).validate_python(controller)
        ControllerModel.model_validate(entry)
    except ValidationError as error:
        first = error.errors()[0]
        option = first["loc"][0] if first["loc"] else "controller"
        raise LonformError(f"--{option}: {first['msg'].removeprefix('Value error, ')}") from None


def _section(site: Site) -> LinetSection:
    if site.linet is None:
        raise site.lacks("linet")
    return site.linet.section


def _via(text: str | None) -> Via | None:
    return Via(text) if text else None


def _client(connection: Connection, name: str) -> Client:
    session = connection.sessions["linet"]
    assert isinstance(session, LinetSession)
    return session.clients[name]
