"""What a tool that uses the extended command set (ECS) does to a site's gateways."""

from copy import deepcopy
from functools import partial

from lonform.lon.wire.tables import AddressEntry, AddressKind, EcsFields, NvEntry, Selection
from tests.histories.catalogue import DYNAMIC_SLOTS, LEVEL, SNVT_INDEXES, TEMPERATURE, is_output
from tests.histories.design import Binding
from tests.sim.lon.other_tool import TIMERS, define_nv, lock

_BY_SOURCE = EcsFields(updates=Selection.BY_SOURCE, filter_only=True)
_FOREIGN_NAMES = ("nviTheirs", "nvoTheirs")


class OtherTool:
    def __init__(self, court, editor, fieldwork, luck):
        self._court, self._editor, self._fieldwork, self._luck = court, editor, fieldwork, luck

    def visit(self, percent):
        """Does one thing, so often in a hundred."""
        if self._luck.randrange(100) < percent:
            jobs = [self.select_by_source, self.share_a_selector, self.define_an_nv, self.lock]
            first = self._luck.choice([0, 1, 1, 2, 2, 3])
            any(job() for job in jobs[first:] + jobs[:first])

    def lock(self):
        """By a write that changes nothing."""
        nodes = [node for node in self._gateways() if not self._device(node).is_ecs_locked]
        if nodes:
            self._write(self._luck.choice(nodes), "is locked", "lock")
        return bool(nodes)

    def select_by_source(self):
        """An input gets an address entry that names its only sender."""
        choices = self._filterable_inputs()
        if choices:
            node, nv, source = self._luck.choice(choices)
            what = f"takes {nv} only from {source.subnet}/{source.node}"
            self._write(node, what, "source selection", lambda d: _select(d, nv, source))
        return bool(choices)

    def share_a_selector(self):
        """A second input gets the selector of a bound one, and only their sources part them.

        The manifest then declares the new connection, as after an import, or keeps it, or neither.
        """
        design = self._editor.design
        choices = [
            (node, nv, source, second, sender, output)
            for node, nv, source in self._filterable_inputs()
            if self._room(node) > 1
            for second in self._free_nvs(node)
            if not is_output(second)
            for sender in design.present
            if sender is not node and sender.channel == node.channel and self._can_send(sender)
            if self._entry_for(node, sender, source.domain) not in (None, source)
            for output in self._free_nvs(sender)
            if is_output(output) and sender.nvs[output] == node.nvs[second]
        ]
        if not choices:
            return False
        node, nv, source, second, sender, output = self._luck.choice(choices)
        home = self._device(node).tables.domains[source.domain]
        index = [d and d.id for d in self._device(sender).tables.domains].index(home.id)
        other_source, selectors = self._entry_for(node, sender, source.domain), []

        def receive(gateway):
            selectors.append(gateway.image.nv(gateway.interface.by_name[nv].index).selector)
            _select(gateway, nv, source)
            _select(gateway, second, other_source, *selectors)

        def send(device):
            to = AddressEntry(AddressKind.NODE, index, home.subnet, home.node, timers=TIMERS)
            slot = _put(device, to)
            device.image.set_nv(
                device.interface.by_name[output].index, NvEntry(*selectors, True, slot)
            )

        self._write(node, f"gives {second} the selector of {nv}", "shared selector", receive)
        self._fieldwork.meddle(sender.neuron_id, f"sends {output} to {node.name}.{second}", send)
        self._tell_the_manifest(home.id.hex().upper(), (sender.role, output), (node.role, second))
        return True

    def define_an_nv(self):
        """The manifest mostly keeps it."""
        design = deepcopy(self._editor.design)
        choices = [
            (node, name, index)
            for node in self._gateways()
            for device in [self._device(node)]
            for name in _FOREIGN_NAMES
            if name not in (*device.dynamic_indexes, *node.keep)
            for index in range(len(device.tables.nvs))[-DYNAMIC_SLOTS:]
            if index not in device.slots
        ]
        if not choices:
            return False
        node, name, index = self._luck.choice(choices)
        snvt = SNVT_INDEXES[self._luck.choice([TEMPERATURE, LEVEL])]
        define = partial(define_nv, name=name, output=is_output(name), snvt=snvt, index=index)
        self._fieldwork.meddle(node.neuron_id, f"gets the dynamic NV {name}", define)
        self._court.coverage.count("foreign dynamic NV")
        design.nodes[node.role].keep += [name] * (self._luck.random() < 0.6)
        self._adopt(design)
        return True

    def _write(self, node, what, event, change=lambda _: None):
        def through_ecs(device):
            change(device)
            lock(device)

        self._fieldwork.meddle(node.neuron_id, what, through_ecs)
        self._court.coverage.count(event)

    def _tell_the_manifest(self, domain_id, output, target):
        design, throw = deepcopy(self._editor.design), self._luck.random()
        domains = [name for name, each in design.domains.items() if each == domain_id]
        if throw < 0.6 and domains:
            design.bindings[self._editor.fresh_binding_name()] = Binding(
                *domains, [output], [target]
            )
        elif throw < 0.85:
            for role, nv in (output, target):
                design.nodes[role].keep.append(nv)
        self._adopt(design)

    def _adopt(self, design):
        if design.is_valid():
            self._editor.design = design

    def _device(self, node):
        return self._court.rig.sight.devices[node.neuron_id]

    def _gateways(self):
        nodes = self._editor.design.present
        return [node for node in nodes if node.type == "gateway" and self._fieldwork.is_sound(node)]

    def _room(self, node):
        entries = self._device(node).tables.addresses[1:]
        return sum(entry.kind is AddressKind.UNUSED for entry in entries)

    def _can_send(self, node):
        is_plain = not node.program and not self._editor.design.types_of(node)
        return is_plain and self._fieldwork.is_sound(node) and self._room(node)

    def _free_nvs(self, node):
        """Those that the device has as they are declared, and that nothing uses."""
        design, device = self._editor.design, self._device(node)
        used = {
            end.nv
            for e in self._court.rig.sight.matched
            for end in e
            if end.device == node.neuron_id
        }
        return [
            nv
            for nv, snvt in node.nvs.items()
            if nv not in (*used, *node.keep) and not design.bindings_at(node.role, nv)
            if nv not in node.dynamic or device.nv_type(nv) == SNVT_INDEXES[snvt]
        ]

    def _entry_for(self, node, sender, domain_index):
        """The address entry by which `node` names `sender`. None if that is not in the domain."""
        return _naming(self._device(node), self._device(sender), domain_index)

    def _filterable_inputs(self):
        """Each input of a gateway that has one sender, with the address entry that names it."""
        sight, found = self._court.rig.sight, []
        for node in filter(self._room, self._gateways()):
            device = self._device(node)
            edges = [edge for edge in sorted(sight.matched) if edge.input.device == node.neuron_id]
            for edge in edges:
                sender = sight.devices[edge.output.device]
                entries = [_naming(device, sender, index) for index in (0, 1)]
                entries = [entry for entry in entries if entry]
                is_alone = [other.input for other in edges].count(edge.input) == 1
                if is_alone and len(entries) == 1 and edge in sight.sent:
                    found.append((node, edge.input.nv, *entries))
        return found


def _naming(receiver, sender, domain_index):
    home = receiver.tables.domains[domain_index]
    for address in sorted(sender.addresses) if home else ():
        if address.domain == home.id.hex().upper():
            return AddressEntry(AddressKind.NODE, domain_index, address.subnet, address.node)
    return None


def _put(device, entry):
    """Into the last free address entry, which it returns."""
    entries = device.image.address_entries[:15]
    slot = max(at for at, each in enumerate(entries) if each.kind is AddressKind.UNUSED)
    device.image.set_address(slot, entry)
    return slot


def _select(device, nv, source, selector=None):
    index = device.interface.by_name[nv].index
    entry = device.image.nv(index)
    if selector is not None:
        entry = entry._replace(selector=selector)
    device.image.set_nv(index, entry._replace(address=_put(device, source), ecs=_BY_SOURCE))
