"""Who receives what, worked out from raw tables alone. It shares no logic with the binder.

A message carries a selector to every node that its destination covers. Routers are taken to pass
everything and every matching input counts, so what is safe here is safe whatever the routers do.
An entry of the extended command set may refuse a message by its source, or name an NV by index.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, count
from operator import is_not
from typing import NamedTuple

from lonform.lon.verifier.destinations import Destination as Destination
from lonform.lon.verifier.destinations import accepted_by as accepted_by
from lonform.lon.verifier.destinations import destination_of as destination_of
from lonform.lon.verifier.destinations import shown
from lonform.lon.verifier.faults import Fault as Fault
from lonform.lon.verifier.faults import Finding as Finding
from lonform.lon.verifier.faults import group_faults
from lonform.lon.verifier.source_selection import Filter, filter_of, remote_index
from lonform.lon.wire.tables import CLASSIC_FIELDS, AddressKind, NvEntry, Tables

NvRef = tuple[str, int]  # a node, and an NV's index
Pair = tuple[NvRef, NvRef]  # an output, and an input that gets its value
_Tag = tuple[int, bool]  # a selector, and whether it is meant for outputs, as a poll is

_NOTHING = Tables((), (), (), ())
_TURNAROUND = AddressKind.TURNAROUND


class Carrier(NamedTuple):
    """One entry by which an update, or a poll, gets from one NV to another."""

    sender: NvRef
    receiver: NvRef
    entry: NvEntry
    destination: Destination
    is_hidden: bool  # an earlier input of the receiver has the same selector, and takes it


class Network:
    """The nodes that are in a configured state, indexed so that one write is cheap to judge.

    A slot is an NV's index, or the number of NVs plus an alias's index.
    """

    def __init__(self, nodes: Mapping[str, Tables]) -> None:
        self._tables: dict[str, Tables] = {}
        self._accepts: dict[str, set[Destination]] = {}
        self._covered: dict[Destination, set[str]] = defaultdict(set)
        # Node -> tag -> slot -> NV index, and destination -> tag -> (node, slot) -> NV index.
        self._listening: dict[str, dict[_Tag, dict[int, int]]] = {}
        self._sending: dict[Destination, dict[_Tag, dict[NvRef, int]]] = defaultdict(dict)
        self._listeners: dict[_Tag, set[str]] = defaultdict(set)
        # By node and slot: the entries that refuse some sources, and those that go by index.
        self._filters: dict[NvRef, Filter] = {}
        self._by_index: dict[NvRef, int] = {}
        for name, tables in nodes.items():
            self._change(name, tables, None)

    def deliveries(self) -> set[Pair]:
        """Every (output, input) where an update of the output can reach the input."""
        return self._pairs(polls=False)

    def polls(self) -> set[Pair]:
        """Every (output, input) where a poll by the input can reach the output."""
        return self._pairs(polls=True)

    def connections(self) -> set[Pair]:
        return self._pairs(polls=None)

    def connections_of(self, name: str) -> set[Pair]:
        """Those that have an end on this node, found by taking it out and putting it back."""
        tables = self._tables.get(name)
        self.replace(name, None)
        return self.replace(name, tables)

    def replace(self, name: str, tables: Tables | None) -> set[Pair]:
        """Change one node; None takes it out of service.

        Gives the pairs, sent or polled, that pass through what changed: every new pair is there.
        """
        found: set[Pair] = set()
        self._change(name, tables or _NOTHING, found)
        found.update(_pair(each) for each in self._indexed() if name in dict(each[:2]))
        return found

    def carriers(self, pair: Pair) -> Iterator[Carrier]:
        for carrier, slots in self._arrivals(pair):
            name, index = carrier.receiver
            own = [slot for slot, nv in slots.items() if nv == index]
            own = [s for s in own if self._admits(name, s, carrier.sender[0], carrier.destination)]
            # A device that selects by source looks at every input that has the selector.
            plain = [slot for slot in slots if (name, slot) not in self._filters]
            is_behind = all(slot in plain and slots[min(plain)] != index for slot in own)
            if own:
                yield carrier._replace(is_hidden=carrier.sender == pair[0] and is_behind)
        yield from (carrier for carrier in self._indexed() if _pair(carrier) == pair)

    def refusal(self, pair: Pair) -> tuple[NvRef, str] | None:
        """The end whose filter stops a pair that the selectors would connect, and what it takes."""
        ends = (self._tables.get(name, _NOTHING) for name, _ in pair)
        if not (self._filters and all(end.nvs for end in ends)):
            return None
        for carrier, slots in self._arrivals(pair):
            name, index = carrier.receiver
            for slot in (slot for slot, nv in slots.items() if nv == index):
                if not self._admits(name, slot, carrier.sender[0], carrier.destination):
                    what = "updates" if carrier.sender == pair[0] else "polls"
                    return carrier.receiver, self._filters[name, slot].text(what)
        return None

    def _arrivals(self, pair: Pair) -> Iterator[tuple[Carrier, dict[int, int]]]:
        """What gets to the other end's node with its selector, and the slots that have that."""
        for is_poll, (sender, receiver) in enumerate((pair, pair[::-1])):
            tables = self._tables[sender[0]]
            for entry in entries_of(tables, sender[1]):
                slots = self._listening[receiver[0]].get((entry.selector, bool(is_poll)), {})
                if receiver[1] not in slots.values():
                    continue
                for destination in _by_selector(sender[0], tables, entry):
                    is_heard = destination[0] is _TURNAROUND or sender[0] != receiver[0]
                    if is_heard and receiver[0] in self._covered[destination]:
                        yield Carrier(sender, receiver, entry, destination, False), slots

    def _admits(self, name: str, slot: int, sender: str, destination: Destination) -> bool:
        its_filter = self._filters.get((name, slot))
        return its_filter is None or its_filter.admits(self._tables[sender], destination)

    def _indexed(self) -> Iterator[Carrier]:
        """What is written or read by index. Neither selectors nor filters bear on that."""
        for (name, slot), remote in self._by_index.items():
            tables = self._tables[name]
            held = _held(tables, slot)
            assert held is not None
            index, entry = held
            for destination in _destinations(name, tables, entry):
                for other in self._covered[destination]:
                    nvs = self._tables[other].nvs
                    is_heard = destination[0] is _TURNAROUND or other != name
                    if is_heard and remote < len(nvs) and nvs[remote].output != entry.output:
                        yield Carrier((name, index), (other, remote), entry, destination, False)

    def deaf_nodes(self) -> set[str]:
        """The nodes that get some update or poll for which they have no NV."""
        return {
            name
            for destination, tags in self._sending.items()
            for tag, senders in tags.items()
            for name in self._covered[destination] - self._listeners[tag]
            if any(sender != name for sender, _ in senders)
        }

    def audit(self) -> list[Finding]:
        """What cannot work as it stands, as far as these nodes show."""
        return sorted({*self._half_built(), *group_faults(self._tables), *self._shadowed()})

    def hidden_inputs(self) -> set[NvRef]:
        """Inputs that miss updates, since an earlier one of their node has the same selector."""
        return {(name, index) for name, _, _, index in self._hidden()}

    def _pairs(self, *, polls: bool | None) -> set[Pair]:
        """Of polls, of updates, or with None of both."""
        found: set[Pair] = set()
        for destination, tags in self._sending.items():
            for tag, senders in tags.items():
                if polls is None or tag[1] == polls:
                    for name in self._covered[destination] & self._listeners[tag]:
                        listeners = self._listening[name][tag]
                        self._connect(found, destination, tag, senders, name, listeners)
        found.update(_pair(each) for each in self._indexed() if polls is not each.entry.output)
        return found

    def _change(self, name: str, new: Tables, found: set[Pair] | None) -> None:
        old = self._tables.get(name, _NOTHING)
        self._tables[name] = new
        self._listening.setdefault(name, {})
        leaving, coming = _changed_slots(old, new)
        for slot in leaving:
            self._withdraw(name, old, slot)
        before = after = self._accepts.setdefault(name, set())
        if old.domains is not new.domains or old.addresses is not new.addresses:
            after = accepted_by(name, new)
        # Slots come before new destinations, each of which then meets all of them in one go.
        for destination in before - after:
            before.remove(destination)
            self._covered[destination].remove(name)
        for slot in coming:
            self._enter(name, new, slot, found)
        for destination in after - before:
            self._cover(name, destination, found)

    def _cover(self, name: str, destination: Destination, found: set[Pair] | None) -> None:
        self._accepts[name].add(destination)
        self._covered[destination].add(name)
        if found is not None and (tags := self._sending.get(destination)):
            listening = self._listening[name]
            for tag in tags.keys() & listening.keys():
                self._connect(found, destination, tag, tags[tag], name, listening[tag])

    def _withdraw(self, name: str, tables: Tables, slot: int) -> None:
        if (held := _held(tables, slot)) is None:
            return
        index, entry = held
        output = tables.nvs[index].output
        if entry.output == output:
            tag, listening = (entry.selector, output), self._listening[name]
            del listening[tag][slot]
            if not listening[tag]:
                del listening[tag]
                self._listeners[tag].discard(name)
        self._filters.pop((name, slot), None)
        self._by_index.pop((name, slot), None)
        for destination in _by_selector(name, tables, entry):
            del self._sending[destination][entry.selector, not output][name, slot]

    def _enter(self, name: str, tables: Tables, slot: int, found: set[Pair] | None) -> None:
        if (held := _held(tables, slot)) is None:
            return
        index, entry = held
        output = tables.nvs[index].output
        if entry.ecs is not CLASSIC_FIELDS:
            self._enter_extended((name, slot), tables, entry)
        if entry.output == output:  # an alias of the wrong direction matches nothing
            tag = entry.selector, output
            self._listening[name].setdefault(tag, {})[slot] = index
            self._listeners[tag].add(name)
            if found is not None:
                for destination in self._accepts[name]:
                    if (tags := self._sending.get(destination)) and tag in tags:
                        self._connect(found, destination, tag, tags[tag], name, {slot: index})
        if entry.address is None and not entry.turnaround:
            return
        tag = entry.selector, not output
        for destination in _by_selector(name, tables, entry):
            self._sending[destination].setdefault(tag, {})[name, slot] = index
            if found is not None:
                for other in self._covered[destination] & self._listeners[tag]:
                    listeners = self._listening[other][tag]
                    self._connect(found, destination, tag, {(name, slot): index}, other, listeners)

    def _enter_extended(self, slot: NvRef, tables: Tables, entry: NvEntry) -> None:
        if its_filter := filter_of(tables, entry):
            self._filters[slot] = its_filter
        if (remote := remote_index(tables, entry)) is not None:
            self._by_index[slot] = remote

    def _connect(
        self,
        found: set[Pair],
        destination: Destination,
        tag: _Tag,
        senders: Mapping[NvRef, int],
        name: str,
        listeners: Mapping[int, int],
    ) -> None:
        is_local = destination[0] is _TURNAROUND
        for (sender, _), sent in senders.items():
            if is_local or sender != name:  # a node does not hear itself on the network
                for slot, heard in listeners.items():
                    if not self._filters or self._admits(name, slot, sender, destination):
                        ends = (sender, sent), (name, heard)
                        found.add((ends[1], ends[0]) if tag[1] else ends)

    def _half_built(self) -> Iterator[Finding]:
        for name, tables in self._tables.items():
            for slot in range(len(tables.nvs) + len(tables.aliases)):
                held = _held(tables, slot)
                if held and (problem := self._dead_end(name, *held)):
                    sentence = f"half-built connection: NV {held[0]} of {name} {problem}"
                    yield Finding(Fault.HALF_BUILT, (name,), sentence)

    def _dead_end(self, name: str, index: int, entry: NvEntry) -> str:
        if entry.address is None and not entry.turnaround:
            return ""
        tables = self._tables[name]
        if entry.ecs.filter_only or remote_index(tables, entry) is not None:
            return ""
        destinations = _destinations(name, tables, entry)
        if not destinations:
            return f"uses address entry {entry.address}, which leads nowhere"
        output = tables.nvs[index].output
        for destination in destinations:
            covered = self._covered[destination]
            itself = set() if destination[0] is _TURNAROUND else {name}
            hearing = covered & self._listeners[entry.selector, not output]
            # An address that covers none of these nodes may belong to a device that was not read.
            if not covered <= itself and hearing <= itself:
                return (
                    f"{'sends' if output else 'polls'} selector {entry.selector:#06x} at "
                    f"{shown(destination)}, where no {'input' if output else 'output'} has it"
                )
        return ""

    def _hidden(self) -> Iterator[tuple[str, int, int, int]]:
        """A node, a selector, the input that gets its updates, and one that does not."""
        for name, listening in self._listening.items():
            for (selector, output), slots in listening.items():
                if len(slots) > 1 and not output:
                    plain = [slots[s] for s in sorted(slots) if (name, s) not in self._filters]
                    for index in set(plain) - set(plain[:1]):
                        yield name, selector, plain[0], index

    def _shadowed(self) -> Iterator[Finding]:
        for name, selector, first, index in self._hidden():
            sentence = (
                f"shadowed input: NV {index} of {name} shares selector "
                f"{selector:#06x} with NV {first}, which gets the updates"
            )
            yield Finding(Fault.SHADOWED, (name,), sentence)


def entries_of(tables: Tables, index: int) -> list[NvEntry]:
    """An NV's own entry, and its aliases."""
    aliases = [alias.nv for alias in tables.aliases if alias and alias.primary == index]
    return [*tables.nvs[index : index + 1], *aliases] if index < len(tables.nvs) else []


def _pair(carrier: Carrier) -> Pair:
    ends = carrier.sender, carrier.receiver
    return ends if carrier.entry.output else (ends[1], ends[0])


def _held(tables: Tables, slot: int) -> tuple[int, NvEntry] | None:
    """The NV that a slot stands for, and the slot's entry."""
    nv_count = len(tables.nvs)
    if slot < nv_count:
        return slot, tables.nvs[slot]
    alias = tables.aliases[slot - nv_count]
    return alias if alias and alias.primary < nv_count else None


def _by_selector(name: str, tables: Tables, entry: NvEntry) -> list[Destination]:
    is_by_index = entry.ecs is not CLASSIC_FIELDS and remote_index(tables, entry) is not None
    return [] if is_by_index else _destinations(name, tables, entry)


def _destinations(name: str, tables: Tables, entry: NvEntry) -> list[Destination]:
    destinations: list[Destination] = []
    if entry.ecs.filter_only:
        return destinations
    if entry.turnaround:
        destinations.append((_TURNAROUND, name, 0, 0))
    index = entry.address
    if index is None or index >= len(tables.addresses):
        return destinations
    remote = destination_of(tables, tables.addresses[index])
    return [*destinations, remote] if remote else destinations


def _changed_slots(old: Tables, new: Tables) -> tuple[Iterable[int], Iterable[int]]:
    """The slots to take out of the index, and those to put in."""
    nv_count = len(new.nvs)
    everything = range(len(old.nvs) + len(old.aliases)), range(nv_count + len(new.aliases))
    same_shape = len(old.nvs) == nv_count and everything[0] == everything[1]
    if not same_shape or old.domains != new.domains or len(old.addresses) != len(new.addresses):
        return everything
    slots = _differing(old.nvs, new.nvs)
    for index in slots:
        if old.nvs[index].output != new.nvs[index].output:  # its aliases turn round with it
            return everything
    slots += [nv_count + index for index in _differing(old.aliases, new.aliases)]
    if addresses := _differing(old.addresses, new.addresses):
        slots += [i for i, nv in enumerate(new.nvs) if nv.address in addresses]
        slots += [i for i, a in enumerate(new.aliases, nv_count) if a and a.nv.address in addresses]
    unique = set(slots)
    return unique, unique


def _differing(old: Sequence[object], new: Sequence[object]) -> list[int]:
    if old is new:
        return []
    return [index for index in compress(count(), map(is_not, old, new)) if old[index] != new[index]]
