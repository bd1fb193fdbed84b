"""What happens to a site besides lonform's commands: cables, dead devices and another tool."""

import shutil
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace

from lonform.lon.wire.tables import AddressEntry, AddressKind, NodeState
from lonform.sim.lon.application.property_names import property_named
from tests.histories import obstacles
from tests.histories.catalogue import DESCRIBED_IN_PLACE, TYPES, is_output
from tests.histories.design import FIRST_STRANGER, Binding, Node, role_of
from tests.histories.dice import NoChoice
from tests.histories.sight import id_of

_MOST_STRANGERS = 2
_REBUILT = ("chip", "chip-2", "host")


class Fieldwork:
    def __init__(self, court, editor):
        self._court, self._editor, self._strangers = court, editor, 0

    @property
    def unplugged(self):
        """One Neuron ID for each cable."""
        return [each for each, device in self._cables().items() if not device.is_plugged]

    def unplug(self, neuron_id=None):
        with suppress(NoChoice):
            plugged = [each for each, device in self._cables().items() if device.is_plugged]
            if neuron_id is None or neuron_id in plugged:
                self._cable("unplug", neuron_id or self._editor.dice.pick(plugged))

    def plug(self, neuron_id):
        heir = obstacles.successor(self._editor.design, neuron_id)
        if heir and heir.neuron_id in self._court.rig.sight.devices:
            self._court.coverage.count("dead device returns")
        self._cable("plug", neuron_id)

    def move_devices(self):
        """To the channels that the manifest has for them."""
        design = self._editor.design
        for node in design.nodes.values():
            device = self._court.rig.sight.devices.get(node.neuron_id)
            if device and device.channel != node.channel:
                run = self._court.unjudged(
                    design, ["sim", "plug", node.neuron_id, "--channel", f"ch{node.channel}"]
                )
                assert run.code == 0, run.crash or run.err

    def hold_service_button(self, neuron_id):
        """Until the device is unconfigured, which is the way out when its key is lost."""

        def unconfigure(node):
            node.set_state(NodeState.UNCONFIGURED)

        self.meddle(neuron_id, "is made unconfigured by hand", unconfigure)

    def turn_a_setting(self, node, name, seconds):
        def turn(device):
            settings = device.application.parts.settings
            settings.set(property_named(settings.layout, name), (seconds * 10).to_bytes(2))

        self.meddle(node.neuron_id, f"gets {name} = {seconds}", turn)

    def bind_a_tag(self, luck):
        """Another tool aims a message tag at a neighbour on the same channel."""
        design, devices = self._editor.design, self._court.rig.sight.devices
        nodes = [(n.neuron_id, devices[n.neuron_id]) for n in design.present if self.is_sound(n)]
        choices = [
            (neuron_id, index, to)
            for neuron_id, sender in nodes
            if design.hardware.message_tags and sender.type in DESCRIBED_IN_PLACE
            for index, home in enumerate(sender.tables.domains)
            for _, receiver in nodes
            for to in sorted(receiver.addresses)
            if receiver is not sender and receiver.channel == sender.channel
            if home and to.domain == home.id.hex().upper()
        ]
        if choices:
            neuron_id, index, to = luck.choice(choices)
            entry = AddressEntry(AddressKind.NODE, index, to.subnet, to.node)
            self.meddle(neuron_id, f"gets a tag to {to}", lambda n: n.image.set_address(0, entry))
            self._court.coverage.count("message tag")

    @contextmanager
    def another_build(self, luck):
        """For a while a device has its first two NVs the other way round, under its program ID."""
        design = self._editor.design
        nodes = [n for n in design.present if n.type in _REBUILT and not design.types_of(n)]
        ids = [node.neuron_id for node in nodes if self.is_sound(node)]
        neuron_id = luck.choice(ids) if ids else None
        if neuron_id:
            self.meddle(neuron_id, "gets another build", _swap_first_nvs)
            self._court.coverage.count("another build")
        yield
        if neuron_id and self._court.rig.sight.devices[neuron_id].is_other_build:
            self.meddle(neuron_id, "gets its old build back", _swap_first_nvs)

    def bind_a_stranger(self):
        """Another tool binds its own device to a free NV, which the manifest mostly keeps."""
        with suppress(NoChoice):
            dice, design = self._editor.dice, self._editor.design
            node, nv = dice.pick(
                (node, nv)
                for node in design.present
                for nv in node.nvs
                if not design.bindings_at(node.role, nv) and nv not in node.keep
            )
            theirs, domain = deepcopy(design), dice.pick(node.numbers)
            channel = dice.pick([node.channel, node.channel, 1])
            stranger = self._add_stranger(theirs, domain, channel, self._editor.fresh_number())
            [its_nv] = [
                other
                for other, snvt in TYPES[stranger.type].nvs.items()
                if snvt == node.nvs[nv] and is_output(other) != is_output(nv)
            ]
            ends = [[(node.role, nv)], [(stranger.role, its_nv)]][:: 1 if is_output(nv) else -1]
            theirs.bindings["theirs"] = Binding(domain, *ends, dice.pick(["unicast", "group"]))
            ours = deepcopy(design)
            ours.nodes[node.role].keep += [nv] * dice.chance(65)
            if theirs.is_valid() and ours.is_valid():
                self._run_other_tool(theirs, "lon.binding.theirs")
                self._editor.design = ours

    def put_a_stranger_at_our_address(self):
        """Returns its Neuron ID."""
        theirs = deepcopy(self._editor.design)
        stranger = self._add_stranger(theirs, "main", 1, theirs.manager)
        theirs.manager = self._editor.fresh_number()
        self._run_other_tool(theirs, f"lon.node.{stranger.name}")
        return stranger.neuron_id

    def is_sound(self, node):
        device = self._court.rig.sight.devices.get(node.neuron_id)
        return device and device.is_plugged and device.is_configured and device.type == node.type

    def meddle(self, neuron_id, what, change):
        def sabotage(network):
            [node] = [node for node in network.nodes.values() if id_of(node) == neuron_id]
            change(node)

        self._court.transcript.note(f"{neuron_id} {what}")
        self._court.rig.sabotage = sabotage
        self._cable("plug", neuron_id)

    def _cables(self):
        devices = self._court.rig.sight.devices.items()
        return {each: d for each, d in sorted(devices) if role_of(each) or each.endswith("00")}

    def _cable(self, verb, neuron_id):
        name = self._court.rig.sight.devices[neuron_id].name
        run = self._court.unjudged(self._editor.design, ["sim", verb, neuron_id], remark=name)
        assert run.code == 0, run.crash or run.err

    def _add_stranger(self, design, domain, channel, number):
        if self._strangers == _MOST_STRANGERS:
            raise NoChoice
        role = FIRST_STRANGER + self._strangers
        self._strangers += 1
        design.nodes[role] = Node(role, f"n{role}", "chip", channel, {domain: number})
        return design.nodes[role]

    def _run_other_tool(self, design, target):
        """It is lonform with a second manifest, and its backups are not ours to see."""
        court = self._court
        court.rig.write("theirs.yaml", design.manifest())
        words = ["apply", "theirs.yaml", "--simulate", "--yes", "--allow-destroy"]
        words += ["--allow-protected", "--target", target]
        words += ["--target", "lon.router"] if design.routers else []
        run = court.rig.run(words, design.environment)
        for backup in run.backups:
            shutil.rmtree(court.rig.folder / backup)
        gained = ", ".join(map(run.after.label, sorted(run.after.sent - run.before.sent)))
        court.transcript.note("another tool, whose manifest is this one with a device more:")
        court.transcript.command(words, run, gained)
        court.coverage.count("another tool")


def _swap_first_nvs(node):
    first, second, *rest = node.interface.nvs
    nvs = (replace(second, index=0), replace(first, index=1), *rest)
    node.interface = replace(node.interface, nvs=nvs)
