"""Seeded sites with tight tables, the edits that people make to them, and damage to devices."""

import copy
from random import Random

from lonform.engine.selection import Selection
from lonform.lon.wire.tables import AddressEntry, AddressKind, AliasEntry, Timers
from tests.lon.building import declared, join_channels, section

_SERVICES = ["acknowledged"] * 3 + ["repeated", "unacknowledged"]
_NVS_EACH_WAY = 4


class RandomSite:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.serial = 100
        self.lon = section(" ".join("abcdefg"[: random.randint(3, 7)]))
        self.lon["types"] = {name: self._type(n) for n, name in enumerate(self.lon["nodes"])}
        self._mix_stacks(Random(f"stacks {seed}"))
        self.channels = ["main"]
        if random.random() < 0.25:
            self.channels += ["east", "west"][: random.randint(1, 2)]
            pairs = [
                (random.choice(self.channels[:n]), c) for n, c in enumerate(self.channels) if n
            ]
            join_channels(self.lon, pairs)
        for name, node in self.lon["nodes"].items():
            node["type"] = name
            if len(self.channels) > 1:
                node["channel"] = random.choice(self.channels)
            self._readdress(name)
        if random.random() < 0.2:
            self._reserve()
        for _ in range(random.randint(2, 2 * len(self.lon["nodes"]) + 2)):
            self._add_binding()

    def edit(self):
        self.lon = copy.deepcopy(self.lon)
        edits = [self._add_binding, self._add_end, self._remove_end] * 2
        edits += [self._remove_binding, self._swap_targets, self._change_terms, self._reserve]
        edits += [self._readdress, self._swap_addresses, self._remove_node, self._replace_node]
        for _ in range(self.random.randint(1, 4)):
            self.random.choice(edits if self.lon["bindings"] else [self._add_binding])()

    def selection(self):
        addresses = [f"lon.node.{name}" for name in self.lon["nodes"]]
        addresses += [f"lon.binding.{name}" for name in self.lon["bindings"]]
        targets, excludes = self.random.choice([(1, 0), (2, 0), (0, 1), (2, 1)])
        sample = self.random.sample
        return Selection(tuple(sample(addresses, targets)), tuple(sample(addresses, excludes)))

    def shuffled(self):
        """The same site with its keys, and the ends of its bindings, in another order."""

        def shuffle(value, key=None):
            if isinstance(value, dict):
                keys = self.random.sample(list(value), len(value))
                return {key: shuffle(value[key], key) for key in keys}
            return self.random.sample(value, len(value)) if key in ("from", "to") else value

        return shuffle(self.lon)

    def damage(self, devices):
        """Overwrite one entry, with numbers that are in use elsewhere."""
        random = self.random
        victim, other = (devices[random.choice(self._present())] for _ in range(2))
        tables, theirs = victim.tables, other.tables
        index = random.randrange(len(tables.nvs))
        entry = tables.nvs[index]._replace(selector=random.choice(theirs.nvs).selector)
        if entry.output:
            entry = entry._replace(address=random.choice([None, 0, 1, 2, entry.address]))
        table = random.choice(["nv", "address", "alias" if tables.aliases else "nv"])
        if table == "nv":
            victim.image.set_nv(index, entry)
        elif table == "alias":
            victim.image.set_alias(random.randrange(len(tables.aliases)), AliasEntry(index, entry))
        else:
            everyone = AddressEntry(AddressKind.BROADCAST, timers=Timers(2, 3, 0, 5))
            slot = random.randrange(victim.interface.message_tags, 4)
            victim.image.set_address(slot, random.choice([everyone, *theirs.addresses[:3]]))

    def _type(self, number):
        random = self.random
        nvs = [
            {"name": f"{prefix}{index}", "direction": direction, "type": "SNVT_switch"}
            | {"polled": random.random() < chance}
            for prefix, direction, chance in (("nvo", "output", 0.03), ("nvi", "input", 0.08))
            for index in range(_NVS_EACH_WAY)
        ]
        return {
            "program_id": f"9FFFFF00000404{number:02X}",
            "address_entries": random.choice([4, 4, 4, random.randint(4, 15)]),
            "aliases": random.choice([random.randint(0, 3), random.randint(0, 8)]),
            "message_tags": random.choice([0, 0, 0, 1, 2]),
            "host_based": random.random() < 0.3,
            "nvs": random.sample(nvs, len(nvs)),
        }

    def _mix_stacks(self, random):
        """It has its own chance, so that the seeds of rare cases keep their sites."""
        for device_type in self.lon["types"].values():
            if device_type["host_based"]:
                device_type["simulate_as"] = random.choice(["stack-ex", "stack-dx"])
            if device_type["address_entries"] > 10:
                device_type["address_entries"] = random.choice([device_type["address_entries"], 40])

    def _next_serial(self):
        self.serial += 1
        return self.serial

    def _present(self):
        return [name for name, node in self.lon["nodes"].items() if node.get("state") != "absent"]

    def _end(self, side):
        prefix = "nvo" if side == "from" else "nvi"
        node = self.random.choice(self._present())
        return f"{node}.{prefix}{self.random.randrange(_NVS_EACH_WAY)}"

    def _is_polled(self, end):
        node, name = end.split(".")
        return any(nv["polled"] for nv in self.lon["types"][node]["nvs"] if nv["name"] == name)

    def _put(self, changed):
        """Make the change, unless it declares a connection twice or one that cannot work."""
        bindings = self.lon["bindings"] | changed
        pairs = [(o, i) for each in bindings.values() for o in each["from"] for i in each["to"]]
        if len(pairs) == len(declared({"bindings": bindings})) and all(
            self._is_polled(target) for output, target in pairs if self._is_polled(output)
        ):
            self.lon["bindings"] = {n: b for n, b in bindings.items() if b["from"] and b["to"]}

    def _terms(self):
        random = self.random
        terms = {"service": random.choice(_SERVICES)}
        if random.random() < 0.2:
            wide = [] if terms["service"] == "acknowledged" else ["broadcast"] * 2
            terms["addressing"] = random.choice(["unicast", "group", *wide])
        if random.random() < 0.1:
            terms["timers"] = random.choice([{"transmit": 256}, {"retries": 1}, {"receive": 4096}])
        if random.random() < 0.1:
            terms["priority"] = random.random() < 0.5
        return terms

    def _some_binding(self):
        return self.random.choice(list(self.lon["bindings"].items()))

    def _add_binding(self):
        counts = {"from": (1, 1, 1, 1, 2, 3), "to": (1, 1, 1, 2, 2, 3, 4)}
        ends = {
            side: sorted({self._end(side) for _ in range(self.random.choice(choices))})
            for side, choices in counts.items()
        }
        self._put({f"x{self._next_serial()}": ends | self._terms()})

    def _remove_binding(self):
        del self.lon["bindings"][self._some_binding()[0]]

    def _add_end(self):
        name, binding = self._some_binding()
        side = self.random.choice(["from", "to", "to"])
        self._put({name: binding | {side: [*binding[side], self._end(side)]}})

    def _remove_end(self):
        name, binding = self._some_binding()
        side = self.random.choice(["from", "to", "to"])
        kept = self.random.sample(binding[side], len(binding[side]) - 1)
        self._put({name: binding | {side: kept}})

    def _swap_targets(self):
        (first, one), (second, other) = self._some_binding(), self._some_binding()
        self._put({first: one | {"to": other["to"]}, second: other | {"to": one["to"]}})

    def _change_terms(self):
        name, binding = self._some_binding()
        self._put({name: {"from": binding["from"], "to": binding["to"]} | self._terms()})

    def _reserve(self):
        """So few numbers are left that groups are shared and selectors reused."""
        self.lon["domains"]["main"]["reserved"] = {
            "groups": f"{self.random.randint(2, 6)}-255",
            "selectors": f"{self.random.randint(8, 24)}-0x2FFF",
        }

    def _readdress(self, name=None):
        node = self.lon["nodes"][name or self.random.choice(self._present())]
        first = 1 + 10 * self.channels.index(node.get("channel", "main"))
        taken = {each["address"] for each in self.lon["nodes"].values()}
        free = [f"{s}/{n}" for s in (first, first + 1) for n in range(1, 9)]
        node["address"] = self.random.choice([each for each in free if each not in taken])

    def _swap_addresses(self):
        one, other = (self.lon["nodes"][self.random.choice(self._present())] for _ in range(2))
        if one.get("channel") == other.get("channel"):
            one["address"], other["address"] = other["address"], one["address"]

    def _remove_node(self):
        if len(self._present()) > 2:
            name = self.random.choice(self._present())
            self.lon["nodes"][name]["state"] = "absent"
            for binding in self.lon["bindings"].values():
                for side in ("from", "to"):
                    binding[side] = [end for end in binding[side] if end[0] != name]
            self._put({})

    def _replace_node(self):
        node = self.lon["nodes"][self.random.choice(self._present())]
        node["neuron_id"] = f"05BB{self._next_serial():08X}"
