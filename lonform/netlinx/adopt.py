"""A manifest section that describes the masters as they were found."""

from collections import Counter

from lonform.engine.plan import JsonObject, Remark
from lonform.netlinx.design import master_address, url_address
from lonform.netlinx.goal import LEFT_ALONE
from lonform.netlinx.hosts import ICSP_PORT, checked_host
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import NetlinxSection, RouteMode, UrlModel
from lonform.netlinx.observed import Entry, Origin
from lonform.netlinx.routing import Topology, format_loop


def adopt(section: NetlinxSection, live: LiveNetwork) -> tuple[JsonObject, list[Remark]]:
    adoption = _Adoption(section, live)
    data = section.model_dump(mode="json", exclude_defaults=True, exclude={"masters", "topology"})
    masters = {name: adoption.master(name) for name in section.masters}
    return {"masters": masters, **data}, adoption.remarks + adoption.loops()


class _Adoption:
    def __init__(self, section: NetlinxSection, live: LiveNetwork) -> None:
        self.section = section
        self.live = live
        self.remarks: list[Remark] = []
        self.numbers = Counter(state.system for state in live.states.values())
        reported = Counter(state.ip for state in live.states.values())
        reported.update(live.addresses.values())
        self.addresses = dict(live.addresses)
        for name, state in live.states.items():
            if not self.addresses[name] and reported[state.ip] == 1:
                self.addresses[name] = state.ip

    def master(self, name: str) -> JsonObject:
        declared = self.section.masters[name].model_dump(mode="json", exclude_defaults=True)
        state = self.live.states.get(name)
        if state is None:
            self._remark(name, f"not read: {self.live.why_unread(name)}")
            return declared
        found: JsonObject = {}
        if self.numbers[state.system] == 1 and state.system:
            found["system"] = state.system
        else:
            self._remark(name, f"'system' is left out: {state.system} is not its number alone")
        if self.addresses[name]:
            found["address"] = self.addresses[name]
        found |= {k: v for k, v in declared.items() if k not in ("system", "route_mode", "urls")}
        if state.route_mode is RouteMode.DIRECT:
            found["route_mode"] = state.route_mode.value
        if state.urls is None:
            self._remark(name, state.urls_error)
        elif urls := self._urls(name, state.urls):
            found["urls"] = urls
        for near, far in self.live.unlisted:
            if near == name:
                self._remark(name, f"its link to {far} is in no URL list that was read")
        return found

    def _remark(self, name: str, reason: str) -> None:
        self.remarks.append(Remark(master_address(name), reason))

    def _urls(self, owner: str, entries: list[Entry]) -> list[str | JsonObject]:
        urls: list[str | JsonObject] = []
        for entry in entries:
            address = url_address(owner, entry.host, entry.port)
            url = self._url(owner, entry)
            if entry.origin is not Origin.STORED:
                self.remarks.append(Remark(address, f"left out: {LEFT_ALONE[entry.origin]}"))
            elif url is None or url in urls:
                reason = "a duplicate" if url else "not a valid host and port"
                self.remarks.append(Remark(address, f"left out, so a plan removes it: {reason}"))
            else:
                urls.append(url)
                if self.live.is_dead(owner, entry):
                    self.remarks.append(Remark(address, "the link is dead, which shows as drift"))
        return urls

    def _url(self, owner: str, entry: Entry) -> str | JsonObject | None:
        try:
            UrlModel(host=checked_host(entry.host), port=entry.port)
        except ValueError:
            return None
        peer = self.live.peer(entry)
        address = self.addresses.get(peer)
        url: JsonObject = {"host": entry.host}
        if address and address in (entry.host, entry.ip):
            url = {"master": peer}
        if entry.port != ICSP_PORT:
            url["port"] = entry.port
        for declared in self.section.masters[owner].urls:
            if declared.login and (declared.host == entry.host or declared.master == peer):
                url["login"] = declared.login.model_dump(mode="json", exclude_defaults=True)
        return peer if list(url) == ["master"] else url

    def loops(self) -> list[Remark]:
        topology = Topology(self.live.relays, self.live.listed, self.live.names)
        return [
            Remark(
                master_address(next(name for name in ring if name in self.section.masters)),
                f"{format_loop(ring)} is a routing loop: remove one of its links",
            )
            for ring in topology.loops()
        ]
