"""Which binding each changed connection and table entry belongs to, and what that means for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import itemgetter

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.binder.connections import Binding, Connections
from lonform.lon.binder.problem import NvRef, SendEntry
from lonform.lon.device.message_tags import tag_end, tag_number
from lonform.lon.features.goal import NodeUpdate
from lonform.lon.plan.budgets import bindings_of
from lonform.lon.plan.table_writes import differences
from lonform.lon.state.image import Entry, Slot, is_bound
from lonform.lon.state.wording import destination_text, entry_text, few, slot_name
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.tables import Destination, Pair, destination_of
from lonform.lon.verifier.tags import tag_destinations
from lonform.lon.verifier.wiring import Wiring
from lonform.lon.wire.tables import AddressEntry, AddressKind, AliasEntry, NvEntry, Tables


@dataclass(slots=True)
class _Account:
    """All that differs about one binding, or about one NV's undeclared connections."""

    binding: Binding | None = None
    missing: list[Pair] = field(default_factory=list)
    surplus: list[Pair] = field(default_factory=list)
    is_mended: bool = False  # the steps bring about, or end, some of these
    before: JsonObject = field(default_factory=dict)
    after: JsonObject = field(default_factory=dict)
    nodes: dict[str, None] = field(default_factory=dict)
    destinations: dict[str, None] = field(default_factory=dict)
    selectors: dict[int, None] = field(default_factory=dict)

    def add_details(self, entry: Entry, tables: Tables) -> None:
        entry = entry.nv if isinstance(entry, AliasEntry) else entry
        if isinstance(entry, NvEntry) and is_bound(entry):
            self.selectors[entry.selector] = None
            if entry.address is not None:
                self.destinations[destination_text(tables.addresses[entry.address])] = None
        elif isinstance(entry, AddressEntry) and entry.kind:
            self.destinations[destination_text(entry)] = None


class BindingChanges:
    """`gained` and `lost` are what the steps do. `unmet` is declared, and missing even then."""

    def __init__(
        self,
        connections: Connections,
        before: Wiring,
        gained: Iterable[Pair],
        lost: Iterable[Pair],
        unmet: Iterable[Pair],
        after: SiteState,
    ) -> None:
        self._after = after
        self._connections, self._before, self._state = connections, before, before.state
        self._accounts: dict[str, _Account] = {}
        self._causes: dict[NvRef, list[str]] = {}  # of an NV's losing a connection
        self._served: dict[int, tuple[str, ...]] = {}  # by the identity of what serves
        inherited = {self._state.inherited(p) for p in before.pairs} if self._state.heirs else set()
        for pair in gained:
            # What a replacement takes over from under `keep` is no change of a binding.
            if pair in connections.edges or pair in before.blocked or pair not in inherited:
                account = self._accounts[self._owner(pair)]
                account.missing.append(pair)
                account.is_mended = True
        for account in self._accounts.values():
            account.missing.sort()
        for pair in sorted(unmet):
            self._accounts[self._owner(pair)].missing.append(pair)
        for pair in sorted(lost):
            address = self._owner(pair)
            self._accounts[address].surplus.append(pair)
            self._accounts[address].is_mended = True
            for nv in pair:
                self._causes.setdefault(nv, []).append(address)
        self._reshaped = set(self._accounts)

    def attribute(self, update: NodeUpdate, new: Tables) -> dict[Slot, tuple[str, ...]]:
        """The changes that each differing entry serves. None of them means the node's own."""
        old, name = update.blank or update.old.tables, update.name
        writes = differences(old, new, "nvs", "aliases", "addresses")
        if update.former or name != update.declared.name:
            return {write[:2]: () for write in writes}
        was_working = update.is_in_service and not update.declared.is_absent
        served: dict[Slot, tuple[str, ...]] = {}
        stale: list[tuple[NvEntry, tuple[str, ...]]] = []
        for table, index, after in writes:
            slot, before = (table, index), getattr(old, table)[index]
            entries = update.serves.get(slot)
            addresses = self._served_by(entries) if entries else ()
            if table == "addresses":
                addresses = (
                    addresses or self._tag_owners(update, index) or _users(before, index, stale)
                )
            elif before is not None:
                nv, entry = (index, before) if table == "nvs" else before
                if not addresses or (isinstance(after, AliasEntry) and after.primary != nv):
                    addresses += self._old_owners((name, nv), was_working and is_bound(entry))
                stale.append((entry, addresses))
            served[slot] = addresses
            for address in addresses:
                label = self._connections.interfaces[name].label
                account, field_name = self._accounts[address], f"{name}.{slot_name(slot, label)}"
                account.before[field_name] = entry_text(before, label)
                account.after[field_name] = entry_text(after, label)
                account.nodes[name] = None
                account.add_details(after, new)
        return served

    def without_entries(self) -> dict[str, set[str]]:
        """The changes that need no entry of their own, each with the nodes at its ends."""
        bare = {k: each for k, each in self._accounts.items() if each.is_mended and not each.nodes}
        return {
            address: {name for pair in (*account.missing, *account.surplus) for name, _ in pair}
            for address, account in sorted(bare.items())
        }

    def peers(self) -> set[str]:
        """The nodes of the bindings that change."""
        bindings = (account.binding for account in self._accounts.values())
        return {name for binding in bindings if binding for name in binding.nodes}

    def changes(self) -> list[Change]:
        return [
            self._declared(address, account, account.binding)
            if account.binding
            else self._undeclared(address, account)
            for address, account in sorted(self._accounts.items(), key=itemgetter(0))
        ]

    def _owner(self, pair: Pair) -> str:
        """The address of the binding that has the pair, or else one of its ends."""
        if edge := self._connections.edges.get(pair):
            return self._open(edge.binding)
        for nv in pair:
            if bindings := self._connections.bindings_at(nv):
                return self._open(bindings[0])
        is_read = self._state.nodes[pair[0][0]].presence is Presence.READ
        return self._open_undeclared(pair[0] if is_read else pair[1])

    def _open(self, binding: Binding) -> str:
        address = binding.resource
        if address not in self._accounts:
            self._accounts[address] = _Account(binding)
        return address

    def _open_undeclared(self, nv: NvRef) -> str:
        address = f"lon.binding.{self._label(nv)}"
        self._accounts.setdefault(address, _Account())
        return address

    def _label(self, nv: NvRef, *, is_new: bool = False) -> str:
        """A slot may hold another dynamic NV afterwards."""
        node = self._after.nodes.get(nv[0]) if is_new else None
        return (self._after if node and node.interface.dynamic_slots else self._state).label(nv)

    def _served_by(self, entries: Sequence[SendEntry]) -> tuple[str, ...]:
        """The answer is kept, since both ends of a connection ask, and every member of a group."""
        key = id(entries[0] if len(entries) == 1 else entries)
        if key not in self._served:
            self._served[key] = self._blame(bindings_of(self._connections, entries).values())
        return self._served[key]

    def _blame(self, bindings: Iterable[Binding]) -> tuple[str, ...]:
        """Of the bindings that share an entry, those whose connections change are the cause."""
        sharing = list(bindings)
        if len(sharing) == 1:
            return (self._open(sharing[0]),)
        culprits = [binding for binding in sharing if binding.resource in self._reshaped] or sharing
        return tuple(sorted(set(map(self._open, culprits))))

    def _old_owners(self, nv: NvRef, was_working: bool) -> tuple[str, ...]:
        if causes := self._causes.get(nv):
            return tuple(dict.fromkeys(causes))
        if not was_working or nv[1] >= len(self._connections.interfaces[nv[0]].nvs):
            return ()
        return self._blame(self._connections.bindings_at(nv)) or (self._open_undeclared(nv),)

    def _tag_owners(self, update: NodeUpdate, slot: int) -> tuple[str, ...]:
        """A freed address entry goes with its tag, or with the tags that sent to its group."""
        name, tables = update.name, update.old.tables
        if update.is_reloaded or not update.is_in_service or not self._connections.tags:
            return ()
        if slot < update.interface.message_tags:
            return self._blame(self._connections.bindings_at((name, tag_end(slot))))
        group = destination_of(tables, tables.addresses[slot])
        if group is None or group[0] is not AddressKind.GROUP:
            return ()
        return self._blame(self._tags_by_destination.get(group, ()))

    @cached_property
    def _tags_by_destination(self) -> dict[Destination, list[Binding]]:
        found: dict[Destination, list[Binding]] = {}
        for (name, end), binding in self._connections.tags.items():
            if node := self._state.nodes.get(name):
                sent = tag_destinations(node.image.active_tables, node.interface.message_tags)
                if destination := sent.get(tag_number(end)):
                    found.setdefault(destination, []).append(binding)
        return found

    def _pairs(self, pairs: Iterable[Pair], *, is_new: bool = False) -> list[str]:
        label = partial(self._label, is_new=is_new)
        return list(dict.fromkeys(f"{label(output)} → {label(target)}" for output, target in pairs))

    def _blockages(self, account: _Account) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self._before.hindrance, account.missing))))

    def _undeclared(self, address: str, account: _Account) -> Change:
        def others(pairs: list[Pair]) -> str:
            labels = (self._label(nv) for pair in pairs for nv in pair)
            return few([text for text in dict.fromkeys(labels) if not address.endswith(f".{text}")])

        before = {"connections": self._pairs(account.surplus)} | account.before
        if not account.missing:
            summary = f"unbind from {others(account.surplus)}" if account.surplus else "unbind"
            return Change(address, Action.DELETE, before, None, summary, "in no binding", True)
        summary = f"connect to {others(account.missing)}"
        summary += f", unbind from {others(account.surplus)}" if account.surplus else ""
        after = {"connections": self._pairs(account.missing, is_new=True)} | account.after
        detail = few(self._blockages(account)) or "in no binding"
        return Change(address, Action.UPDATE, before, after, summary, detail, bool(account.surplus))

    def _declared(self, address: str, account: _Account, binding: Binding) -> Change:
        edges, missing, surplus = self._connections.edges, account.missing, account.surplus
        pairs = [(o, t) for o in binding.sources for t in binding.targets if (o, t) in edges]
        detail = few([*account.destinations, *[f"selector 0x{s:04X}" for s in account.selectors]])
        blockages = self._blockages(account)
        before, after = account.before, account.after
        if missing or surplus:
            working = [pair for pair in pairs if self._before.works(pair) and pair not in surplus]
            after = {"connections": self._pairs(sorted(working + missing), is_new=True)} | after
            # A binding whose entries are all there, with one of them wrong, is not new.
            is_new = len(account.before) > 1 or self._has_no_tag_bound(binding)
            if is_new and not (working or surplus or blockages):
                label = self._connections.label
                sources, targets = map(label, binding.sources), map(label, binding.targets)
                summary = f"{few(list(sources))} → {few(list(targets))}"
                return Change(address, Action.CREATE, None, after, summary, detail)
            before = {"connections": self._pairs(sorted(working + surplus))} | before
        parts = [f"+ {end}" for end in self._ends(missing, binding, is_new=True)]
        parts += [f"- {end}" for end in self._ends(surplus, binding)]
        summary = few(parts) or f"rewrite its entries on {few(list(account.nodes))}"
        if blockages:
            summary += f" (blocked: {few(blockages)})"
        if not parts:
            detail = few(_new_settings(account)) or detail
        return Change(address, Action.UPDATE, before, after, summary, detail, bool(surplus))

    def _has_no_tag_bound(self, binding: Binding) -> bool:
        is_of_tags = any(tag in self._connections.tags for tag in binding.sources)
        bound = self._tags_by_destination.values() if is_of_tags else ()
        return is_of_tags and not any(each is binding for sharing in bound for each in sharing)

    def _ends(self, pairs: list[Pair], binding: Binding, *, is_new: bool = False) -> list[str]:
        """The end that makes each pair differ: the input, unless it is the output that varies."""
        outputs, inputs = {output for output, _ in pairs}, {target for _, target in pairs}
        if outputs == set(binding.sources):
            return list(dict.fromkeys(self._label(nv, is_new=is_new) for nv in sorted(inputs)))
        if inputs == set(binding.targets):
            return list(
                dict.fromkeys(f"from {self._label(nv, is_new=is_new)}" for nv in sorted(outputs))
            )
        return self._pairs(pairs, is_new=is_new)


def _users(
    entry: AddressEntry, slot: int, stale: list[tuple[NvEntry, tuple[str, ...]]]
) -> tuple[str, ...]:
    """A freed address entry goes with the NVs that sent through it, or listened to its group."""
    users = [changes for nv, changes in stale if nv.address == slot]
    if not users and entry.kind is AddressKind.GROUP:
        users = [changes for nv, changes in stale if not nv.output and is_bound(nv)]
    return tuple(sorted({change for changes in users for change in changes}))


def _new_settings(account: _Account) -> list[str]:
    """What its entries will say, and do not say now."""
    settings = (
        setting
        for name, text in account.after.items()
        for setting in text.split(", ")
        if setting not in account.before[name].split(", ")
    )
    return list(dict.fromkeys(settings))
