"""Declared properties, from the manifest to the simulated device's bytes, by every route."""

import asyncio
from contextlib import suppress
from dataclasses import replace

import pytest

from lonform.engine.selection import Selection
from lonform.engine.system import Context
from lonform.errors import NotVerified, Severity, Unreachable
from lonform.lon import procedures
from lonform.lon.declared.model import LonSection
from lonform.lon.features.properties.store import PropertyStore
from lonform.lon.importing.properties import adopt_properties
from lonform.lon.procedures.reading import read_node
from lonform.lon.system import LonSystem
from lonform.lon.wire.tables import NodeState
from lonform.manifest.loader import parse_text
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.application.factory import build_application
from lonform.sim.lon.network import Network
from lonform.sim.lon.timing import Faults
from tests.faults.scenario import IS_EXHAUSTIVE
from tests.lon.features.devices import (
    DIRECT,
    ROUTES,
    SEQUENTIAL,
    TEMPLATE,
    TRANSFER,
    VALUES_SIZE,
    as_xif,
    controller,
)
from tests.lon.rig import both_stacks, neuron_id

pytestmark = pytest.mark.looptime
every_route = pytest.mark.parametrize("route", ROUTES)
ADDRESS = "lon.node.vav.properties"
EVERYTHING = {
    "SCPTlocation": "Room 101",
    "Sensor[1].SCPTmaxSendTime": 120,
    "nvoTemp[0].SCPTsndDelta": 0.5,
    "SCPTsetPnts": {"occupied_cool": 23, "occupied_heat": 21.5},
    "block#3.SCPTmaxRcvTime": 300,
    "Vav.UCPT#4": "0A0B0C",
    "SCPTminFlow[2]": 50,
    "nciMinSendTime": 1.5,
    "Vav.SCPThvacMode": "cool",
}
EVERYTHING_IN_THE_FILE = b"Room 101".ljust(31, b"\0") + bytes.fromhex(
    "0000 04b0  0032  08fc 0000 0000 0866 0000 0000  0bb8  0a0b0c  0000  0000 0000 0032"
)


class Site:
    def __init__(self, folder, route, *, typed=True, host_based=False, template=TEMPLATE, more=()):
        self.folder, self.typed = folder, typed
        self.interface = controller(route, more=more)
        (folder / "vav.xif").write_text(as_xif(self.interface))
        self.sim = Network()
        self.sim.build_application = build_application
        self.node = self.sim.add_node(
            "vav", controller(route, template, more), neuron_id(1), host_based=host_based
        )
        self.parts = self.node.application.parts
        self.file = self.parts.files.files[1].data

    def system(self, properties, **more):
        node = {"neuron_id": neuron_id(1).hex(), "address": "1/1", "properties": properties}
        node |= more | ({"type": "vav"} if self.typed else {})
        lon = {"domains": {"main": {"id": "2A"}}, "types": {"vav": {"xif": "vav.xif"}}}
        text = to_yaml({"lon": lon | {"nodes": {"vav": node}}})
        document = parse_text(text, self.folder / "site.yaml")
        section, problems = document.build(LonSection, ("lon",))
        assert not problems
        return LonSystem(section, document.source)

    def connect(self, system):
        for link in list(self.sim.channel().links):
            link.close()
        return system.connect(Context(None), self.sim.channel().open_link())

    async def plan(self, properties, *, apply=False, backup=None, **more):
        system = self.system(properties, **more)
        async with self.connect(system) as session:
            self.observed = await session.read()
            if backup:
                plan = system.plan_restore(backup, self.observed)
            else:
                plan = system.plan(self.observed, Selection())
            for step in plan.steps if apply else ():
                await session.run(step)
        return plan

    async def apply(self, properties, **more):
        return await self.plan(properties, apply=True, **more)

    async def is_settled(self, properties, **more):
        plan = await self.plan(properties, **more)
        return (plan.changes, plan.steps, plan.unknown) == ([], [], [])


def actions(plan):
    return [step.action for step in plan.steps]


@every_route
@both_stacks
@pytest.mark.parametrize("typed", [True, False], ids=["xif", "self-identified"])
async def test_a_fresh_device_gets_every_kind_in_one_apply(tmp_path, route, host_based, typed):
    site = Site(tmp_path, route, typed=typed, host_based=host_based)
    assert not (await site.apply(EVERYTHING)).unknown
    assert site.file == EVERYTHING_IN_THE_FILE
    assert site.node.values[4:6] == [b"\x00\x0f", b"\x03"]
    assert site.node.online
    assert not site.parts.settings.awaiting_reset
    assert not site.parts.node_object.disabled
    site.node.writes.clear()
    assert await site.is_settled(EVERYTHING)
    assert not site.node.writes


@every_route
async def test_what_is_not_declared_is_not_touched(tmp_path, route):
    site = Site(tmp_path, route)
    site.file[:] = before = bytes(range(1, VALUES_SIZE + 1))
    site.node.application.load({})
    await site.apply({"SCPTsetPnts": {"standby_cool": 25}, "SCPTminFlow[1]": 7})
    assert site.file == before[:39] + b"\x09\xc4" + before[41:58] + b"\x00\x07" + before[60:]


async def test_a_value_that_is_rounded_differs_only_once(tmp_path):
    site, declared = Site(tmp_path, DIRECT), {"nciMinSendTime": 1.26}
    await site.apply({})
    [change] = (await site.apply(declared)).changes
    assert (change.address, change.summary) == (ADDRESS, "set nciMinSendTime")
    assert change.detail == "0 seconds → 1.3 seconds"
    assert await site.is_settled(declared)


@pytest.mark.parametrize(
    ("route", "name", "expected"),
    [
        (DIRECT, "nciMinSendTime", "write_properties confirm"),
        (
            DIRECT,
            "nciMode",
            "offline write_properties checksum reset online write_properties confirm",
        ),
        (DIRECT, "SCPTmaxRcvTime", "offline write_properties checksum reset online confirm"),
        (TRANSFER, "SCPTsndDelta", "write_properties confirm"),
        (TRANSFER, "SCPTmaxRcvTime", "write_properties reset confirm"),
    ],
)
async def test_a_node_is_reset_only_for_a_property_that_asks(tmp_path, route, name, expected):
    site = Site(tmp_path, route)
    await site.apply({})
    resets = site.node.resets
    assert actions(await site.apply({name: 1})) == expected.split()
    assert site.node.resets - resets == expected.count("reset")
    assert not site.parts.settings.awaiting_reset


@pytest.mark.parametrize(
    ("declared", "stopped"),
    [({"SCPTsetPnts": {"standby_cool": 25}}, {3}), ({"UCPT#4": "010203"}, {0, 1, 2, 3})],
)
async def test_a_transfer_disables_only_what_the_flags_name(tmp_path, declared, stopped):
    site, seen = Site(tmp_path, TRANSFER), []
    await site.apply({})
    site.parts.files.on_written.append(lambda _: seen.append(set(site.parts.node_object.disabled)))
    await site.apply(declared)
    assert seen == [stopped]
    assert not site.parts.node_object.disabled


async def test_a_block_that_an_operator_disabled_stays_disabled(tmp_path):
    site = Site(tmp_path, TRANSFER)
    await site.apply({})
    site.parts.node_object.disabled.add(1)
    await site.apply({"UCPT#4": "010203"})
    assert site.parts.node_object.disabled == {1}


async def test_the_simulated_device_undoes_a_write_that_ignores_the_flags(tmp_path):
    site = Site(tmp_path, DIRECT)
    await site.apply({})
    async with site.connect(site.system({})) as session:
        store = await PropertyStore.open(session.network.node("vav"), site.interface)
        [setpoints] = store.catalog.named("SCPTsetPnts")
        with pytest.raises(NotVerified):
            await store.files.write_parts(1, {setpoints.offset: b"\x01"})


@pytest.mark.parametrize("route", [DIRECT, SEQUENTIAL])
async def test_an_apply_that_is_killed_at_any_moment_is_finished_by_the_next(tmp_path, route):
    declared = {
        name: EVERYTHING[name] for name in ("SCPTsetPnts", "SCPTlocation", "nciMinSendTime")
    }
    for frames in range(1, 1000, 9 if IS_EXHAUSTIVE else 45):
        site = Site(tmp_path, route)
        await site.apply({})
        task, seen = asyncio.ensure_future(site.apply(declared)), []

        def count(frame, _sender, task=task, seen=seen, frames=frames):
            seen.append(frame)
            if len(seen) == frames + 60:
                for link in list(_sender.channel.links if hasattr(_sender, "neuron_id") else ()):
                    link.close()
                task.cancel()

        site.sim.on_frame.append(count)
        with suppress(asyncio.CancelledError, Unreachable):
            await task
            break
        site.sim.on_frame.clear()
        await site.apply(declared)
        assert await site.is_settled(declared)
        assert site.node.online
        assert not site.parts.node_object.disabled
    assert 50 < frames < 900


@pytest.mark.parametrize(
    ("declared", "stopped", "left"),
    [({"SCPTsetPnts": {"standby_cool": 25}}, 3, set()), ({"UCPT#4": "010203"}, 1, {1})],
)
async def test_a_node_that_comes_online_has_its_own_blocks_enabled(
    tmp_path, declared, stopped, left
):
    site = Site(tmp_path, TRANSFER)
    await site.apply(declared)
    site.parts.node_object.disabled.add(stopped)
    site.node.soft_offline = True
    await site.apply(declared)
    assert site.parts.node_object.disabled == left


@pytest.mark.parametrize("typed", [True, False], ids=["xif", "self-identified"])
async def test_a_node_that_enters_service_has_its_own_blocks_enabled(tmp_path, typed):
    site = Site(tmp_path, TRANSFER, typed=typed)
    site.parts.node_object.disabled.update({1, 3})
    await site.apply({"SCPTsetPnts": {"standby_cool": 25}})
    assert site.parts.node_object.disabled == {1}


@pytest.mark.parametrize("then", [set(), {3}])
async def test_a_restore_enables_a_block_that_ran_in_the_backup(tmp_path, then):
    site, declared = Site(tmp_path, TRANSFER), {"SCPTsetPnts": {"standby_cool": 25}}
    await site.apply(declared)
    site.parts.node_object.disabled.update(then)
    await site.plan(declared)
    site.parts.node_object.disabled.add(3)
    await site.apply(declared, backup=site.observed)
    assert site.parts.node_object.disabled == then


async def test_a_block_left_disabled_by_a_killed_apply_is_drift(tmp_path):
    site, declared = Site(tmp_path, TRANSFER), {"SCPTsetPnts": {"standby_cool": 25}}
    await site.apply(declared)
    site.parts.node_object.disabled.add(3)
    [change] = (await site.apply(declared)).changes
    assert (change.before, change.after) == ({"block#3": "disabled"}, {"block#3": "enabled"})
    assert not site.parts.node_object.disabled


@every_route
async def test_a_noisy_channel_changes_nothing_but_the_time(tmp_path, route):
    site = Site(tmp_path, route)
    site.sim.faults = Faults(loss=0.1, duplication=0.1, reordering=0.1)
    await site.apply(EVERYTHING)
    assert site.file == EVERYTHING_IN_THE_FILE


async def test_a_node_declared_offline_gets_its_nvs_and_stays_offline(tmp_path):
    site = Site(tmp_path, DIRECT)
    for seconds in (1, 2):
        await site.apply({"nciMinSendTime": seconds, "SCPTsndDelta": seconds}, state="offline")
        assert site.node.values[4] == (seconds * 10).to_bytes(2)
        assert site.node.state is NodeState.HARD_OFFLINE
    assert not site.node.offline_spans  # it never ran


@every_route
async def test_the_devices_own_template_decides_where_a_value_goes(tmp_path, route):
    site = Site(tmp_path, route, template=b"1.1;1,3,0\x80,49,2;0,,0\x80,17,31;")
    await site.apply({"SCPTlocation": "X"})
    assert site.file[:4] == b"\0\0X\0"


@pytest.mark.parametrize(
    ("template", "reason"),
    [
        (b"1.1;what;", "record 1 of its property template is unclear"),
        (b"1.1;", "SCPTlocation: the device has no such property"),
    ],
)
async def test_what_cannot_be_resolved_is_unknown_and_never_written(tmp_path, template, reason):
    site = Site(tmp_path, DIRECT, template=template)
    [remark] = (await site.apply({"SCPTlocation": "X"})).unknown
    assert remark.address == ADDRESS
    assert reason in remark.reason
    assert site.node.online
    assert not any(site.file)


async def test_a_template_that_outgrows_its_value_file_is_not_believed(tmp_path):
    site = Site(tmp_path, DIRECT)
    del site.file[-1]
    [remark] = (await site.plan({"SCPTlocation": "X"})).unknown
    assert "describes 62 bytes of file 1, which has 61" in remark.reason


@every_route
async def test_a_restore_brings_back_the_bytes_even_if_no_longer_declared(tmp_path, route):
    site = Site(tmp_path, route)
    await site.apply({})
    await site.apply(EVERYTHING)
    await site.apply({}, backup=site.observed)
    assert not any(site.file)
    assert site.node.values[4:6] == [bytes(2), bytes(1)]


async def test_a_restore_to_factory_fresh_brings_back_the_nvs_too(tmp_path):
    site = Site(tmp_path, DIRECT)
    await site.apply(EVERYTHING)
    await site.apply(EVERYTHING, backup=site.observed)
    assert site.node.state is NodeState.UNCONFIGURED
    assert (any(site.file), site.node.values[4]) == (False, bytes(2))


@every_route
async def test_adopted_properties_plan_no_change(tmp_path, route):
    site = Site(tmp_path, route)
    await site.apply(EVERYTHING | {"SCPToffset": 1, "nvoTemp[0].SCPTsndDelta": {"hex": "8000"}})
    async with site.connect(site.system({})) as session:
        device = session.network.node("vav")
        found = await read_node(session.network, device)
        adopted = await adopt_properties(device, site.interface, found)
        await procedures.set_offline(device)
        offline = await adopt_properties(device, site.interface, replace(found, online=False))
        await procedures.set_online(device)
    assert adopted.declared["Sensor[1].SCPTmaxSendTime"] == "120 s"
    assert adopted.declared["nciMode"] == "HVAC_COOL"
    assert adopted.declared["Vav.SCPTminFlow"] == ["0 l/s", "0 l/s", "50 l/s"]
    # Not the default, the constant, or the one that belongs to this piece of hardware.
    assert not {"Sensor[0].SCPTmaxSendTime", "Node.SCPTdevMajVer", "Sensor[0].SCPToffset"} & {
        *adopted.declared
    }
    assert await site.is_settled(adopted.declared)
    assert len(offline.remarks) == (route != DIRECT)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"nciMinSendTme": 1}, "no such property. Did you mean 'nciMinSendTime'?"),
        ({"nvoStatus": 1}, "no such property"),
        ({"SCPTmaxSendTime": 1}, "has 2 of them. Name Sensor[0].SCPTmaxSendTime, Sensor[1]."),
        ({"SCPTdevMajVer": 1}, "it is constant"),
        ({"nciMinSendTime": 7000}, "7000 is not between 0 and 6553.5"),
        ({"nciMinSendTime": [1]}, "one value, not a list"),
        ({"SCPTminFlow": 1}, "give a list of 3, or name one as SCPTminFlow[0]"),
        ({"SCPTminFlow[3]": 1}, "has 3 elements"),
        ({"SCPTminFlow": [1, 2, 3], "SCPTminFlow[1]": 2}, "same property as 'SCPTminFlow'"),
        ({"nciMinSendTime": 1, "SCPTminSendTime": 1}, "same property as 'SCPTminSendTime'"),
        ({"UCPT#4": "0102"}, "expected 3 bytes in hex"),
        ({"SCPTsetPnts": {"occupied_col": 1}}, "Did you mean 'occupied_cool'?"),
    ],
)
def test_a_mistake_is_reported_at_its_line(tmp_path, declared, message):
    [problem] = Site(tmp_path, DIRECT).system(declared).check()
    assert message in str(problem)
    assert problem.severity is Severity.ERROR
    assert problem.position.line > 1


def test_a_transfer_to_a_node_declared_offline_is_refused(tmp_path):
    [problem] = Site(tmp_path, TRANSFER).system({"SCPTlocation": "X"}, state="offline").check()
    assert "only while the node is online" in problem.message
