"""The command against three running IP-852 devices. It ERASES their configuration.

    LONFORM_BENCH=HOST:PORT,HOST:PORT,HOST:PORT pytest tests/bench

docs/support.md says what the devices must be. LONFORM_BENCH_LISTEN is lonform's own endpoint.
LONFORM_BENCH_SECRET is the secret of a channel that is signed. LONFORM_BENCH_CONSOLES is the
folder through which the devices' own applications are made to send.
"""

import asyncio
import json
import os
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from lonform.api.site import load_site
from lonform.errors import Refused
from lonform.lon.procedures.modes import set_online
from lonform.lon.procedures.network import open_network
from lonform.manifest.writer import to_yaml
from tests.processes import start

MEMBERS = os.environ.get("LONFORM_BENCH", "").split(",")
LISTEN = os.environ.get("LONFORM_BENCH_LISTEN", "127.0.0.1:1628")
SIGNING = {"secret": {"env": "LONFORM_BENCH_SECRET"}} if os.getenv("LONFORM_BENCH_SECRET") else {}
CONSOLES = os.environ.get("LONFORM_BENCH_CONSOLES")
DOMAIN = b"\x2a"
FIRST_KEY, SECOND_KEY = "A1B2C3D4E5F6", "0F1E2D3C4B5A"
UPDATE_DOMAIN, UPDATE_ADDRESS, UPDATE_NV, SET_MODE = 0x63, 0x66, 0x6B, 0x6C
QUERY_ADDRESS, QUERY_NV, QUERY_DOMAIN, FETCH_NV, EXPANDED = 0x67, 0x68, 0x6A, 0x73, 0x60
QUERY_SNVT, ECS = 0x72, 0x70
NVI_VOLT, NVO_VOLT_FB, NVI_SWITCH, NVO_SWITCH, NCI_MAX_SEND_TIME = 0, 1, 2, 3, 7

needs_bench = [
    pytest.mark.skipif(len(MEMBERS) != 3, reason="LONFORM_BENCH does not name three devices"),
    pytest.mark.xdist_group("bench"),
]
needs_consoles = pytest.mark.skipif(not CONSOLES, reason="LONFORM_BENCH_CONSOLES is not set")


def lonform(*words, expect=0):
    with start(*words) as process:
        out, errors = process.communicate(timeout=300)
    assert process.returncode == expect, errors + out[-2000:]
    return out


def document(*words, expect=0):
    return json.loads(lonform(*words, "--format", "json", expect=expect))


def tell_application(name, line):
    _console(name, "input").write_text(f"{line}\n")


def application_log(name):
    return _console(name, "log").read_text()


def _console(name, part):
    return Path(CONSOLES, str("abc".index(name) + 1), part)


class Sizes(NamedTuple):
    domains: int
    addresses: int


class Bench:
    """The devices are a, b and c. Those in `unplugged` are left out of the manifest's members."""

    def __init__(self):
        self.domain, self.unplugged, self.members = {"id": DOMAIN.hex().upper()}, set(), {}
        self.write("wire.yaml")
        devices = document("discover", "wire.yaml")["devices"]
        assert [device["state"] for device in devices] == ["unconfigured"] * 3
        self.ids = dict(zip("abc", (device["neuron_id"] for device in devices), strict=True))
        self.write()
        self.sizes = self.on_the_wire(self._measure)
        self._feedback_entries = {name: self.ask(name, QUERY_NV, NVO_VOLT_FB) for name in self.ids}

    async def _measure(self, network):
        """By asking for each entry, so that nothing that a device says of itself is believed."""

        async def count(name, code, most):
            for index in range(most):
                try:
                    if not await self.device(network, name).request(code, bytes([index])):
                        return index
                except Refused:
                    return index
            return most

        return {
            name: Sizes(await count(name, QUERY_DOMAIN, 2), await count(name, QUERY_ADDRESS, 255))
            for name in self.ids
        }

    def having(self, what, fits):
        """The first device whose sizes fit, and the other two. Skips the test if there is none."""
        for name, sizes in self.sizes.items():
            if fits(sizes):
                return name, *(other for other in self.ids if other != name)
        return pytest.skip(f"no device of the bench has {what}")

    def clear(self):
        """Decommissioning leaves an NV's service as it is, and the next test should not meet it."""
        self.unplugged.clear()
        self.converge(nodes=self.nodes(state="absent"))

        async def put_back(network):
            for name, entry in self._feedback_entries.items():
                data = bytes([NVO_VOLT_FB]) + entry
                await self.device(network, name).request(UPDATE_NV, data, write=True)

        self.on_the_wire(put_back)

    def write(self, path="site.yaml", **section):
        gone = {self.members[name] for name in self.unplugged}
        members = [member for member in MEMBERS if member not in gone]
        interface = {"ip852": {"listen": LISTEN, "members": members, **SIGNING}}
        lon = {"interface": interface, "read_share": 1, "domains": {"main": self.domain}}
        Path(path).write_text(to_yaml({"lonform": 1, "lon": lon | section}))

    def unplug(self, name):
        async def member(network):
            routings = network.client.link._channel.routings
            neuron_id = bytes.fromhex(self.ids[name])
            return next(at for at, routing in routings.items() if neuron_id in routing.unique_ids)

        self.members[name] = "{}:{}".format(*self.on_the_wire(member))
        self.unplugged.add(name)

    def node(self, device, address, **keys):
        return {"neuron_id": self.ids[device], "address": address} | keys

    def nodes(self, names="abc", **keys):
        return {
            name: self.node(name, f"1/{number}", **keys) for number, name in enumerate(names, 1)
        }

    def converge(self, **section):
        self.write(**section)
        result = document("apply", "--yes", "--allow-destroy")
        lonform("plan", "--detailed-exitcode")
        return result

    def on_the_wire(self, work):
        """Runs `work(network)` with all three devices in reach."""

        async def run():
            async with open_network(load_site("wire.yaml").lon.site) as network:
                return await work(network)

        return asyncio.run(run())

    def device(self, network, name):
        return network.device(bytes.fromhex(self.ids[name]))

    def send(self, messages):
        """Management messages as bytes, by node, which no planner has had a part in.

        Each node is left online.
        """

        async def send(network):
            for name, requests in messages.items():
                device = self.device(network, name)
                for code, data in requests:
                    await device.request(code, bytes.fromhex(data), write=True)
                await set_online(device)
            await network.announce_changes()

        self.on_the_wire(send)

    def ask(self, name, code, index):
        return self.on_the_wire(lambda net: self.device(net, name).request(code, bytes([index])))

    def ask_expanded(self, name, data):
        """The response's data after its sub-code."""
        data = bytes.fromhex(data)
        return self.on_the_wire(lambda net: self.device(net, name).request(EXPANDED, data))[1:]

    def value(self, name, index):
        return self.ask(name, FETCH_NV, index)[1:]

    def reached(self, node):
        """The devices, declared or not, whose nviSwitch gets a new level that `node` is given."""
        held = {self.value(name, NVI_SWITCH)[0] for name in self.ids}
        level = min(set(range(2, 200, 2)) - held)  # in half percent
        lonform("nv", "set", f"{node}.nviSwitch", f"value={level // 2},state=1")
        time.sleep(0.5)
        return "".join(name for name in self.ids if self.value(name, NVI_SWITCH)[0] == level)


def installed_at(subnet, node, *entries):
    """What another tool would send to commission a device with these entries."""
    domain = f"00 {DOMAIN.hex():0<12} {subnet:02x} {0x80 + node:02x} 01 ffffffffffff"
    return [(UPDATE_DOMAIN, domain), *entries, (SET_MODE, "03 04")]
