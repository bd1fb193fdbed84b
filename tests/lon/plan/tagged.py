"""A building whose nodes have message tags, and whose every write is checked for stray messages."""

import re

from tests.lon.building import EVERYTHING, NVS, Building, binding, section, show


def tagged(bindings=None, nodes="a b c d", moved=None, **box):
    """Nodes with the tags `alarm` and `log`. `moved` gives some of them other addresses."""
    small = {"domains": 1, "address_entries": 4, "aliases": 0, "nvs": [NVS[0], NVS[3]]}
    lon = section(nodes, bindings, **small | {"tag_names": ["alarm", "log"]} | box)
    for name, address in (moved or {}).items():
        lon["nodes"][name]["address"] = address
    return lon


def unbound(tag):
    return binding(f"{tag} >")


def messages(text):
    """From `a0>bc b1>a`: a's tag 0 reaches b and c, and b's tag 1 reaches a."""
    return {(word[0], int(word[1]), to) for word in text.split() for to in word[3:]}


def declared_messages(lon):
    """Worked out from the manifest's text alone."""
    found = set()
    for entry in lon["bindings"].values():
        sources, targets = ([end.split(".") for end in entry[side]] for side in ("from", "to"))
        if sources[0][1].startswith("nvo"):
            continue
        answering = [end for end in targets if end[1] != "msg_in"]
        hearing = {name for name, _ in targets + (sources if answering else [])}
        for name, tag in sources + answering:
            number = int(tag in ("log", "tag#1"))
            found.update((name, number, other) for other in hearing - {name})
    return found


def _role(name):
    return re.sub(r"\.\w{12}$", "", name)


def reach(network):
    return {
        (_role(name), tag, _role(peer))
        for name, node in network.nodes.items()
        for tag in range(node.interface.message_tags)
        for peer in network.probe_tag(node, tag, even_offline=True)
        if _role(peer) != _role(name)
    }


class TaggedBuilding(Building):
    def sent(self):
        """Who gets what when every tag sends a message."""
        network = self.simulation.network
        return {
            (name, tag, peer)
            for name, node in network.nodes.items()
            for tag in range(node.interface.message_tags)
            for peer in network.send_on_tag(node, tag)
        }

    def entry(self, name, slot=0):
        return self.nodes[name].tables.addresses[slot]

    def apply(self, lon, selection=EVERYTHING, *, stop_after=None):
        self.declare(lon)
        self._allowed_messages = reach(self.simulation.network) | declared_messages(lon)
        return super().apply(lon, selection, stop_after=stop_after)

    def check(self, step, allowed):
        super().check(step, allowed)
        strays = reach(self.simulation.network) - self._allowed_messages
        assert not strays, (strays, step)

    def converge(self, lon, besides=""):
        """`besides` are the messages of the tags that the manifest does not declare."""
        plan = self.apply(lon)
        assert not plan.unknown, plan.unknown
        again = self.plan()
        assert again.changes + again.steps + again.unknown == [], show(again)
        assert self.sent() == declared_messages(lon) | messages(besides), show(plan)
        assert self.connections() == {
            (source, target)
            for entry in lon["bindings"].values()
            for source in entry["from"]
            for target in entry["to"]
            if ".nvo" in source
        }
        return plan
