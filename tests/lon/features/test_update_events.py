"""A configuration NV is written so that the application acts on it, wherever the apply stops."""

import pytest

from lonform.engine.selection import Selection
from lonform.lon import procedures
from tests.lon.features.devices import DIRECT, SWITCH
from tests.lon.features.test_properties import Site, actions
from tests.lon.rig import both_stacks

pytestmark = pytest.mark.looptime
PLAIN, RESET, FIRST_OF_MORE = 4, 5, 7
DECLARED = {"nciMinSendTime": 1.5, "nciMode": "cool"}
AS_BYTES = [b"\x00\x0f", b"\x03"]


def in_effect(site):
    return [site.parts.settings.in_effect(nv) for nv in (PLAIN, RESET)]


async def apply_in_part(site, count, properties):
    """Returns whether that many steps were all."""
    system = site.system(properties)
    async with site.connect(system) as session:
        steps = system.plan(await session.read(), Selection()).steps
        for step in steps[:count]:
            await session.run(step)
    return count >= len(steps)


async def test_the_simulated_application_misses_an_update_while_offline(tmp_path):
    site = Site(tmp_path, DIRECT)
    await site.apply({})
    async with site.connect(site.system({})) as session:
        device = session.network.node("vav")
        await procedures.set_offline(device)
        await procedures.write_nv(device, PLAIN, AS_BYTES[0])
        await procedures.set_online(device)
    site.node.load(site.node.dump())
    assert (site.node.values[PLAIN], in_effect(site)[0]) == (AS_BYTES[0], bytes(2))


@both_stacks
async def test_commissioning_a_change_and_a_restore_take_effect(tmp_path, host_based):
    site = Site(tmp_path, DIRECT, host_based=host_based)
    await site.apply(DECLARED)
    assert in_effect(site) == AS_BYTES
    await site.apply({"nciMinSendTime": 2, "nciMode": "heat"})
    assert in_effect(site) == [b"\x00\x14", b"\x01"]
    await site.apply(DECLARED, backup=site.observed)
    assert in_effect(site) == AS_BYTES


@pytest.mark.parametrize("flag", [b"\x81", b"\x82"], ids=["disable", "offline"])
async def test_a_flag_has_it_written_offline(tmp_path, flag):
    site = Site(tmp_path, DIRECT, more=[("nciDelay", False, 107, 2, b"&1,3,0" + flag + b",49")])
    await site.apply({})
    plan = await site.apply({"nciDelay": 1.5})
    assert actions(plan) == ["offline", "write_properties", "checksum", "online", "confirm"]
    assert site.parts.settings.in_effect(FIRST_OF_MORE) == AS_BYTES[0]


@pytest.mark.parametrize("state", ["offline", "soft-offline"])
async def test_a_node_that_stays_offline_is_told_when_it_comes_online(tmp_path, state):
    site = Site(tmp_path, DIRECT)
    [note] = (await site.apply(DECLARED, state=state)).notes
    assert "its application is not told of nciMinSendTime, nciMode" in note.reason
    assert await site.is_settled(DECLARED, state=state)
    assert in_effect(site)[0] == bytes(2)
    [note] = (await site.apply(DECLARED)).notes
    assert "sent again" in note.reason
    assert in_effect(site) == AS_BYTES


async def test_a_node_that_is_to_go_offline_is_told_first(tmp_path):
    site = Site(tmp_path, DIRECT)
    await site.apply({})
    await site.apply(DECLARED, state="offline")
    assert (in_effect(site), site.node.online) == (AS_BYTES, False)


@both_stacks
@pytest.mark.parametrize("is_running", [False, True], ids=["fresh", "self-installed"])
async def test_commissioning_converges_after_any_step(tmp_path, host_based, is_running):
    """Also if the device is reset in between, and so takes its own address again."""
    for count in range(1, 30):
        site = Site(tmp_path, DIRECT, host_based=host_based, more=[SWITCH])
        if is_running:
            site.node.restart()
        was_all = await apply_in_part(site, count, DECLARED)
        if is_running:
            site.node.restart()
        await site.apply(DECLARED)
        assert not site.parts.self_installation.is_running
        assert in_effect(site) == AS_BYTES
        site.node.restart()
        assert await site.is_settled(DECLARED)
        if was_all:
            break
    assert 6 < count < 20
