"""Which binding each changed table entry belongs to, and what that means for the binding."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.binder.connections import Binding, Connections
from lonform.lon.binder.layout import NodeLayout
from lonform.lon.binder.problem import NvRef
from lonform.lon.plan.budgets import bindings_of
from lonform.lon.plan.table_writes import Entry, Slot, Write, differences
from lonform.lon.state.image import bound_entries, is_bound
from lonform.lon.state.wording import destination_text, entry_text, slot_name
from lonform.lon.wire.tables import AddressEntry, AddressKind, AliasEntry, NvEntry, Tables

_NAMES_IN_A_SUMMARY = 4


@dataclass(slots=True)
class _Account:
    """All that differs about one binding, or about one undeclared connection."""

    binding: Binding | None = None
    missing: list[tuple[NvRef, NvRef]] = field(default_factory=list)
    surplus: list[tuple[NvRef, NvRef]] = field(default_factory=list)
    before: JsonObject = field(default_factory=dict)
    after: JsonObject = field(default_factory=dict)
    nodes: dict[str, None] = field(default_factory=dict)
    details: dict[str, None] = field(default_factory=dict)
    drops_strangers: bool = False


class BindingChanges:
    def __init__(
        self,
        connections: Connections,
        bindings: Mapping[str, Binding],
        live: Collection[tuple[NvRef, NvRef]],
        lost: Iterable[tuple[NvRef, NvRef]],
        known_addresses: set[tuple[bytes, int, int]],
    ) -> None:
        self.connections, self.known_addresses = connections, known_addresses
        self.live_inputs = Counter(output for output, _ in live)
        self.accounts: dict[str, _Account] = {}
        self.causes: dict[NvRef, list[str]] = {}  # of an NV's losing a connection
        for output, target, binding in connections.declared(bindings):
            if (output, target) not in live:
                self._account(binding).missing.append((output, target))
        for output, target in sorted(lost):
            owners = self.connections.bindings_at(output) or self.connections.bindings_at(target)
            address = owners[0].resource if owners else self._undeclared(output)
            account = self._account(owners[0]) if owners else self.accounts[address]
            account.surplus.append((output, target))
            for pin in (output, target):
                self.causes.setdefault(pin, []).append(address)
        self.reshaped = set(self.accounts)

    def _account(self, binding: Binding) -> _Account:
        address = binding.resource
        return self.accounts.get(address) or self.accounts.setdefault(address, _Account(binding))

    def _undeclared(self, pin: NvRef) -> str:
        address = f"lon.binding.{self.connections.label(pin)}"
        self.accounts.setdefault(address, _Account())
        return address

    def attribute(
        self, name: str, old: Tables, new: Tables, layout: NodeLayout | None, in_service: bool
    ) -> dict[Slot, tuple[str, ...]]:
        """The changes that each differing entry serves. None of them means the node's own."""
        served: dict[Slot, tuple[str, ...]] = {}
        stale: list[tuple[NvEntry, tuple[str, ...]]] = []
        for write in differences(old, new, "nvs", "aliases", "addresses"):
            slot, before = write[:2], getattr(old, write.table)[write.slot]
            addresses = self._new_owners(layout, slot)
            if isinstance(before, AddressEntry):
                addresses = addresses or _users(before, write.slot, stale)
            elif before is not None:
                nv, entry = before if isinstance(before, AliasEntry) else (write.slot, before)
                if not addresses or (isinstance(write.entry, AliasEntry) and write.entry[0] != nv):
                    addresses += self._old_owners((name, nv), in_service and is_bound(entry))
                stale.append((entry, addresses))
            served[slot] = addresses
            for address in addresses:
                self._record(self.accounts[address], name, before, write, new)
        if in_service:
            self._notice_strangers(name, old, new, served)
        return served

    def _new_owners(self, layout: NodeLayout | None, slot: Slot) -> tuple[str, ...]:
        routes = layout.serves.get(slot) if layout else None
        return self._blame(bindings_of(self.connections, routes).values()) if routes else ()

    def _blame(self, bindings: Iterable[Binding]) -> tuple[str, ...]:
        """Of the bindings that share an entry, those whose connections change are the cause."""
        sharing = list(bindings)
        if len(sharing) == 1:
            self._account(sharing[0])
            return (sharing[0].resource,)
        culprits = [binding for binding in sharing if binding.resource in self.reshaped] or sharing
        for binding in culprits:
            self._account(binding)
        return tuple(sorted({binding.resource for binding in culprits}))

    def _old_owners(self, pin: NvRef, was_working: bool) -> tuple[str, ...]:
        if causes := self.causes.get(pin):
            return tuple(dict.fromkeys(causes))
        if not was_working or pin[1] >= len(self.connections.interfaces[pin[0]].nvs):
            return ()
        return self._blame(self.connections.bindings_at(pin)) or (self._undeclared(pin),)

    def _record(
        self, account: _Account, node: str, before: Entry, write: Write, new: Tables
    ) -> None:
        label = self.connections.interfaces[node].label
        name = f"{node}.{slot_name(write[:2], label)}"
        account.before[name] = entry_text(before, label)
        account.after[name] = entry_text(write.entry, label)
        account.nodes[node] = None
        entry = write.entry.nv if isinstance(write.entry, AliasEntry) else write.entry
        if isinstance(entry, NvEntry) and is_bound(entry):
            if entry.address is not None:
                account.details[destination_text(new.addresses[entry.address])] = None
            account.details[f"selector 0x{entry.selector:04X}"] = None
        elif isinstance(entry, AddressEntry) and entry.kind:
            account.details[destination_text(entry)] = None

    def _notice_strangers(
        self, node: str, old: Tables, new: Tables, served: Mapping[Slot, tuple[str, ...]]
    ) -> None:
        """Mark the bindings that stop sending to a device which the manifest does not declare."""
        groups = {entry.group for entry in new.addresses if entry.kind is AddressKind.GROUP}
        for table, index, nv, entry in bound_entries(old):
            if entry.address is None or entry.address >= len(old.addresses):
                continue
            address = old.addresses[entry.address]
            domain = old.domains[address.domain] if address.domain < len(old.domains) else None
            if address.kind is AddressKind.NODE and domain:
                is_foreign = (domain.id, address.subnet, address.node) not in self.known_addresses
            else:
                known = self.live_inputs[node, nv]
                is_left = address.kind is AddressKind.GROUP and address.group not in groups
                is_foreign = is_left and address.size > known + 1
            changes = served.get((table, index)) or served.get(("addresses", entry.address), ())
            for change in changes if is_foreign else ():
                self.accounts[change].drops_strangers = True

    def without_entries(self) -> Iterator[tuple[str, str]]:
        """Each node at an end of a connection that comes or goes with no entry of its own."""
        for address, account in sorted(self.accounts.items()):
            if not account.nodes:
                pairs = (*account.missing, *account.surplus)
                yield from ((n, address) for n in {node for pair in pairs for node, _ in pair})

    def changes(self) -> list[Change]:
        return [
            self._declared(address, account, account.binding)
            if account.binding
            else self._removal(address, account)
            for address, account in sorted(self.accounts.items())
        ]

    def _pairs(self, pairs: Iterable[tuple[NvRef, NvRef]]) -> list[str]:
        label = self.connections.label
        return [f"{label(output)} → {label(target)}" for output, target in pairs]

    def _removal(self, address: str, account: _Account) -> Change:
        targets = [self.connections.label(target) for _, target in account.surplus]
        summary = f"unbind from {_few(targets)}" if targets else "unbind"
        before = {"connections": self._pairs(account.surplus)} | account.before
        return Change(address, Action.DELETE, before, None, summary, "in no binding", True)

    def _declared(self, address: str, account: _Account, binding: Binding) -> Change:
        label, edges = self.connections.label, self.connections.edges
        pairs = [(o, t) for o in binding.sources for t in binding.targets if (o, t) in edges]
        detail = _few(sorted(account.details, key=lambda text: text.startswith("selector")))
        after = account.after
        if account.missing or account.surplus:
            after = {"connections": self._pairs(pairs)} | after
        if len(account.missing) == len(pairs) and not account.surplus and self._is_new(account):
            sources, targets = map(label, binding.sources), map(label, binding.targets)
            summary = f"{_few(list(sources))} → {_few(list(targets))}"
            return Change(address, Action.CREATE, None, after, summary, detail)
        before = account.before
        if "connections" in after:
            missing = set(account.missing)
            actual = sorted([pair for pair in pairs if pair not in missing] + account.surplus)
            before = {"connections": self._pairs(actual)} | before
        parts = [f"+ {end}" for end in self._ends(account.missing, binding)]
        parts += [f"- {end}" for end in self._ends(account.surplus, binding)]
        cuts_strangers = account.drops_strangers and not account.missing
        parts += ["- an undeclared device"] if cuts_strangers else []
        summary = _few(parts) or f"rewrite its entries on {_few(list(account.nodes))}"
        if not parts:
            detail = _few(_new_settings(account)) or detail
        destructive = bool(account.surplus) or cuts_strangers
        return Change(address, Action.UPDATE, before, after, summary, detail, destructive)

    def _is_new(self, account: _Account) -> bool:
        """A binding whose entries are all there, with one of them wrong, is not new."""
        return len(account.before) > 1

    def _ends(self, pairs: list[tuple[NvRef, NvRef]], binding: Binding) -> list[str]:
        """The end that makes each pair differ: the input, unless it is the output that varies."""
        label = self.connections.label
        outputs, inputs = {output for output, _ in pairs}, {target for _, target in pairs}
        if outputs == set(binding.sources):
            return [label(pin) for pin in sorted(inputs)]
        if inputs == set(binding.targets):
            return [f"{label(pin)} →" for pin in sorted(outputs)]
        return self._pairs(pairs)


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


def _few(texts: list[str]) -> str:
    if len(texts) <= _NAMES_IN_A_SUMMARY:
        return ", ".join(texts)
    shown = _NAMES_IN_A_SUMMARY - 1
    return f"{', '.join(texts[:shown])} and {len(texts) - shown} more"
