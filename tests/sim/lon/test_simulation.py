"""A manifest's simulated site, driven by lonform's own client."""

import asyncio
import json
import socket
from contextlib import ExitStack

import pytest

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import LonformError
from lonform.lon.declared.model import LonSection
from lonform.lon.system import LonSystem
from lonform.lon.wire.tables import NodeState
from lonform.manifest.loader import parse_text
from lonform.sim.lon.simulation import LonSimulation

SITE = """
lon:
  domains: {main: {id: 2A}}
  types:
    sensor:
      program_id: 9F:FF:FF:00:00:00:04:01
      nvs: [{name: nvoTemp, direction: output, type: SNVT_temp_p}]
    display:
      program_id: 9F:FF:FF:00:00:00:04:02
      aliases: 2
      nvs: [{name: nviTemp, direction: input, type: SNVT_temp_p}]
  nodes:
    sensor: {type: sensor, neuron_id: 050000000001, address: 1/1, location: HALL}
    display: {type: display, neuron_id: 050000000002, address: 1/2}
    logger: {neuron_id: 050000000003, address: 1/3}
    spare: {type: display, address: 1/4}
  bindings:
    temperature: {from: sensor.nvoTemp, to: [display.nviTemp, logger.nviLog]}
"""
HOST_BASED_SITE = SITE.replace("aliases: 2", "aliases: 2\n      host_based: true")
CONNECTIONS = {(("sensor", 0), ("display", 0)), (("sensor", 0), ("logger", 0))}
CONTEXT = Context(save_backup=lambda name, data: None)


def system_of(text):
    document = parse_text(text, "site.yaml")
    section, problems = document.build(LonSection, ("lon",))
    assert problems == []
    return LonSystem(section, document.source)


async def read(connection):
    async with connection as session:
        return await session.read()


async def apply(system, connection):
    async with connection as session:
        for step in system.plan(await session.read(), Selection()).steps:
            await session.run(step)


async def changes(system, simulation):
    plan = system.plan(await read(simulation.connect(CONTEXT)), Selection())
    return {change.address for change in plan.changes} - {"lon.node.spare"}


async def applied(text=HOST_BASED_SITE):
    system = system_of(text)
    simulation = LonSimulation(system, None)
    await apply(system, simulation.connect(CONTEXT))
    return system, simulation


def through_json(simulation):
    return json.loads(json.dumps(simulation.dump()))


def test_declared_nodes_with_hardware_start_factory_fresh():
    nodes = LonSimulation(system_of(HOST_BASED_SITE), None).network.nodes
    assert {name: node.host_based for name, node in nodes.items()} == {
        "sensor": False,
        "display": True,
        "logger": False,
    }
    assert {node.state for node in nodes.values()} == {NodeState.UNCONFIGURED}
    [nv] = nodes["logger"].interface.nvs
    assert (nv.name, nv.output, nv.snvt_index, nv.length) == ("nviLog", False, 105, 2)


@pytest.mark.looptime
async def test_the_memory_keeps_everything():
    system, simulation = await applied()
    again = LonSimulation(system, through_json(simulation))
    assert again.dump() == simulation.dump()
    assert again.network.connections() == CONNECTIONS
    assert await changes(system, again) == set()


@pytest.mark.looptime
async def test_a_device_is_known_by_its_neuron_id_and_stays_when_replaced():
    _, simulation = await applied(SITE)
    edited = SITE.replace("logger", "recorder").replace("050000000002", "050000000009")
    network = LonSimulation(system_of(edited), through_json(simulation)).network
    assert {name: node.online for name, node in network.nodes.items()} == {
        "sensor": True,
        "recorder": True,
        "display": False,
        "display.050000000002": True,
    }


@pytest.mark.looptime
async def test_an_inferred_interface_grows_without_losing_its_bindings():
    _, simulation = await applied(SITE)
    edited = SITE + "    more: {from: logger.nvoAlarm, to: 'logger.#3'}\n"
    network = LonSimulation(system_of(edited), through_json(simulation)).network
    labels = [(nv.label, nv.output) for nv in network.nodes["logger"].interface.nvs]
    assert labels == [("nviLog", False), ("nvoAlarm", True), ("#2", False), ("#3", False)]
    assert network.connections() == CONNECTIONS


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in items:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


def test_damaged_memory_is_refused_or_usable():
    system = system_of(HOST_BASED_SITE)
    text, refused = json.dumps(LonSimulation(system, None).dump()), 0
    for *path, key in places(json.loads(text)):
        for junk in (None, "0", -1, 70000, []):
            parent = memory = json.loads(text)
            for step in path:
                parent = parent[step]
            parent[key] = junk
            try:
                simulation = LonSimulation(system, memory)
            except LonformError as error:
                assert "lonform sim reset" in error.remedy
                refused += 1
                continue
            for node in simulation.network.nodes.values():
                assert node.self_identification or node.si_version is None
    assert refused > 200


@pytest.mark.looptime
@pytest.mark.parametrize(
    "address", [None, "lon.node.sensor", "lon.node.logger", "lon.binding.temperature"]
)
async def test_tampering_shows_as_drift(address):
    system, simulation = await applied()
    assert "unbound" in simulation.tamper(address)
    assert "lon.binding.temperature" in await changes(system, simulation)


@pytest.mark.looptime
async def test_tampering_with_nodes_that_have_no_binding():
    system, simulation = await applied(SITE.partition("  bindings")[0])
    assert "location" in simulation.tamper("lon.node.sensor")
    assert "unconfigured" in simulation.tamper("lon.node.display")
    assert simulation.tamper("lon.node.spare") is None
    assert await changes(system, simulation) == {"lon.node.sensor", "lon.node.display"}


@pytest.mark.looptime
async def test_a_copied_snapshot_reads_the_same(monkeypatch):
    monkeypatch.setenv("SITE_KEY", "0123456789ab")
    text = HOST_BASED_SITE.replace("id: 2A", "id: 2A, key: {env: SITE_KEY}")
    system, original = await applied(text.replace("location:", "authenticate: true, location:"))
    original.network.nodes["logger"].plugged = False
    snapshot = await read(original.connect(CONTEXT))
    copy = LonSimulation(system, None)
    copy.copy_snapshot(snapshot)
    copied = await read(copy.connect(CONTEXT))
    for document in (snapshot, copied):
        for node in document["nodes"].values():
            node.pop("health", None)
    assert copied == snapshot


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [f"'127.0.0.1:{each.getsockname()[1]}'" for each in sockets]


def with_interface(ip852):
    return system_of(f"{SITE}  interface: {{ip852: {{{ip852}}}}}\n")


@pytest.mark.parametrize("peers", ["members: [{}, {}]", "config_server: {}"])
async def test_a_served_site_is_commissioned_and_its_members_reach_each_other(peers):
    system = with_interface(f"listen: {{}}, {peers}".format(*free_ports(3)))
    simulation = LonSimulation(system, None)
    async with simulation.serve() as lines:
        assert all(name in "".join(lines) for name in simulation.network.nodes)
        await apply(system, system.connect(CONTEXT))
        if "server" in peers:
            await asyncio.sleep(0.3)  # the members tell their server by themselves
        assert simulation.network.connections() == CONNECTIONS


async def test_only_loopback_is_served():
    async with LonSimulation(with_interface("members: ['192.0.2.1:1628']"), None).serve() as lines:
        assert lines == ["lon: not served, since no IP-852 member or server is on loopback"]


async def test_a_busy_port_is_reported():
    system = with_interface("members: [{}]".format(*free_ports(1)))
    async with LonSimulation(system, None).serve():
        with pytest.raises(LonformError, match=r"cannot listen on 127\.0\.0\.1"):
            async with LonSimulation(system, None).serve():
                pass
