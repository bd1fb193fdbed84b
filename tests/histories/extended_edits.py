"""Sites and edits with gateways, declared message tags, 96-bit keys and a signed channel."""

from contextlib import suppress

from tests.histories.catalogue import (
    DESCRIBED_IN_PLACE,
    LEVEL,
    TEMPERATURE,
    is_output,
    takes_a_long_key,
)
from tests.histories.design import LONG, MISTYPED, Binding, TagBinding, is_long
from tests.histories.dice import NoChoice
from tests.histories.edits import MOST_BINDINGS, WEIGHTS, Editor, require

SECRET = "5EC2E7000102030405060708090A0B0C"
# Few, so that a name comes back after its NV was removed.
_DYNAMIC_NAMES = ("nviDynA", "nviDynB", "nvoDynC", "nvoDynD")


class ExtendedEditor(Editor):
    weights = WEIGHTS | {
        "declare_dynamic_nv": 7,
        "retype_dynamic_nv": 5,
        "remove_dynamic_nv": 5,
        "bind_tag": 4,
        "retarget_tag": 4,
        "release_tag": 2,
        "readdress_receiver": 4,
        "move_node": 8,
        "change_key_length": 7,
        "toggle_command_set": 5,
    }

    def new_site(self, hardware, style):
        dice = self.dice
        has_new_chips = dice.chance(55)
        hardware = hardware._replace(is_extended=True, message_tags=1, has_new_chips=has_new_chips)
        super().new_site(hardware._replace(comes_locked=dice.chance(20)), style)
        self.design.secret = SECRET if dice.chance(30) else None
        if self.design.key and has_new_chips and dice.chance(50) and self._all_take_a_long_key():
            self.design.key += LONG
        for name in ("declare_dynamic_nv", "declare_dynamic_nv", "bind_tag"):
            if dice.chance(70):
                self.edited(name)

    def add_node(self, device_type=None):
        """The first is a gateway. With new chips, few devices lack room for a long key."""
        types = {"chip": 5, "host": 2, "gateway": 1, "vav": 2}
        if self.design.hardware.has_new_chips and self.dice.chance(85):
            device_type, types = None, {"chip": 3, "host": 2, "gateway": 1}
        if not (device_type or any(node.type == "gateway" for node in self.design.nodes.values())):
            device_type = "gateway"
        super().add_node(device_type or self.dice.weighted(types))

    def declare_dynamic_nv(self):
        """Most are bound at once."""
        dice, node = self.dice, self._gateway()
        nv = dice.pick(name for name in _DYNAMIC_NAMES if name not in (*node.dynamic, *node.keep))
        node.dynamic[nv] = dice.pick([TEMPERATURE, LEVEL])
        if len(self.design.bindings) <= MOST_BINDINGS and dice.chance(80):
            own, others = [(node.role, nv)], []
            sides = (own, others) if is_output(nv) else (others, own)
            binding = Binding(dice.pick(node.numbers), *sides)
            others.append(self._further_end(binding, output=not is_output(nv)))
            self._choose_terms(binding)
            self.design.bindings[self.fresh_binding_name()] = binding

    def retype_dynamic_nv(self):
        node = self._gateway()
        nv = self.dice.pick(node.dynamic)
        node.dynamic[nv] = LEVEL if node.dynamic[nv] == TEMPERATURE else TEMPERATURE
        self._rebind(node, nv)

    def remove_dynamic_nv(self):
        """One that is kept stays on the device. Another may be declared at the same time."""
        node = self._gateway()
        nv = self.dice.pick(node.dynamic)
        self._take_out(node, lambda _, bound: bound == nv)
        if self.dice.chance(40):
            with suppress(NoChoice):
                self.declare_dynamic_nv()
        del node.dynamic[nv]

    def bind_tag(self):
        dice, design = self.dice, self.design
        sender = dice.pick(
            node
            for node in design.present
            if node.type in DESCRIBED_IN_PLACE and not design.declares_tag_of(node.neuron_id)
        )
        tag = TagBinding(dice.pick(sender.numbers), sender.role, [])
        self._choose_receivers(tag)
        design.tags[f"t{sender.role}"] = tag

    def retarget_tag(self):
        self._choose_receivers(self.dice.pick(self.design.tags.values()))

    def release_tag(self):
        """It is declared to be unbound, or no longer declared and so left as it is."""
        name = self.dice.pick(self.design.tags)
        if self.dice.chance(50):
            self.design.tags[name].receivers = []
        else:
            del self.design.tags[name]

    def readdress_receiver(self):
        tag = self.dice.pick(self.design.tags.values())
        self._vacate(self.design.nodes[self.dice.pick(tag.receivers)], tag.domain)

    def move_node(self):
        """To another channel, and so to another subnet. Mostly it is the end of a tag.

        A router of LON Stack EX would drop its answers for as long as it has the old subnet.
        """
        require(not self.design.hardware.has_host_routers)
        tags = self.design.tags.values()
        node = self._node(likely=lambda n: any(n.role in (t.sender, *t.receivers) for t in tags))
        channels = range(1, len(self.design.routers) + 2)
        node.channel = self.dice.pick(each for each in channels if each != node.channel)

    def rotate_key(self):
        """A long key is followed by a long one."""
        was_long, old = is_long(self.design.key), self.design.key
        super().rotate_key()
        if was_long and self.design.key != old:
            self.design.key = self._next_generation(old) + LONG

    def change_key_length(self):
        """Or give a site a long key as its first. Now and then a node cannot take that."""
        design, old = self.design, self.design.key
        require(is_long(old) or self._all_take_a_long_key() or self.dice.chance(12))
        design.key = self._next_generation(old) + LONG * (not is_long(old))
        design.previous_key = old

    def change_application(self):
        require(not self.design.hardware.has_new_chips)
        super().change_application()

    def toggle_command_set(self):
        node = self._gateway()
        node.is_classic = not node.is_classic

    def _tidy(self):
        """A tag loses the ends that have left the site or its domain."""
        design = self.design
        for name, tag in list(design.tags.items()):
            members = {node.role for node in design.present if tag.domain in node.numbers}
            tag.receivers = [role for role in tag.receivers if role in members]
            if tag.sender not in members:
                del design.tags[name]

    def _gateway(self):
        return self.dice.pick(node for node in self.design.present if node.type == "gateway")

    def _choose_receivers(self, tag):
        nodes = [n for n in self.design.present if tag.domain in n.numbers and n.role != tag.sender]
        chosen = self.dice.some(nodes, self.dice.weighted({1: 3, 2: 2}))
        tag.receivers = [node.role for node in chosen]
        tag.addressing = "group" if self.dice.chance(20) else "auto"

    def _all_take_a_long_key(self):
        hardware = self.design.hardware
        return all(takes_a_long_key(node.type, hardware) for node in self.design.present)

    @staticmethod
    def _next_generation(generation):
        return (generation or 0) % LONG % (MISTYPED - 1) + 1
