"""A NetLinx include for each master, which sets it up with documented functions alone."""

import re
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from lonform.netlinx.design import Design, Link
from lonform.netlinx.hosts import ICSP_PORT
from lonform.netlinx.model import NetlinxSection

_TEMPORARY_TCP, _WITH_LOGIN = 0x11, 0x02  # URL_STRUCT.Flags


def render_include(section: NetlinxSection, design: Design, name: str) -> str:
    """It holds no password: the program that includes it defines those."""
    environment = Environment(
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        newline_sequence="\r\n",
    )
    environment.filters |= {"literal": _literal, "comment": _comment}
    template = files(__package__).joinpath("include.axi.j2").read_text(encoding="utf-8")
    links = design.links_of(name)
    dialled = {link.host for link in links}
    return environment.from_string(template).render(
        name=name,
        settings=design.masters[name],
        entries=[_entry(section, link) for link in links],
        unwanted=[
            address
            for other in design.masters
            if other != name and (address := section.masters[other].address)
            if address not in dialled
        ],
        default_port=ICSP_PORT,
    )


def _entry(section: NetlinxSection, link: Link) -> dict[str, object]:
    urls = section.masters[link.owner].urls
    login = None if link.position is None else urls[link.position].login
    return {
        "peer": link.peer,
        "host": link.host,
        "port": link.port,
        "user": login.user if login else "",
        "flags": _TEMPORARY_TCP | (_WITH_LOGIN if login else 0),
    }


def _literal(text: str) -> str:
    """A quote goes in as a byte of a string expression."""
    if "'" not in text:
        return f"'{text}'"
    parts = ["$27" if each == "'" else f"'{each}'" for each in re.findall("'|[^']+", text)]
    return '"' + ",".join(parts) + '"'


def _comment(text: str) -> str:
    return text.encode("ascii", "replace").decode()
