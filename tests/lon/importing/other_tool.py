"""Random sites as some other tool left them. It shares no logic with the binder.

Each connection is tried on the simulated devices, and taken back unless they deliver exactly what
was meant. A neglected site then gets the damage that years of service do.
"""

from dataclasses import dataclass
from random import Random

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.tables import (
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Service,
    Timers,
)
from lonform.sim.lon.network import Network

DOMAIN = b"\x2a"
SWITCH, TEMPERATURE, COUNT = 95, 105, 8
LOCATIONS = [b"RM101", b"RM102", b"Lobby", b"ROOF  ", b"101", b"", b"\x01\xfe", b"a: #b", b"no"]


class NoRoom(Exception):
    pass


@dataclass
class Habits:
    fan_out: list
    high_selectors: bool
    shares_groups: bool
    shares_entries: bool
    open_groups: bool
    turnaround_entries: bool

    @classmethod
    def pick(cls, random):
        styles = ["group", "broadcast", "aliases"]
        fan_out = random.sample(styles, random.randint(1, 3))
        return cls(fan_out, *(random.random() < 0.5 for _ in range(5)))


def random_interface(random, number):
    named, nvs = random.random() < 0.8, []
    for index in range(random.randint(4, 12)):
        output = index % 2 == 0
        snvt = random.choice([SWITCH, SWITCH, SWITCH, TEMPERATURE, COUNT, 0])
        is_fixed = output and random.random() < 0.1
        name = f"{'nvo' if output else 'nvi'}Point{index}" if named else ""
        nvs.append(
            NetworkVariable(
                index,
                name,
                output,
                snvt,
                length=2,
                polled=random.random() < 0.15,
                service=Service.REPEATED if is_fixed else Service.ACKNOWLEDGED,
                service_configurable=not is_fixed,
            )
        )
    return Interface(
        bytes.fromhex("9fffff05000404") + bytes([number]),
        tuple(nvs),
        domains=random.choice([1, 2, 2]),
        address_entries=random.choice([4, 15, 15]),
        aliases=random.choice([0, 2, 6, 6]),
        message_tags=random.choice([0, 0, 0, 1]),
        host_based=random.random() < 0.4,
        documentation=random.choice([b"", b"Fan coil", b"&3.2@0,3200Switch;Wall panel"]),
    )


class OtherTool:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.habits = Habits.pick(random)
        self.network = Network()
        self.homes = {}  # node name -> the index of its domain entry
        self.meant = set()
        self.groups = {}  # number -> the names of the members
        self.selectors = list(
            range(0x2F00, 0x3000) if self.habits.high_selectors else range(0x3000)
        )
        if not self.habits.high_selectors:
            self.selectors = random.sample(self.selectors, 256)
        kinds = [random_interface(random, number) for number in range(random.randint(1, 3))]
        places = [(subnet, node) for subnet in (1, 7, 255) for node in range(1, 127)]
        for number, place in enumerate(random.sample(places, random.randint(3, 9))):
            self._install(f"n{number}", random.choice(kinds), place)
        for _ in range(random.randint(4, 30)):
            self._try_to_connect()

    @property
    def nodes(self):
        return list(self.network.nodes.values())

    def delivered(self):
        return self.network.connections(even_offline=True)

    def _install(self, name, interface, place):
        random = self.random
        neuron_id = random.randbytes(6)
        stack = ("stack-ex", "stack-dx")[neuron_id[0] % 2] if interface.host_based else None
        node = self.network.add_node(name, interface, neuron_id, personality=stack)
        for index in range(interface.domains):
            node.image.set_domain(index, None)
        home = self.homes[name] = random.randrange(interface.domains)
        node.image.set_domain(home, DomainEntry(DOMAIN, *place))
        node.image.configuration[2:8] = random.choice(LOCATIONS).ljust(6, b"\0")
        node.image.configuration[0x18] = random.randrange(16) << 4
        node.set_state(NodeState.HARD_OFFLINE if random.random() < 0.05 else NodeState.CONFIGURED)
        if node.state is NodeState.CONFIGURED:
            node.set_online(True)

    def _try_to_connect(self):
        source, targets = self._pick_ends()
        if not targets:
            return
        rows = [{table: each[:] for table, each in n.image.rows.items()} for n in self.nodes]
        groups = {number: members[:] for number, members in self.groups.items()}
        meant = self.meant | {(_pin(source), _pin(target)) for target in targets}
        try:
            self._connect(source, targets)
            if self.delivered() == meant and not any(map(_is_ambiguous, self.nodes)):
                self.meant = meant
                return
        except NoRoom:
            pass
        self.groups = groups
        for node, tables in zip(self.nodes, rows, strict=True):
            for table, each in tables.items():
                for index, row in enumerate(each):
                    if node.image.rows[table][index] != row:
                        node.image.write(table, index, row)

    def _pick_ends(self):
        ends = [(node, nv) for node in self.nodes for nv in node.interface.nvs]
        source = self.random.choice([end for end in ends if end[1].output])
        suited = [
            (node, nv)
            for node, nv in ends
            if not nv.output
            and (nv.snvt_index, nv.polled) == (source[1].snvt_index, source[1].polled)
            and (_pin(source), (node.name, nv.index)) not in self.meant
        ]
        chosen = self.random.sample(suited, min(len(suited), self.random.choice([1, 1, 2, 3, 5])))
        return source, list({node.name: (node, nv) for node, nv in chosen}.values())

    def _connect(self, source, targets):
        if source[1].polled:
            for target in targets:
                self._link(target, [source], Service.ACKNOWLEDGED, "aliases")
            return
        style = self.random.choice(self.habits.fan_out)
        services = [Service.REPEATED, Service.UNACKNOWLEDGED]
        services += [Service.ACKNOWLEDGED] * (0 if style == "broadcast" else 4)
        nv = source[1]
        service = self.random.choice(services) if nv.service_configurable else nv.service
        for some in [[target] for target in targets] if style == "aliases" else [targets]:
            self._link(source, some, service, style)

    def _link(self, sender, receivers, service, style):
        node, nv = sender
        first = receivers[0][0].image.nv(receivers[0][1].index)
        joins = first.selector < 0x3000 and self.random.random() < 0.7
        selector = first.selector if joins else self.selectors.pop()
        others = [peer for peer, _ in receivers if peer is not node]
        if others:
            slot = self._address(node, others, service, style)
        elif self.habits.turnaround_entries:
            slot = self._slot(node, AddressEntry(AddressKind.TURNAROUND, timers=self._timers()))
        else:
            slot = None
        is_local, is_urgent = len(others) < len(receivers), self.random.random() < 0.1
        self._enter(sender, NvEntry(selector, nv.output, slot, service, is_local, False, is_urgent))
        for peer, end in receivers:
            if (selector, end.output) not in peer.image.receivers:
                self._enter((peer, end), NvEntry(selector, end.output, service=end.service))

    def _enter(self, end, entry):
        node, nv = end
        free = [index for index, alias in enumerate(node.tables.aliases) if alias is None]
        if node.image.nv(nv.index).selector >= 0x3000 and (not free or self.random.random() < 0.9):
            node.image.set_nv(nv.index, entry)
        elif free:
            node.image.set_alias(self.random.choice(free), AliasEntry(nv.index, entry))
        else:
            raise NoRoom

    def _address(self, node, others, service, style):
        home, places = self.homes[node.name], [self._place(peer) for peer in others]
        if style == "group":
            return self._group(node, others, service)
        if style == "broadcast":
            subnets = {place.subnet for place in places}
            subnet = subnets.pop() if len(subnets) == 1 else 0
            backlog = self.random.randrange(8)
            entry = AddressEntry(AddressKind.BROADCAST, home, subnet, size=backlog)
        else:
            entry = AddressEntry(AddressKind.NODE, home, places[0].subnet, places[0].node)
        for index, held in enumerate(node.tables.addresses):
            if self.habits.shares_entries and held._replace(timers=Timers()) == entry:
                return index
        return self._slot(node, entry._replace(timers=self._timers()))

    def _group(self, node, others, service):
        names = [node.name, *(peer.name for peer in others)]
        for number, members in self.groups.items():
            if self.habits.shares_groups and set(names) <= set(members):
                slot = node.image.groups[DOMAIN, number]
                if node.tables.addresses[slot].size or service is not Service.ACKNOWLEDGED:
                    return slot
        number = self.random.choice([n for n in range(256) if n not in self.groups])
        self.groups[number] = names
        is_open = self.habits.open_groups and service is not Service.ACKNOWLEDGED
        size, members = 0 if is_open else len(names), self.random.sample(range(64), len(names))
        for peer, member in zip([node, *others], members, strict=True):
            timers = self._timers()._replace(receive=self.random.randrange(16))
            home = self.homes[peer.name]
            self._slot(
                peer, AddressEntry(AddressKind.GROUP, home, 0, 0, number, size, member, timers)
            )
        return node.image.groups[DOMAIN, number]

    def _slot(self, node, entry):
        addresses = list(enumerate(node.tables.addresses))[node.interface.message_tags :]
        free = [index for index, held in addresses if held.kind is AddressKind.UNUSED]
        if not free:
            raise NoRoom
        index = self.random.choice(free)
        node.image.set_address(index, entry)
        return index

    def _timers(self):
        return Timers(
            self.random.randrange(16), self.random.randrange(16), 0, self.random.randrange(16)
        )

    def _place(self, node):
        return node.image.domain(self.homes[node.name])

    def silence(self):
        """Unplug a device or two."""
        for node in self.random.sample(self.nodes, self.random.randint(1, 2)):
            node.plugged = False

    def neglect(self):
        harms = [self._stray_nv, self._stray_alias, self._stray_address, self._stray_domain]
        harms += [self._spoil_group, self._spoil_flags]
        for _ in range(self.random.randint(1, 5)):
            self.random.choice(harms)(self.random.choice(self.nodes))

    def _random_entry(self, node, nv):
        random = self.random
        used = [entry.selector for peer in self.nodes for entry in peer.tables.nvs]
        slot = random.choice([None, random.randrange(len(node.tables.addresses))])
        service, turnaround = random.choice(list(Service)), random.random() < 0.2
        return NvEntry(random.choice([*used, 0x1234]), nv.output, slot, service, turnaround)

    def _stray_nv(self, node):
        nv = self.random.choice(node.interface.nvs)
        node.image.set_nv(nv.index, self._random_entry(node, nv))

    def _stray_alias(self, node):
        if node.interface.aliases:
            nv = self.random.choice(node.interface.nvs)
            primary = self.random.choice([nv.index, nv.index, 200])
            alias = AliasEntry(primary, self._random_entry(node, nv))
            node.image.set_alias(self.random.randrange(node.interface.aliases), alias)

    def _stray_address(self, node):
        random, home = self.random, self.homes[node.name]
        group = random.choice([*self.groups, 9])
        entries = [
            AddressEntry(AddressKind.NODE, random.randrange(2), 3, 3),
            AddressEntry(AddressKind.GROUP, home, group=group, size=random.randrange(5)),
            AddressEntry(AddressKind.BROADCAST, home),
            AddressEntry(),
        ]
        node.image.set_address(random.randrange(len(node.tables.addresses)), random.choice(entries))

    def _stray_domain(self, node):
        if node.interface.domains == 2:
            entry = DomainEntry(self.random.choice([b"", b"\x49\x53\x49"]), 1, 1)
            node.image.set_domain(1 - self.homes[node.name], entry)

    def _spoil_group(self, node):
        for index in list(node.image.groups.values())[:1]:
            wrong = {self.random.choice(["size", "member"]): self.random.randrange(6)}
            node.image.set_address(index, node.tables.addresses[index]._replace(**wrong))

    def _spoil_flags(self, node):
        index = self.random.randrange(len(node.interface.nvs))
        flag = self.random.choice(["authenticated", "priority", "turnaround"])
        node.image.set_nv(index, node.image.nv(index)._replace(**{flag: True}))


def _pin(end):
    return end[0].name, end[1].index


def _is_ambiguous(node):
    """Two entries of one direction with one selector, where only the first would be found."""
    tables = node.tables
    entries = [*tables.nvs, *(alias.nv for alias in tables.aliases if alias)]
    heard = [entry[:2] for entry in entries if entry.selector < 0x3000]
    return len(heard) != len(set(heard))
