"""Simulated devices, and a site that declares them, for the tests of the layers that do I/O."""

from dataclasses import replace

import pytest

from lonform.lon.declared.model import LonSection
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.declared.site import DeviceType
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.procedures.network import Network
from lonform.lon.wire.tables import DomainEntry
from lonform.manifest.loader import parse_text
from lonform.sim.lon.network import Network as Simulator
from lonform.sim.lon.timing import INSTANT, Faults

MAIN, OTHER = b"\x2a", b"\x2b"
KEY, OLD_KEY, OTHER_KEY = (
    bytes.fromhex(k) for k in ("a1b2c3d4e5f6", "1f2e3d4c5b6a", "778899aabbcc")
)
NOISY = Faults(loss=0.2, duplication=0.2, reordering=0.2)
LAMP = Interface(
    bytes.fromhex("9fffff1e000a0401"),
    (
        NetworkVariable(0, "nviLamp", False, 95, 2),
        NetworkVariable(1, "nvoLampFb", True, 95, 2),
        NetworkVariable(2, "nciMaxSendTime", False, 107, 2, configuration=True),
    ),
    aliases=2,
)

both_stacks = pytest.mark.parametrize("host_based", [False, True], ids=["neuron", "host"])


def neuron_id(number):
    return b"\x05\0\0\0" + number.to_bytes(2)


class Rig:
    """Node n is named str(n), and is declared at 1/n in the domain `main`."""

    def __init__(self, folder, timing=INSTANT, seed=0):
        self.sim = Simulator(timing, seed)
        self.frames = []
        self.sim.on_frame.append(lambda frame, _sender: self.frames.append(frame))
        self._folder = folder
        self._declared = {}

    def add(
        self, interface=LAMP, *, commissioned=False, locked_with=None, declared=True, **options
    ):
        number = len(self.sim.nodes) + 1
        node = self.sim.add_node(str(number), interface, neuron_id(number), **options)
        if commissioned or locked_with:
            node.commission(DomainEntry(MAIN, 1, number), locked_with or b"\xff" * 6)
        if locked_with:
            node.image.configuration[0x18] |= 0x08
        if declared:
            self._declared[number] = bool(locked_with)
        return node

    def site(self, *, key=None, previous_key=None, other_key=None, typed=None, settings=""):
        nodes = ", ".join(
            f"'{n}': {{neuron_id: {neuron_id(n).hex()}, address: 1/{n}, domain: main, "
            f"authenticate: {locked}}}"
            for n, locked in self._declared.items()
        )
        main = self._secret("key", key) + self._secret("previous_key", previous_key)
        other = f", other: {{id: 2B{self._secret('key', other_key)}}}" if other_key else ""
        domains = f"main: {{id: 2A{main}}}{other}"
        text = f"lon:\n  domains: {{{domains}}}\n  nodes: {{{nodes}}}\n  {settings}"
        document = parse_text(text, "site.yaml")
        section, problems = document.build(LonSection, ("lon",))
        assert not problems
        site, _ = resolve_site(section, document.source)
        if typed:
            site.nodes.update(
                {name: replace(n, type=DeviceType("lamp", typed)) for name, n in site.nodes.items()}
            )
        return site

    def connect(self, **options):
        """A new run: it knows nothing that an earlier one learnt."""
        for link in list(self.sim.channel().links):
            link.close()
        return Network(self.site(**options), self.sim.channel().open_link())

    def carried(self, data):
        return any(data in frame.apdu for frame in self.frames)

    def _secret(self, field, key):
        if key is None:
            return ""
        path = self._folder / f"{key[0]}.key"
        path.write_text(key.hex())
        return f", {field}: {{file: '{path}'}}"
