"""Masters, the links between them, and the routes that they learn.

Routes are learnt as the appendix describes, by exchanging tables until nothing changes. None of
lonform's own routing code is used, so that each can be tested against the other.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import BaseModel

DEAD_METRIC = 16
ICSP_PORT = 1319
DISCARD_PORT = 9


class Url(BaseModel):
    host: str
    port: int = ICSP_PORT
    temporary: bool = False
    by_program: bool = False
    user: str = ""
    password: str = ""


class Firmware(BaseModel):
    """Ways in which a console may differ from the one that lonform assumes."""

    repeats_password: bool = False  # asks for an entry's password twice, even for an empty one
    echoes_passwords: bool = False  # in plain text
    bare_arrows: bool = False  # the arrow of a question stands on a line of its own
    # By "menu", "add", "delete", "route mode", "system" or "reboot": nothing is done without a y.
    confirmations: dict[str, str] = {}
    # What a console that shows its prompt to anyone refuses until `login` is typed.
    typed_login_for: Literal["", "everything", "writes"] = ""
    serial_format: str = "'{}',0"
    shows_mac: bool = True
    ssh_methods: list[Literal["password", "keyboard-interactive"]] = ["password"]
    ssh_prompt: str = "Password: "
    ssh_algorithms: dict[str, str] = {}  # by asyncssh's name of the option: the only ones it knows
    ssh_key_type: str = "ssh-ed25519"


class Master(BaseModel):
    """A master's memory. The defaults are the factory's."""

    ip: str
    serial_number: str
    host_name: str = ""
    mac: str = ""  # without one, it is made from the serial number
    generation: Literal["NI", "NX"] = "NI"
    system: int = 1
    stored_system: int | None = None  # takes effect at the next boot
    direct: bool = False
    urls: list[Url] = []
    login: tuple[str, str] | None = None
    link_login: tuple[str, str] | None = None  # what a peer's entry must carry
    ssh_key: str = ""
    # Faults and habits
    firmware: Firmware = Firmware()
    powered: bool = True
    blocked_hosts: list[str] = []  # links to these stay dead
    extra_question: str = ""  # asked in the middle of adding an entry
    unknown_commands: list[str] = []  # what this firmware lacks
    program_system: int | None = None  # its program sets this number at every start
    forgets_route_mode: bool = False


class Connection(NamedTuple):
    peer: str
    number: int  # in the order of establishment, from 1


class LearntRoute(NamedTuple):
    metric: int
    connection: Connection | None  # None for the master itself


@dataclass
class Network:
    masters: dict[str, Master] = field(default_factory=dict)
    boot_seconds: float = 0.1
    # Called with a master's name and each line that it gets, before the line has any effect.
    on_line: Callable[[str, str], None] = lambda _name, _line: None
    harm: list[str] = field(default_factory=list)  # each loop or clash that a change has caused
    failed_logins: dict[str, int] = field(default_factory=dict)
    boots: list[str] = field(default_factory=list)
    _back_at: dict[str, float] = field(default_factory=dict)
    _tables: dict[str, dict[int, LearntRoute]] = field(default_factory=dict)
    _tables_key: object = None

    def is_up(self, name: str) -> bool:
        return self.masters[name].powered and self.seconds_to_boot(name) == 0

    def seconds_to_boot(self, name: str) -> float:
        if name not in self._back_at:
            return 0
        return max(0, self._back_at[name] - asyncio.get_running_loop().time())

    def reboot(self, name: str) -> None:
        master = self.masters[name]
        if any(self.seconds_to_boot(other) for other in self.masters):
            self.harm.append(f"{name} was rebooted while another master was booting")
        master.system = master.program_system or master.stored_system or master.system
        master.stored_system = None
        master.urls = [url for url in master.urls if not url.temporary]
        master.direct = master.direct and not master.forgets_route_mode
        self.boots.append(name)
        self._back_at[name] = asyncio.get_running_loop().time() + self.boot_seconds

    def find(self, host: str) -> str | None:
        parts = host.split(".")
        if all(part.isascii() and part.isdigit() for part in parts):
            host = ".".join(part.lstrip("0") or "0" for part in parts)
        return next(
            (n for n, m in self.masters.items() if host.lower() in (m.ip, m.host_name)), None
        )

    def is_connected(self, name: str, url: Url) -> bool:
        """A host that is no master stands for some other device, which answers."""
        peer = self.find(url.host)
        return self._can_connect(name, url) and (peer is None or self.is_up(peer))

    def _can_connect(self, name: str, url: Url) -> bool:
        peer = self.find(url.host)
        if url.host in self.masters[name].blocked_hosts or url.port == DISCARD_PORT:
            return False
        if peer is None:
            return True
        is_admitted = self.masters[peer].link_login in (None, (url.user, url.password))
        return url.port == ICSP_PORT and is_admitted and self.masters[peer].powered

    def _links(self) -> list[tuple[str, str]]:
        """Those that there are once every master has booted."""
        return [
            (name, peer)
            for name, master in self.masters.items()
            for url in master.urls
            if master.powered and (peer := self.find(url.host)) and self._can_connect(name, url)
        ]

    def routes(self, name: str) -> dict[int, LearntRoute]:
        links = [ends for ends in self._links() if all(map(self.is_up, ends))]
        key = (links, [(each, m.system, m.direct) for each, m in self.masters.items()])
        if self._tables_key != key:
            self._tables_key, self._tables = key, self._exchange_tables(links)
        return self._tables[name]

    def _exchange_tables(self, links: list[tuple[str, str]]) -> dict[str, dict[int, LearntRoute]]:
        peers: dict[str, list[str]] = {name: [] for name in self.masters}
        for near, far in links + [(far, near) for near, far in links]:
            peers[near].append(far)
        tables = {name: {m.system: LearntRoute(0, None)} for name, m in self.masters.items()}
        has_changed = True
        while has_changed:
            has_changed = False
            for name, table in tables.items():
                for number, peer in enumerate(peers[name], start=1):
                    offered = {system: route.metric for system, route in tables[peer].items()}
                    if self.masters[name].direct or self.masters[peer].direct:
                        offered = {self.masters[peer].system: 0}
                    for system, metric in offered.items():
                        if metric + 1 < (table[system].metric if system in table else DEAD_METRIC):
                            table[system] = LearntRoute(metric + 1, Connection(peer, number))
                            has_changed = True
        return tables

    def faults(self) -> set[str]:
        """Routing loops, and linked masters that share a system number."""
        links = self._links()
        found = {
            f"{near} and {far} are linked twice"
            for position, (near, far) in enumerate(links)
            if near == far or (far, near) in links or (near, far) in links[:position]
        }
        # Trim the ends of the relaying part again and again: only rings survive.
        ring = {frozenset(ends) for ends in links if not any(self.masters[n].direct for n in ends)}
        while ends := {n for link in ring for n in link if sum(n in k for k in ring) == 1}:
            ring = {link for link in ring if not link & ends}
        found |= {f"the link {' - '.join(sorted(link))} is in a loop" for link in ring}
        groups = {name: {name} for name in self.masters}
        for near, far in links:
            joined = groups[near] | groups[far]
            groups.update(dict.fromkeys(joined, joined))
        return found | {
            f"{name} and {other} are linked and share a system number"
            for name, group in groups.items()
            for other in group
            if name < other and self.masters[name].system == self.masters[other].system
        }

    def change(self, make: Callable[[], object]) -> None:
        before = self.faults()
        make()
        self.harm += sorted(self.faults() - before)
