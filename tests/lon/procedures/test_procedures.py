import asyncio
from dataclasses import replace

import pytest

from lonform.errors import NotVerified, Refused
from lonform.lon import procedures
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import Memory
from lonform.lon.wire.tables import (
    UNUSED_ADDRESS,
    AddressEntry,
    AddressKind,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Service,
    Timers,
)
from lonform.sim.lon.timing import REALISTIC, Faults
from tests.lon.rig import KEY, LAMP, MAIN, NOISY, OTHER, OTHER_KEY, Rig, both_stacks, neuron_id

pytestmark = pytest.mark.looptime

GROUP = AddressEntry(AddressKind.GROUP, group=7, size=3, member=1, timers=Timers(2, 3, 5, 5))


@both_stacks
@pytest.mark.parametrize("faults", [Faults(), NOISY], ids=["clean", "noisy"])
@pytest.mark.parametrize("seed", range(3))
async def test_commissioning(tmp_path, host_based, faults, seed):
    rig = Rig(tmp_path, REALISTIC, seed)
    node = rig.add(host_based=host_based)
    rig.sim.faults = faults
    device = rig.connect(key=KEY).node("1")
    alias = AliasEntry(1, NvEntry(6, True, 0, Service.REPEATED))

    await procedures.set_offline(device)
    await procedures.update_domain(device, 0, DomainEntry(MAIN, 1, 1), KEY)
    await procedures.tables_of(device).update_address(0, GROUP)
    await procedures.tables_of(device).update_address(1, UNUSED_ADDRESS)
    await procedures.tables_of(device).update_nv(0, NvEntry(5, False, service=Service.REPEATED))
    await procedures.tables_of(device, 3).update_alias(1, alias)
    await procedures.tables_of(device, 3).update_alias(0, None)
    await procedures.set_authentication(device, True)
    await procedures.set_state(device, NodeState.CONFIGURED)
    await procedures.set_location(device, b"RM101")
    await procedures.set_non_group_timer(device, 5)
    await procedures.set_priority_slot(device, 2)
    await procedures.recalculate_checksum(device)
    await procedures.reset(device)
    await procedures.set_online(device)
    await procedures.write_nv(device, 2, b"\x04\xb0")
    await procedures.wait_until_stored(device)
    assert node.resets
    node.lose_power()
    await asyncio.sleep(5)

    assert node.online
    assert (node.tables.domains[0], node.image.key(0)) == (DomainEntry(MAIN, 1, 1), KEY)
    assert (node.tables.addresses[0], node.tables.nvs[0].selector) == (GROUP, 5)
    assert node.tables.aliases == (None, alias)
    configuration = node.image.configuration
    assert (configuration[2:8], configuration[0x0F], configuration[0x18]) == (b"RM101\0", 2, 0x58)
    assert node.values[2] == b"\x04\xb0"


@both_stacks
async def test_an_extended_table_takes_address_indexes_above_14(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(replace(LAMP, extended_address_entries=40), host_based=host_based)
    device = rig.connect().node("1")
    entry = NvEntry(5, True, 33)

    await procedures.tables_of(device).update_address(33, GROUP)
    await procedures.tables_of(device, is_wide=True).update_nv(1, entry)
    await procedures.tables_of(device, 3, is_wide=True).update_alias(1, AliasEntry(1, entry))

    assert (node.tables.addresses[33], node.tables.nvs[1]) == (GROUP, entry)
    assert node.tables.aliases == (None, AliasEntry(1, entry))


async def test_a_write_that_is_confirmed_and_not_stored_is_not_verified(tmp_path):
    rig = Rig(tmp_path)
    node = rig.add()
    node.as_stored = lambda _table, _row, old: old

    with pytest.raises(NotVerified, match="address entry 3"):
        await procedures.tables_of(rig.connect().node("1")).update_address(3, GROUP)
    assert len(node.writes) == 2


@both_stacks
async def test_an_index_that_the_device_lacks_is_refused(tmp_path, host_based):
    rig = Rig(tmp_path)
    rig.add(host_based=host_based)
    with pytest.raises(Refused):
        await procedures.tables_of(rig.connect().node("1")).update_address(15, GROUP)


@both_stacks
async def test_an_update_of_the_wrong_length_is_acknowledged_and_not_verified(tmp_path, host_based):
    rig = Rig(tmp_path)
    rig.add(commissioned=True, host_based=host_based)
    with pytest.raises(NotVerified):
        await procedures.write_nv(rig.connect().node("1"), 0, b"\1\2\3")


@both_stacks
@pytest.mark.parametrize("resets_before", [0, 1])
async def test_a_reset_is_waited_for_and_happens_once(tmp_path, host_based, resets_before):
    rig = Rig(tmp_path, REALISTIC._replace(reset=18))
    node = rig.add(commissioned=True, host_based=host_based)
    device = rig.connect().node("1")

    for _ in range(resets_before + 1):
        await procedures.reset(device)

    assert (node.resets, node.online) == (resets_before + 1, True)


async def test_a_reset_that_never_happens_is_not_verified(tmp_path):
    rig = Rig(tmp_path)
    rig.add(commissioned=True).reset = lambda: None
    with pytest.raises(NotVerified, match="did not reset"):
        await procedures.reset(rig.connect().node("1"))


@both_stacks
@pytest.mark.parametrize("locked", [False, True])
async def test_the_domain_in_use_can_be_replaced_and_left(tmp_path, host_based, locked):
    rig = Rig(tmp_path, REALISTIC)
    node = rig.add(locked_with=KEY, host_based=host_based)
    node.image.configuration[0x18] &= 0xFF if locked else 0xF7
    device = rig.connect(key=KEY, other_key=OTHER_KEY).node("1")

    await procedures.update_domain(device, 0, DomainEntry(OTHER, 2, 2))
    assert (node.tables.domains[0], node.image.key(0)) == (DomainEntry(OTHER, 2, 2), KEY)
    await procedures.update_domain(device, 1, DomainEntry(MAIN, 1, 1), KEY)
    await procedures.leave_domain(device, 0)
    assert node.tables.domains == (None, DomainEntry(MAIN, 1, 1))
    await procedures.leave_domain(device, 1)
    assert node.tables.domains == (None, None)


async def test_a_node_that_only_its_second_domain_reaches_is_found(tmp_path):
    rig = Rig(tmp_path)
    rig.add()
    rig.sim.channel().carries = lambda _sender, frame, _station: frame.domain == OTHER
    device = rig.connect(other_key=OTHER_KEY).node("1")

    assert await procedures.read_memory(device, Memory.READ_ONLY, 0, 6) == neuron_id(1)
    assert device.route.domain_id == OTHER


async def test_memory_is_moved_in_pieces_that_every_node_takes(tmp_path):
    rig = Rig(tmp_path)
    node = rig.add()
    node.set_state(NodeState.APPLICATIONLESS)
    device, data = rig.connect().node("1"), bytes(range(50))

    await procedures.write_memory(device, Memory.ABSOLUTE, 0x4000, data)

    assert await procedures.read_memory(device, Memory.ABSOLUTE, 0x4000, 50) == data
    assert [len(write.message.data) for write in node.writes] == [11, 11, 11, 11, 6]
    assert max(len(frame.apdu) for frame in rig.frames if frame.kind is Kind.RESPONSE) == 17


@both_stacks
async def test_wink(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(host_based=host_based)
    await procedures.wink(rig.connect().node("1"))
    assert node.winks == 1


@pytest.mark.parametrize("faults", [Faults(), NOISY], ids=["clean", "noisy"])
async def test_discovery_finds_every_device_and_changes_none(tmp_path, faults):
    rig = Rig(tmp_path, REALISTIC)
    nodes = [rig.add(commissioned=n < 10, host_based=n % 2, declared=False) for n in range(20)]
    rig.sim.faults = faults

    found = await procedures.discover(rig.connect())
    fresh = await procedures.discover(rig.connect(), unconfigured_only=True)

    assert [device.neuron_id for device in found] == [node.neuron_id for node in nodes]
    assert [device.address for device in found] == [(1, n + 1) for n in range(10)] + [None] * 10
    assert fresh == found[10:]
    assert not any(node.writes for node in nodes)
