"""What the masters should hold: the manifest with its shape expanded and its names resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from lonform.netlinx.hosts import ICSP_PORT
from lonform.netlinx.model import NetlinxSection, RouteMode, Shape
from lonform.netlinx.routing import Topology
from lonform.netlinx.shapes import expand

Ends = tuple[str, str]  # of a link: the master that dials, and its peer


def master_address(name: str) -> str:
    return f"netlinx.master.{name}"


def url_address(owner: str, host: str, port: int) -> str:
    return f"netlinx.url.{owner}.{host}:{port}"


def outsider(host: str, port: int = ICSP_PORT) -> str:
    """What stands for an undeclared peer in a topology."""
    return f"{host}:{port}"


@dataclass(frozen=True)
class Link:
    """One entry of a URL list."""

    owner: str
    peer: str  # a master's name, or an outsider
    host: str
    port: int = ICSP_PORT
    position: int | None = None  # in the owner's `urls`
    either_way: bool = False  # part of a shape: an entry at the other end serves as well
    has_login: bool = False

    @property
    def url(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def address(self) -> str:
        return url_address(self.owner, self.host, self.port)

    @property
    def ends(self) -> frozenset[str]:
        return frozenset((self.owner, self.peer))


@dataclass(frozen=True)
class Settings:
    system: int | None  # None keeps the master's own
    route_mode: RouteMode
    owns_list: bool = True


@dataclass(frozen=True)
class Design:
    masters: Mapping[str, Settings]
    links: list[Link] = field(default_factory=list)
    dead: frozenset[str] = frozenset()  # addresses of the entries that need not be connected

    def topology(self) -> Topology:
        return Topology(
            relays={n for n, m in self.masters.items() if m.route_mode is RouteMode.NORMAL},
            links=[(link.owner, link.peer) for link in self.links],
            masters=self.masters,
        )

    def links_of(self, owner: str) -> list[Link]:
        return self._links_by_owner.get(owner, [])

    def login_for(self, entry: Link) -> Link | None:
        """The link whose login an entry gets, if any.

        That is its own, if it is declared. Otherwise it is any that dials the same peer and port,
        since a login is the peer's.
        """

        def is_alike(link: Link) -> bool:
            return link.port == entry.port and (link.host == entry.host or link.peer == entry.peer)

        alike = list(filter(is_alike, self.links_of(entry.owner))) or filter(is_alike, self.links)
        return next((link for link in alike if link.has_login), None)

    @cached_property
    def _links_by_owner(self) -> dict[str, list[Link]]:
        found: dict[str, list[Link]] = {}
        for link in self.links:
            found.setdefault(link.owner, []).append(link)
        return found


def in_system_order(section: NetlinxSection) -> list[str]:
    def rank(name: str) -> tuple[bool, int, str]:
        system = section.masters[name].system
        return system is None, system or 0, name

    return sorted(section.masters, key=rank)


def shape_members(section: NetlinxSection) -> list[str]:
    if section.topology is None:
        return []
    if section.topology.masters is None:
        return in_system_order(section)
    return [name for name in dict.fromkeys(section.topology.masters) if name in section.masters]


def resolve(section: NetlinxSection) -> Design:
    """Names that lead nowhere are passed over here, and reported by the checks."""
    members = shape_members(section)
    in_cascade = members if section.topology and section.topology.shape is Shape.CASCADE else []
    masters = {}
    for name in in_system_order(section):
        master = section.masters[name]
        implied = RouteMode.DIRECT if name in in_cascade else RouteMode.NORMAL
        masters[name] = Settings(master.system, master.route_mode or implied)
    explicit = _explicit_links(section)
    listed = {link.ends for link in explicit}
    shaped = [
        Link(owner, peer, section.masters[peer].address or "", either_way=True)
        for owner, peer in (expand(section.topology, members) if section.topology else [])
        if {owner, peer} <= masters.keys() and {owner, peer} not in listed
    ]
    return Design(masters, shaped + explicit)


def _explicit_links(section: NetlinxSection) -> list[Link]:
    by_address = {section.masters[name].address: name for name in sorted(section.masters)}
    links = []
    for owner in in_system_order(section):
        for position, url in enumerate(section.masters[owner].urls):
            if url.host is not None:
                peer = by_address.get(url.host) or outsider(url.host, url.port)
                host = url.host
            elif url.master in section.masters:
                peer, host = url.master, section.masters[url.master].address or ""
            else:
                continue
            links.append(Link(owner, peer, host, url.port, position, has_login=bool(url.login)))
    return links
