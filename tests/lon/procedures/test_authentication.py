import pytest

from lonform.lon import procedures
from lonform.lon.procedures.access import WrongKey
from lonform.lon.wire.frames import Kind
from lonform.lon.wire.management import UpdateKey
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.timing import REALISTIC
from tests.lon.rig import KEY, MAIN, NOISY, OLD_KEY, OTHER, OTHER_KEY, Rig, both_stacks

pytestmark = pytest.mark.looptime


def key_updates(node):
    return sum(isinstance(write.message, UpdateKey) for write in node.writes)


@both_stacks
@pytest.mark.parametrize("seed", range(6))
async def test_rotation_on_a_noisy_channel_adds_once_and_shows_no_key(tmp_path, host_based, seed):
    rig = Rig(tmp_path, REALISTIC, seed)
    node = rig.add(locked_with=OLD_KEY, host_based=host_based)
    rig.sim.faults = NOISY

    await procedures.update_key(rig.connect(key=KEY, previous_key=OLD_KEY).node("1"), 0, KEY)

    assert (node.image.key(0), key_updates(node)) == (KEY, 1)
    assert not rig.carried(KEY)
    assert not rig.carried(OLD_KEY)


@both_stacks
@pytest.mark.parametrize("locked", [False, True])
async def test_a_lost_update_key_response_does_not_repeat_the_update(tmp_path, host_based, locked):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=OLD_KEY, host_based=host_based)
    node.image.configuration[0x18] &= 0xFF if locked else 0xF7
    transmit = node.transmit
    node.transmit = lambda frame: None if frame.apdu == b"\x25" else transmit(frame)

    await procedures.update_key(rig.connect(key=KEY, previous_key=OLD_KEY).node("1"), 0, KEY)

    assert (node.image.key(0), key_updates(node)) == (KEY, 1)


@both_stacks
async def test_a_key_that_already_holds_is_left_alone(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=KEY, host_based=host_based)
    await procedures.update_key(rig.connect(key=KEY, previous_key=OLD_KEY).node("1"), 0, KEY)
    assert (node.writes, node.error == 160) == ([], False)


@both_stacks
async def test_the_second_domains_key_is_rotated_through_that_domain(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=KEY, host_based=host_based)
    node.image.set_domain(1, DomainEntry(OTHER, 1, 1), OLD_KEY)
    device = rig.connect(key=KEY, previous_key=OLD_KEY, other_key=OTHER_KEY).node("1")

    await procedures.update_key(device, 1, OTHER_KEY)

    assert (node.image.key(0), node.image.key(1)) == (KEY, OTHER_KEY)
    assert not rig.carried(OTHER_KEY)


async def test_readdressing_a_locked_host_based_node_shows_no_key(tmp_path):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=KEY, host_based=True)
    await procedures.update_domain(rig.connect(key=KEY).node("1"), 0, DomainEntry(MAIN, 3, 4))
    assert (node.tables.domains[0], node.image.key(0)) == (DomainEntry(MAIN, 3, 4), KEY)
    assert not rig.carried(KEY)


@both_stacks
@pytest.mark.parametrize(("key", "cause"), [(OLD_KEY, "wrong key"), (None, "has no key")])
async def test_a_wrong_or_missing_key_is_named(tmp_path, host_based, key, cause):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=KEY, host_based=host_based)
    with pytest.raises(WrongKey, match=cause):
        await procedures.set_offline(rig.connect(key=key).node("1"))
    assert node.online


@both_stacks
async def test_authentication_is_not_switched_on_under_an_unknown_key(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(commissioned=True, host_based=host_based)
    with pytest.raises(WrongKey, match="lock lonform out"):
        await procedures.set_authentication(rig.connect(key=KEY).node("1"), True)
    assert not node.writes


@both_stacks
async def test_once_authentication_is_off_nothing_is_challenged(tmp_path, host_based):
    rig = Rig(tmp_path)
    node = rig.add(locked_with=KEY, host_based=host_based)
    device = rig.connect(key=KEY).node("1")
    await procedures.set_authentication(device, False)
    rig.frames.clear()

    await procedures.tables_of(device).query_address(0)

    assert not node.image.authenticates_management
    assert [frame.kind for frame in rig.frames] == [Kind.REQUEST, Kind.RESPONSE]
