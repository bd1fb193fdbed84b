"""Sites that another tool bound through ECS, with few selectors that sources tell apart."""

import copy
from random import Random

from lonform.lon.state.image import bound_entries
from lonform.lon.wire.tables import (
    BOUND_SELECTORS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    EcsFields,
    NvEntry,
    Restriction,
    Selection,
    Service,
    Timers,
)
from tests.lon.building import Building, binding, declared, section
from tests.lon.traffic import exchange
from tests.sim.lon.other_tool import TIMERS, address_of, lock

BY_SOURCE = EcsFields(updates=Selection.BY_SOURCE, filter_only=True)
GROUP_TIMERS = Timers(repeat=2, retries=3, receive=6, transmit=5)
OUTPUTS, INPUTS = ("nvoA", "nvoB", "nvoC"), ("nviA", "nviB", "nviC")


class EcsSite(Building):
    """Commissioned nodes, and the means to bind them as the other tool would.

    `lon` is the manifest of what it has bound. A connection in `lasting` must deliver whenever
    both its nodes are online.
    """

    def __init__(self, nodes="a b g", locked="g", prepare=lambda lon: lon, **box):
        self.lon, self.lasting = prepare(section(nodes, host_based=True, **box)), set()
        super().__init__(self.lon)
        for name in locked.split():
            lock(self.nodes[name])

    def entry(self, end, selector, address=None, **fields):
        """Takes the NV's own entry, or else an alias."""
        name, label = end.split(".")
        image, nv = self.nodes[name].image, self.nodes[name].interface.by_name[label]
        entry = NvEntry(selector, nv.output, address and self.address(name, address), **fields)
        if image.nv(nv.index).selector >= BOUND_SELECTORS:
            image.set_nv(nv.index, entry)
        else:
            image.set_alias(
                self.nodes[name].tables.aliases.index(None), AliasEntry(nv.index, entry)
            )

    def address(self, name, entry):
        held = self.nodes[name].tables.addresses
        slot = held.index(entry if entry in held else AddressEntry())
        self.nodes[name].image.set_address(slot, entry)
        return slot

    def at(self, end):
        return address_of(self.nodes[end.split(".")[0]])

    def by_source(self, name, output, target, selector=1, ecs=BY_SOURCE):
        self.entry(output, selector, self.at(target))
        self.entry(target, selector, self.at(output), ecs=ecs)
        self.lon["bindings"][name] = binding(f"{output} > {target}")

    def edited(self):
        return copy.deepcopy(self.lon)

    def delivered(self):
        return self._exchange()[0]

    def _exchange(self):
        # Or an update could pass for a retry of one from the node that had its address before.
        self.simulation.network.clock.advance(30)
        return exchange(self.simulation.network)

    def check(self, step, allowed):
        super().check(step, allowed)
        offline = {
            name
            for name, node in self.nodes.items()
            if not node.handles_variables or node.soft_offline
        }
        ended = self.lasting - self.connections()
        assert all(offline & {end.split(".")[0] for end in pair} for pair in ended), (ended, step)

    def converge(self, lon):
        plan = super().converge(lon)
        delivered, failures = self._exchange()
        assert (delivered, failures) == (declared(lon), []), (delivered ^ declared(lon), failures)
        return plan


def group(number, size, member=0, restriction=Restriction.NONE):
    return AddressEntry(AddressKind.GROUP, 0, 0, 0, number, size, member, GROUP_TIMERS, restriction)


class RandomEcsSite(EcsSite):
    """Each connection is tried with one of two selectors, and taken back if it misdelivers."""

    def __init__(self, seed):
        random = self.random = Random(seed)
        names = "abcde"[: random.randint(3, 5)]
        super().__init__(" ".join(names), " ".join(random.sample(names, 2)), aliases=8)
        outputs = [f"{name}.{nv}" for name in names for nv in OUTPUTS]
        for number, output in enumerate(random.sample(outputs, 8)):
            before = {name: node.tables for name, node in self.nodes.items()}
            self.lon["bindings"][f"c{number}"] = self._bind(output, number)
            if self.connections() != declared(self.lon) or self._shadows():
                del self.lon["bindings"][f"c{number}"]
                self._put_back(before)

    def _bind(self, output, number):
        random, sender = self.random, output[0]
        selector, kind = random.choice((1, 1, 2)), random.choice("uuugggb")
        others = sorted(self.nodes.keys() - {sender})
        receivers = random.sample(others, 1 if kind == "u" else 2)
        is_local = random.random() < 0.15
        service = Service.ACKNOWLEDGED if kind != "b" else Service.UNACKNOWLEDGED
        subnet = AddressEntry(AddressKind.BROADCAST, subnet=random.randint(0, 1), timers=TIMERS)
        sources = {name: [self.at(sender)] * 3 + [subnet] for name in receivers}
        to = subnet if kind == "b" else self.at(receivers[0])
        if kind == "g":
            to = group(number, 3, 0, self._restriction(sender, Restriction.SEND_ONLY))
            for member, name in enumerate(receivers, 1):
                quiet = self._restriction(name, Restriction.NO_ACKNOWLEDGEMENT)
                sources[name].append(group(number, 3, member, quiet))
                self.address(name, sources[name][-1])
        if is_local:
            sources[sender] = [AddressEntry(AddressKind.TURNAROUND)]
        self.entry(output, selector, to, service=service, turnaround=is_local)
        targets = [f"{name}.{random.choice(INPUTS)}" for name in sources]
        for target in targets:
            if self.nodes[target[0]].locked and random.random() < 0.85:
                self.entry(target, selector, random.choice(sources[target[0]]), ecs=BY_SOURCE)
            elif not self._has(target, selector):
                self.entry(target, selector)
        keys = {"service": "unacknowledged"} if kind == "b" else {}
        return {"from": [output], "to": targets} | keys

    def _restriction(self, name, restriction):
        is_restricted = self.nodes[name].locked and self.random.random() < 0.4
        return restriction if is_restricted else Restriction.NONE

    def _open_inputs(self, name):
        tables = self.nodes[name].tables
        entries = (*enumerate(tables.nvs), *filter(None, tables.aliases))
        return {(e.selector, i) for i, e in entries if not (e.output or e.ecs.updates)}

    def _has(self, target, selector):
        index = self.nodes[target[0]].interface.by_name[target[2:]].index
        return (selector, index) in self._open_inputs(target[0])

    def _shadows(self):
        return any(len(dict(held)) < len(held) for held in map(self._open_inputs, self.nodes))

    def _put_back(self, before):
        for name, tables in before.items():
            image = self.nodes[name].image
            setters = image.set_address, image.set_nv, image.set_alias
            for write, old, new in zip(
                setters, tables[1:], self.nodes[name].tables[1:], strict=True
            ):
                for index in (i for i, entry in enumerate(old) if entry != new[i]):
                    write(index, old[index])

    def reuses_a_selector(self, output):
        """Whether it has one of the tool's that nothing filters, which a new binding may take."""
        entries = [
            (f"{name}.{node.interface.label(index)}", entry)
            for name, node in self.nodes.items()
            for *_, index, entry in bound_entries(node.tables)
        ]
        unfiltered = {1, 2} - {entry.selector for _, entry in entries if entry.ecs.updates}
        return any(end == output and entry.selector in unfiltered for end, entry in entries)

    def edit(self, lon):
        """One random change to the manifest. Gives the nodes whose connections it may interrupt."""
        random, nodes, bindings = self.random, lon["nodes"], lon["bindings"]
        one, other = random.sample(sorted(nodes), 2)
        name = random.choice(sorted(bindings)) if bindings else None
        used = {output for output, _ in declared(lon)}
        free = [end for n in nodes for nv in OUTPUTS if (end := f"{n}.{nv}") not in used]
        match random.choice(["sender", "target", "move", "swap", "replace", "drop", "less", "how"]):
            case "sender" if name and free:
                bindings[name]["from"].append(random.choice(free))
            case "target" if name:
                bindings[name]["to"] = sorted({*bindings[name]["to"], f"{one}.nviC"})
            case "drop" if name:
                del bindings[name]
            case "less" if name and len(bindings[name]["to"]) > 1:
                bindings[name]["to"].pop(0)
            case "how" if name:
                bindings[name]["service"] = "repeated"
            case "swap":
                places = nodes[other]["address"], nodes[one]["address"]
                nodes[one]["address"], nodes[other]["address"] = places
                return {one, other}
            case "replace":
                nodes[one]["neuron_id"] = f"05BB{random.getrandbits(32):08X}"
                return {one}
            case _:
                nodes[one]["address"] = (
                    f"{random.randint(1, 2)}/{10 + 10 * (ord(one) % 8) + random.randrange(10)}"
                )
                return {one}
        return set()
