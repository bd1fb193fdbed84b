"""What differs between a design and the live network, and the edits that would remove it."""

from collections import defaultdict
from dataclasses import dataclass, field

from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark
from lonform.netlinx.design import Design, Link, Settings, master_address, url_address
from lonform.netlinx.edits import AddUrl, Edit, RemoveUrl, Renumber, SetMode
from lonform.netlinx.hosts import is_ip
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.observed import Entry, MasterState, Origin

LEFT_ALONE = {
    Origin.TEMPORARY: "this entry is temporary and goes at the next reboot",
    Origin.PROGRAM: "the master's program added this entry",
}


@dataclass
class Difference:
    findings: Plan = field(default_factory=Plan)  # all of a plan but its steps
    edits: list[Edit] = field(default_factory=list)
    # Wanted entries of lists that could not be read. They may well be there.
    presumed: list[tuple[str, str]] = field(default_factory=list)


def compare(design: Design, live: LiveNetwork) -> Difference:
    return _Comparison(design, live).run()


class _Comparison:
    def __init__(self, design: Design, live: LiveNetwork) -> None:
        self.design = design
        self.live = live
        self.result = Difference()
        self.plan = self.result.findings
        self.serving: set[tuple[str, Entry]] = set()  # entries that a wanted link relies on
        self.frozen: set[frozenset[str]] = set()  # wanted links with an end that is unknown
        self.between: dict[frozenset[str], list[tuple[str, Entry]]] = defaultdict(list)
        for owner, entries in live.lists.items():
            for entry in entries:
                self.between[frozenset((owner, live.peer(entry)))].append((owner, entry))

    def run(self) -> Difference:
        for name, settings in self.design.masters.items():
            self.plan.resources.append(master_address(name))
            if state := self.live.states.get(name):
                self._master(name, settings, state)
            else:
                reason = self.live.why_unread(name)
                self.plan.unknown.append(Remark(master_address(name), reason))
        for link in self.design.links:
            self._link(link)
        looping = self.live.topology().looping_links()
        for name, settings in self.design.masters.items():
            if settings.owns_list:
                self._spare_entries(name, looping)
        return self.result

    def _master(self, name: str, settings: Settings, state: MasterState) -> None:
        address = master_address(name)
        before: JsonObject = {}
        after: JsonObject = {}
        words = []
        if settings.system and settings.system != state.system:
            before["system"], after["system"] = state.system, settings.system
            words.append(f"system {state.system} → {settings.system}")
            self.result.edits.append(Renumber(name, settings.system))
        if settings.route_mode is not state.route_mode:
            old, new = state.route_mode.value, settings.route_mode.value
            before["route_mode"], after["route_mode"] = old, new
            words.append(f"route mode {old} → {new}")
            self.result.edits.append(SetMode(name, new))
        if words:
            detail = "reboots" if "system" in after else ""
            change = Change(address, Action.UPDATE, before, after, ", ".join(words), detail)
            self.plan.changes.append(change)
        declared = self.live.addresses[name]
        if declared and is_ip(declared) and state.ip not in (None, declared):
            reason = f"the master gives its own address as {state.ip}, not {declared}"
            self.plan.notes.append(Remark(address, reason))
        if state.urls is None:
            wanted = ", ".join(f"{link.host}:{link.port}" for link in self.design.links_of(name))
            reason = (
                f"{state.urls_error} By hand: connect NetLinx Studio to {name}, open Diagnostics > "
                f"URL Listing and make the list {f'hold only {wanted}' if wanted else 'empty'}."
            )
            self.plan.unknown.append(Remark(address, reason))

    def _link(self, link: Link) -> None:
        if found := self._entry_for(link):
            self._keep(*found)
            return
        self.plan.resources.append(link.address)
        if link.owner not in self.live.lists:
            self.frozen.add(link.ends)
            self.result.presumed.append((link.owner, link.peer))
            return
        if link.peer in self.live.names and link.peer not in self.live.lists:
            self.frozen.add(link.ends)
            reason = f"not added while the URL list of {link.peer} is unknown"
            self.plan.unknown.append(Remark(link.address, reason))
            return
        after = {"host": link.host, "port": link.port}
        summary = f"link {link.owner} to {link.peer}"
        self.plan.changes.append(Change(link.address, Action.CREATE, None, after, summary))
        edit = AddUrl(link.owner, link.peer, link.host, link.port, self._system_of(link.peer))
        self.result.edits.append(edit)

    def _system_of(self, name: str) -> int | None:
        if name not in self.live.states:
            return None
        settings = self.design.masters.get(name)
        return (settings and settings.system) or self.live.states[name].system

    def _entry_for(self, link: Link) -> tuple[str, Entry] | None:
        found = [
            (link.owner, entry)
            for entry in self.live.lists.get(link.owner, [])
            if entry.port == link.port
            and (entry.host == link.host or (is_ip(link.host) and entry.ip == link.host))
        ]
        if link.either_way:
            found += [
                (owner, entry)
                for owner, entry in self.between.get(link.ends, [])
                if owner == link.peer and entry.port == link.port
            ]
        # An entry that is left alone stays in any case, so a stored one would double it.
        return min(found, key=lambda each: each[1].origin is Origin.STORED, default=None)

    def _keep(self, owner: str, entry: Entry) -> None:
        self.serving.add((owner, entry))
        address = url_address(owner, entry.host, entry.port)
        self.plan.resources.append(address)
        if self.live.is_dead(owner, entry):
            self.plan.changes.append(
                Change(
                    address,
                    Action.UPDATE,
                    {"connected": False},
                    {"connected": True},
                    f"the link to {self.live.peer(entry)} is configured but dead",
                    "check the peer and the network",
                )
            )

    def _spare_entries(self, owner: str, looping: set[frozenset[str]]) -> None:
        stored = defaultdict(list)
        for entry in self.live.lists.get(owner, []):
            if entry.origin is Origin.STORED:
                stored[entry.host, entry.port].append(entry)
            else:
                address = url_address(owner, entry.host, entry.port)
                self.plan.notes.append(Remark(address, f"left alone: {LEFT_ALONE[entry.origin]}"))
        for (host, port), copies in stored.items():
            keep = sum((owner, entry) in self.serving for entry in copies)
            peer = self.live.peer(copies[0])
            ends = frozenset((owner, peer))
            if keep == len(copies):
                continue
            unlinks = (
                not keep and peer in self.live.lists and len(self.between[ends]) == len(copies)
            )
            edit = RemoveUrl(owner, peer, host, port, unlinks, len(copies) - keep, keep)
            self.plan.resources.append(edit.change)
            if ends in self.frozen:
                reason = f"not removed while the URL list of {peer} is unknown"
                self.plan.unknown.append(Remark(edit.change, reason))
                continue
            self.result.edits.append(edit)
            if keep:  # one change for an address: a dead link shows once the duplicate is gone
                self.plan.changes = [c for c in self.plan.changes if c.address != edit.change]
            self.plan.changes.append(
                Change(
                    edit.change,
                    Action.DELETE,
                    {"host": host, "port": port},
                    None,
                    "remove the duplicate entry" if keep else f"unlink {owner} from {peer}",
                    "closes a routing loop" if ends in looping else "",
                    destructive=True,
                )
            )
