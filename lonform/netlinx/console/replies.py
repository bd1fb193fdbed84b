"""Parsers of console output. No I/O."""

import re
from typing import NamedTuple

from lonform.errors import Malformed
from lonform.netlinx.dialogue import Dialogue, says
from lonform.netlinx.hosts import canonical_host, is_ip
from lonform.netlinx.model import MAX_SYSTEM, RouteMode
from lonform.netlinx.observed import Entry, LiveRoute, Origin
from lonform.netlinx.routing import MAX_HOPS

_MAX_LINE_LENGTH = 500
_NUMBER = r"[0-9]{1,5}"
_ROUTE = (
    rf"^\s*(?P<local>->)?\s*(?P<system>{_NUMBER})\s+(?P<via>{_NUMBER})"
    rf"\s+(?P<metric>{_NUMBER}|dead)\b"
)
_SERIAL_NUMBER = r"\bserial[ \t]*=(?:[ \t]*'(?P<quoted>[^'\n]*)'|[ \t]?(?P<bare>\S*?)(?:,0)*(?!\S))"
_MAC = r"\b[0-9a-f]{2}(:[0-9a-f]{2}){5}\b"
_PLACEHOLDER = r"^\s*(n/?a|none|unknown|[0x:,\s-]*)\s*$"
_IP = r"\bIP\s*=\s*([0-9.]+)"


class UnrecognisedList(Malformed):
    def __init__(self, line: str) -> None:
        super().__init__("the URL list is not recognised")
        self.line = line  # the master's own text, to be redacted before it is shown


class Identity(NamedTuple):
    system: int
    firmware: str | None
    serial_number: str | None
    mac: str | None


class RoutingTable(NamedTuple):
    system: int
    route_mode: RouteMode
    routes: list[LiveRoute]


def parse_show_device(lines: list[str]) -> Identity:
    text = "\n".join(lines)
    heading = says(rf"local devices for system\s*#\s*({_NUMBER})\b", text)
    master = re.search(r"^00000\s.*(\n[ \t]+\S.*)*", text, re.MULTILINE)
    if not heading or not master or int(heading[1]) > MAX_SYSTEM:
        raise Malformed(
            "the reply to 'show device' is not that of a NetLinx master",
            "Check the console's address, and that the user may configure the master.",
        )
    firmware = re.search(r"\bv([0-9][0-9.]*)", master[0])
    serial_number, mac = says(_SERIAL_NUMBER, master[0]), says(_MAC, master[0])
    return Identity(
        int(heading[1]),
        firmware and firmware[1],
        serial_number and _unless_blank(serial_number["quoted"] or serial_number["bare"] or ""),
        mac and _unless_blank(mac[0].lower()),
    )


def _unless_blank(identifier: str) -> str | None:
    """Many devices share a placeholder, so it tells none of them apart."""
    return None if says(_PLACEHOLDER, identifier) else identifier


def parse_show_route(lines: list[str]) -> RoutingTable:
    local, routes = [], []
    for line in lines:
        row = says(_ROUTE, line)
        if row and row["local"]:
            local.append(int(row["system"]))
        elif row:
            metric = int(row["metric"]) if row["metric"].isdigit() else MAX_HOPS + 1
            system, via = int(row["system"]), int(row["via"])
            routes.append(LiveRoute(system=system, via=via, metric=metric, ip=_ip_in(line)))
    if len(local) != 1 or not any(says(r"route\s+data", line) for line in lines):
        raise Malformed("the reply to 'show route' is not a routing table")
    is_direct = any(says(r"direct\s+connect\s+only", line) for line in lines)
    return RoutingTable(local[0], RouteMode.DIRECT if is_direct else RouteMode.NORMAL, routes)


def parse_get_ip(lines: list[str]) -> str | None:
    for line in lines:
        if found := says(r"^\s*IP(?:v4)? Address[\s:]+([0-9.]+)", line):
            return _valid_ip(found[1])
    return None


def parse_url_list(lines: list[str], dialogue: Dialogue) -> list[Entry]:
    """Every line must be understood. A list misread as shorter would hide a loop."""
    entries = []
    is_empty = False
    for line in filter(str.strip, lines):
        if len(line) > _MAX_LINE_LENGTH:
            raise UnrecognisedList(line)
        if found := says(dialogue.entry, line):
            entries.append(_entry(found, dialogue))
        elif says(dialogue.list_empty, line):
            is_empty = True
        elif not says(dialogue.list_ignore, line):
            raise UnrecognisedList(line)
    first = entries[0].index if entries else 0
    has_gaps = first > 1 or [e.index for e in entries] != list(range(first, first + len(entries)))
    if is_empty == bool(entries) or has_gaps:
        raise UnrecognisedList(" / ".join(filter(str.strip, lines)))
    return entries


def may_list(lines: list[str], entry: Entry, dialogue: Dialogue) -> bool:
    """False if these lines hold a URL list in which the entry's index does not name it."""
    short = [line for line in lines if len(line) <= _MAX_LINE_LENGTH]
    found = [_entry(each, dialogue) for line in short if (each := says(dialogue.entry, line))]
    if not found:
        return not any(says(dialogue.list_empty, line) for line in short)
    return any(e.index == entry.index and e.is_to(entry.host, entry.port) for e in found)


def _entry(found: re.Match[str], dialogue: Dialogue) -> Entry:
    index, host, port = (found[group] or "" for group in ("index", "host", "port"))
    if not (host and re.fullmatch(_NUMBER, index) and re.fullmatch(_NUMBER, port)):
        raise UnrecognisedList(found.string)
    rest = found.string[max(found.end("host"), found.end("port")) :]
    flags = re.sub(r"(?i)\b(user\w*|pass\w*)\s*[=:]\s*\S+", "", rest)
    origin = Origin.STORED
    if says(dialogue.entry_program, flags):
        origin = Origin.PROGRAM
    elif says(dialogue.entry_temporary, flags):
        origin = Origin.TEMPORARY
    connected = None
    if says(dialogue.entry_connected, flags):
        connected = True
    elif says(r"\bstat(e|us)\b", flags):
        connected = False
    return Entry(
        index=int(index),
        host=canonical_host(host),
        port=int(port),
        ip=_ip_in(rest),
        connected=connected,
        origin=origin,
    )


def _ip_in(text: str) -> str | None:
    found = says(_IP, text)
    return _valid_ip(found[1]) if found else None


def _valid_ip(text: str) -> str | None:
    ip = canonical_host(text)
    return ip if is_ip(ip) and ip != "0.0.0.0" else None
