"""Random sites, and the edits that an integrator makes to them."""

from contextlib import suppress
from copy import deepcopy
from itertools import count

from tests.histories.catalogue import (
    LEVEL,
    OTHER_APPLICATION,
    PROGRAMS,
    TEMPERATURE,
    TYPES,
    is_output,
)
from tests.histories.design import DOMAIN_IDS, MISTYPED, Binding, Design, Node, Router
from tests.histories.dice import NoChoice

MOST_NODES, MOST_BINDINGS, MOST_INPUTS = 6, 5, 3

WEIGHTS = {
    "bind": 5,
    "unbind": 3,
    "retarget": 4,
    "change_sender": 3,
    "add_member": 4,
    "drop_member": 3,
    "change_terms": 2,
    "add_node": 2,
    "drop_node": 4,
    "readdress": 3,
    "swap_addresses": 2,
    "hand_over_address": 3,
    "move_manager": 2,
    "change_domain_id": 4,
    "join_or_leave_domain": 4,
    "rename": 2,
    "replace": 5,
    "make_absent": 2,
    "change_state": 2,
    "set_location": 1,
    "set_property": 4,
    "change_program": 10,
    "change_application": 4,
    "rotate_key": 4,
    "toggle_authentication": 3,
    "toggle_keep": 3,
    "toggle_protection": 3,
    "change_router": 3,
}


class Editor:
    """An edit changes `design` in place. `edited` undoes one that leaves it invalid."""

    weights = WEIGHTS

    def __init__(self):
        self.dice = None
        self.design = None
        self._serials = {kind: count(1) for kind in ("role", "binding", "number", "hardware")}
        self._given_up = []  # node numbers on lonform's channel

    def new_site(self, hardware, style):
        dice = self.dice
        domains = ["main", "annex"] if dice.chance(45) else ["main"]
        self.design = design = Design({name: DOMAIN_IDS[name][0] for name in domains})
        design.hardware, design.style = hardware, style
        design.key = 1 if dice.chance(50) else None
        for channel in range(1, dice.weighted({0: 5, 1: 3, 2: 2}) + 1):
            design.routers.append(Router(channel, [self.fresh_number(), self.fresh_number()]))
        if dice.chance(40):
            self.add_node("plc")
        for _ in range(dice.weighted({3: 3, 4: 4, 5: 2, 6: 1}) - len(design.nodes)):
            self.add_node()
        for name in ("bind", "bind", "bind", "set_property"):
            self.edited(name, attempts=3)
        if dice.chance(25):
            self.edited("toggle_protection")

    def edit(self):
        """Makes one edit, and names it."""
        for _ in range(8):
            if self.edited(name := self.dice.weighted(self.weights)):
                return name
        return None

    def edited(self, name, attempts=2):
        original = self.design
        for _ in range(attempts):
            self.design = deepcopy(original)
            with suppress(NoChoice):
                getattr(self, name)()
                self._tidy()
                if self.design != original and self.design.is_valid():
                    return True
        self.design = original
        return False

    def fresh_number(self):
        """A node number that nothing has had lately."""
        return next(self._serials["number"]) % 120 + 1

    def fresh_binding_name(self):
        return f"b{next(self._serials['binding'])}"

    def bind(self):
        dice, design = self.dice, self.design
        require(len(design.bindings) < MOST_BINDINGS)
        output = dice.pick(self._ends(output=True, likely=lambda end: not design.bindings_at(*end)))
        domain = dice.pick(design.nodes[output[0]].numbers)
        binding = Binding(domain, [output], [])
        for _ in range(dice.weighted({1: 4, 2: 5, 3: 1})):
            with suppress(NoChoice):
                binding.inputs.append(self._further_end(binding, output=False))
        require(binding.inputs)
        if dice.chance(12):
            binding.outputs.append(self._further_end(binding, output=True))
        self._choose_terms(binding)
        design.bindings[self.fresh_binding_name()] = binding

    def unbind(self):
        del self.design.bindings[self.dice.pick(self.design.bindings)]

    def retarget(self):
        binding = self._binding()
        new = self._further_end(binding, output=False)
        binding.inputs[self.dice.between(0, len(binding.inputs) - 1)] = new

    def change_sender(self):
        binding = self._binding()
        binding.outputs[0] = self._further_end(binding, output=True)
        if self.dice.chance(50):
            with suppress(NoChoice):
                binding.inputs[-1] = self._further_end(binding, output=False)

    def add_member(self):
        binding = self._binding()
        is_output = len(binding.inputs) == MOST_INPUTS or self.dice.chance(20)
        side = binding.outputs if is_output else binding.inputs
        side.append(self._further_end(binding, output=is_output))

    def drop_member(self):
        sides = [side for b in self.design.bindings.values() for side in (b.outputs, b.inputs)]
        side = self.dice.pick(side for side in sides if len(side) > 1)
        side.remove(self.dice.pick(side))

    def change_terms(self):
        self._choose_terms(self._binding())

    def add_node(self, device_type=None):
        dice, design = self.dice, self.design
        require(len(design.nodes) < MOST_NODES)
        domains = ["main"]
        if len(design.domains) > 1:
            domains = dice.weighted({("main",): 3, ("main", "annex"): 4, ("annex",): 1})
        role = next(self._serials["role"])
        design.nodes[role] = Node(
            role,
            f"n{role}",
            device_type or dice.weighted({"chip": 5, "host": 3, "vav": 2}),
            dice.between(1, len(design.routers) + 1),
            {domain: self.fresh_number() for domain in domains},
            authenticate=bool(design.key) and dice.chance(50),
            program="1.0" if device_type == "plc" else None,
        )

    def drop_node(self):
        """The device stays on the wire, and another may take its place in the bindings."""
        require(len(self.design.nodes) > 2)
        node = self.dice.pick(self.design.nodes.values())
        self._take_out(node)
        del self.design.nodes[node.role]

    def readdress(self):
        node = self._node()
        self._vacate(node, self.dice.pick(node.numbers))

    def swap_addresses(self):
        first, second, domain = self._neighbours()
        numbers = second.numbers[domain], first.numbers[domain]
        first.numbers[domain], second.numbers[domain] = numbers

    def hand_over_address(self):
        taker, giver, domain = self._neighbours()
        taker.numbers[domain] = giver.numbers[domain]
        giver.numbers[domain] = self.fresh_number()

    def move_manager(self):
        """To where a restore may put a node back."""
        self.design.manager = self.dice.pick(self._given_up)

    def change_domain_id(self):
        name = self.dice.pick(self.design.domains)
        [self.design.domains[name]] = set(DOMAIN_IDS[name]) - {self.design.domains[name]}

    def join_or_leave_domain(self):
        require(len(self.design.domains) > 1)
        node = self._node()
        if len(node.numbers) == 1:
            [other] = self.design.domains.keys() - node.numbers.keys()
            node.numbers[other] = self.fresh_number()
        else:
            del node.numbers[left := self.dice.pick(node.numbers)]
            self._take_out(node, lambda binding, _: binding.domain == left)

    def rename(self):
        node = self._node()
        node.name = f"n{node.role}" if node.name.endswith("x") else f"n{node.role}x"

    def replace(self):
        node = self._node(likely=lambda node: node.keep)
        node.hardware = next(self._serials["hardware"]) + 1

    def make_absent(self):
        """Or present again."""
        node = self.dice.pick(self.design.nodes.values())
        self._take_out(node)
        node.state, node.keep = "online" if node.state == "absent" else "absent", []
        require(len(self.design.present) > 1)

    def change_state(self):
        """A node that is offline transfers no file, so a vav then declares no property."""
        node = self._node(likely=lambda node: node.type == "vav")
        require(not node.program)
        node.state = self.dice.pick(["online", "offline", "soft-offline"])
        node.properties = {} if node.type == "vav" else node.properties

    def set_location(self):
        self._node().location = self.dice.pick(["HALL", "ROOF", None])

    def set_property(self):
        node = self._node(likely=lambda node: node.type == "vav")
        name = self.dice.pick(TYPES[node.type].properties)
        if name in node.properties and self.dice.chance(20):
            del node.properties[name]
        else:
            node.properties[name], node.state = self.dice.between(1, 99), "online"

    def change_program(self):
        """An NV that changes its type is bound to something that suits it, if there is any."""
        plc = self.dice.pick(node for node in self.design.present if node.program)
        old = plc.nvs
        plc.program = self.dice.pick(revision for revision in PROGRAMS if revision != plc.program)
        for nv in (nv for nv in old if old[nv] != plc.nvs[nv]):
            self._rebind(plc, nv)

    def retype(self):
        """By SCPTnvType: one NV, which is then bound anew, or every end of a binding that stays."""
        dice, design = self.dice, self.design
        ends = [(node.role, nv) for node in design.present for nv in design.types_of(node)]
        whole = [b.ends for b in design.bindings.values() if set(b.ends) <= set(ends)]
        stays = whole and dice.chance(50)
        is_used = lambda end: design.bindings_at(*end) or end[1] in design.nodes[end[0]].keep  # noqa: E731
        for role, nv in dice.pick(whole) if stays else [dice.pick(self._mostly(ends, is_used))]:
            node = design.nodes[role]
            node.retyped[nv] = LEVEL if node.nvs[nv] == TEMPERATURE else TEMPERATURE
            if not stays:
                self._rebind(node, nv)

    def change_application(self):
        node = self.dice.pick(n for n in self.design.present if n.type in OTHER_APPLICATION)
        node.type = OTHER_APPLICATION[node.type]

    def rotate_key(self):
        """Or give the first key, or end a rotation, whether or not it has reached every node."""
        design = self.design
        if design.previous_key and self.dice.chance(50):
            design.previous_key = None
        else:
            design.key, design.previous_key = (design.key or 0) % (MISTYPED - 1) + 1, design.key

    def toggle_authentication(self):
        owner = self._node() if self.dice.chance(60) else self._binding()
        owner.authenticate = not owner.authenticate

    def toggle_keep(self):
        """Leaves a whole binding to someone else, or takes all that was left back."""
        design = self.design
        if any(node.keep for node in design.present) and self.dice.chance(40):
            for node in design.present:
                node.keep = []
        else:
            for role, nv in design.bindings.pop(self.dice.pick(design.bindings)).ends:
                design.nodes[role].keep.append(nv)

    def toggle_protection(self):
        owner = self.dice.pick([*self.design.present, *self.design.routers])
        owner.protect = not owner.protect

    def change_router(self):
        router = self.dice.pick(self.design.routers)
        if self.dice.chance(50):
            router.algorithm = self.dice.pick(["configured", "learning", "bridge", "repeater"])
            return
        side = self.dice.between(0, 1)
        given_up, router.numbers[side] = router.numbers[side], self.fresh_number()
        if self.dice.chance(40):
            taker = self.dice.pick(
                n for n in self.design.present if n.channel == router.channel + side
            )
            taker.numbers[self.dice.pick(taker.numbers)] = given_up

    def _tidy(self):
        """After each edit."""

    def _node(self, likely=bool):
        return self.dice.pick(self._mostly(self.design.present, likely))

    def _binding(self):
        return self.dice.pick(self.design.bindings.values())

    def _mostly(self, options, likely):
        preferred = list(filter(likely, options))
        return preferred if preferred and self.dice.chance(70) else options

    def _ends(self, output, likely=bool):
        nvs = [(node, nv) for node in self.design.present for nv in node.nvs if nv not in node.keep]
        return self._mostly([(n.role, nv) for n, nv in nvs if is_output(nv) == output], likely)

    def _further_end(self, binding, output):
        nodes, (first, its_nv) = self.design.nodes, binding.ends[0]
        return self.dice.pick(
            (node.role, nv)
            for node in self.design.present
            if binding.domain in node.numbers and node.role not in dict(binding.ends)
            for nv, snvt in node.nvs.items()
            if is_output(nv) == output and snvt == nodes[first].nvs[its_nv] and nv not in node.keep
        )

    def _choose_terms(self, binding):
        dice = self.dice
        binding.addressing = dice.weighted({"auto": 12, "group": 4, "unicast": 3, "broadcast": 1})
        is_repeated = binding.addressing == "broadcast" or dice.chance(10)
        binding.service = "repeated" if is_repeated else "acknowledged"
        binding.authenticate = bool(self.design.key) and not is_repeated and dice.chance(45)

    def _take_out(self, node, is_concerned=lambda binding, nv: True):
        """Of its bindings. Some get another member for it, and those left with no end go."""
        for name in self.design.bindings_at(node.role):
            binding = self.design.bindings[name]
            nv = dict(binding.ends)[node.role]
            if not is_concerned(binding, nv):
                continue
            side = binding.outputs if is_output(nv) else binding.inputs
            if self.dice.chance(50):
                with suppress(NoChoice):
                    side.append(self._further_end(binding, output=is_output(nv)))
            side.remove((node.role, nv))
            if not side:
                del self.design.bindings[name]

    def _rebind(self, node, nv):
        names = self.design.bindings_at(node.role, nv)
        domains = [self.design.bindings[name].domain for name in names]
        self._take_out(node, lambda _, bound: bound == nv)
        if names and self.dice.chance(75):
            self._bind_again(node, nv, names[0], domains[0])

    def _bind_again(self, node, nv, name, domain):
        own, others = [(node.role, nv)], []
        binding = Binding(domain, *((own, others) if is_output(nv) else (others, own)))
        others.append(self._further_end(binding, output=not is_output(nv)))
        if name in self.design.bindings:
            name = self.fresh_binding_name()
        self.design.bindings[name] = binding

    def _neighbours(self):
        nodes = self.design.present
        return self.dice.pick(
            (first, second, domain)
            for first in nodes
            for second in nodes
            for domain in first.numbers
            if first is not second and first.channel == second.channel and domain in second.numbers
        )

    def _vacate(self, node, domain):
        if node.channel == 1:
            self._given_up.append(node.numbers[domain])
        node.numbers[domain] = self.fresh_number()


def require(condition):
    if not condition:
        raise NoChoice
