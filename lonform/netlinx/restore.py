"""A backup as a design: which of today's masters it holds, and what it cannot bring back."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lonform.engine.plan import Plan, Remark
from lonform.netlinx.design import Design, Link, Settings, master_address, url_address
from lonform.netlinx.edits import AddUrl, from_step
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.model import NetlinxSection
from lonform.netlinx.observed import Observed, Origin
from lonform.netlinx.planner import make_plan
from lonform.netlinx.scope import Scope


def plan_restore(
    section: NetlinxSection, manifest: Design, backup: Observed, live: LiveNetwork, scope: Scope
) -> Plan:
    names = _names_today(backup, section, live)
    states = {today: backup.masters[then] for then, today in names.items()}
    earlier = LiveNetwork(section, Observed(masters=states))
    plan = make_plan(_design_of(earlier, live), manifest, live, scope)
    plan.notes += [
        Remark(master_address(today), f"it is {then} in the backup")
        for then, today in sorted(names.items())
        if then != today and scope.wants(master_address(today))
    ]
    plan.notes += _logins(plan, manifest)
    plan.notes += (note for note in _not_stored(earlier, live) if scope.wants(note.address))
    lacking = {
        name: "the backup does not hold its URL list"
        for name in earlier.names
        if name not in earlier.lists
    }
    for name in sorted(backup.masters.keys() - names.keys()):
        lacking[name] = "it is in the backup, and no master of the manifest is known to be that one"
    plan.unknown += [
        Remark(master_address(name), reason)
        for name, reason in lacking.items()
        if scope.wants(master_address(name)) or scope.wants_list_of(name)
    ]
    return plan


class _Identity(NamedTuple):
    name: str
    ip: str | None
    hardware_id: str | None
    system: int | None

    def shares(self, other: "_Identity", *fields: str) -> bool:
        return all(getattr(self, f) and getattr(self, f) == getattr(other, f) for f in fields)

    def contradictions(self, other: "_Identity") -> int:
        """One may be a replacement or a new address. Two are another master."""
        pairs = ((self.ip, other.ip), (self.hardware_id, other.hardware_id))
        return sum(bool(one and two and one != two) for one, two in pairs)


# The address goes before the serial number, because the other masters' lists dial the address.
_EVIDENCE = (
    ("ip", "hardware_id"),
    ("name", "hardware_id"),
    ("name", "ip"),
    ("ip",),
    ("hardware_id",),
    ("name",),
    ("system",),
)


def _names_today(backup: Observed, section: NetlinxSection, live: LiveNetwork) -> dict[str, str]:
    """The manifest's name of each master of the backup, where that is beyond doubt."""
    saved = [_Identity(n, s.ip, s.hardware_id, s.system) for n, s in backup.masters.items()]
    present = [
        _Identity(name, state.ip or master.address, state.hardware_id, state.system)
        if (state := live.states.get(name))
        else _Identity(name, master.address, None, master.system)
        for name, master in section.masters.items()
    ]
    names: dict[str, str] = {}
    for fields in _EVIDENCE:
        tolerated = 0 if fields == ("system",) else 1  # every new master is system 1
        pairs = [
            (then.name, today.name)
            for then in saved
            for today in present
            if then.shares(today, *fields) and then.contradictions(today) <= tolerated
        ]
        thens, todays = (Counter(pair[side] for pair in pairs) for side in (0, 1))
        names |= {then: today for then, today in pairs if thens[then] == todays[today] == 1}
        saved = [each for each in saved if each.name not in names]
        present = [each for each in present if each.name not in names.values()]
        if fields == ("name",):
            # A master that the backup knows by name, and could not read, is none of the others.
            present = [each for each in present if each.name not in backup.unread]
    return names


def _design_of(backup: LiveNetwork, live: LiveNetwork) -> Design:
    """What the backup could not see is left as it is, and so is what it shows as not stored."""
    masters = {
        name: Settings(state.system, state.route_mode, owns_list=name in backup.lists)
        for name, state in backup.states.items()
    }
    links, dead = {}, set()
    for owner, entries in backup.lists.items():
        for entry in entries:
            if entry.origin is Origin.STORED or live.is_listed(owner, entry.url):
                peer = live.master_at(entry.host) or backup.peer(entry)
                link = Link(owner, peer, entry.host, entry.port)
                links[link.address] = link
                dead |= {link.address} if backup.is_dead(owner, entry) else set()
    return Design(masters, list(links.values()), frozenset(dead))


def _logins(plan: Plan, manifest: Design) -> Iterator[Remark]:
    for edit in map(from_step, plan.steps):
        if isinstance(edit, AddUrl):
            link = manifest.login_for(Link(edit.master, edit.peer, edit.host, edit.port))
            if link:
                reason = f"it gets the login that the manifest has under {link.owner}"
            else:
                reason = (
                    "it is added without a login: a backup holds none, and the manifest has none "
                    "for it. If it had one, declare it under 'urls' first"
                )
            yield Remark(edit.change, reason)


def _not_stored(backup: LiveNetwork, live: LiveNetwork) -> Iterator[Remark]:
    for owner, entries in backup.lists.items():
        stored = {entry.url for entry in entries if entry.origin is Origin.STORED}
        for entry in entries:
            if owner in live.lists and not (
                entry.url in stored or live.is_listed(owner, entry.url)
            ):
                reason = f"not brought back: the backup has it as a {entry.origin} entry"
                yield Remark(url_address(owner, entry.host, entry.port), reason)
