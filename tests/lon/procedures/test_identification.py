"""Table sizes come from the best source that a device has."""

from dataclasses import replace

import pytest

from lonform.lon.device.platforms import Platform
from lonform.lon.device.self_identification import decode_self_identification
from lonform.lon.procedures.reading import read_node
from lonform.lon.state.observed import Chip
from tests.lon.rig import LAMP, Rig

pytestmark = pytest.mark.looptime


async def read(rig):
    network = rig.connect()
    return await read_node(network, network.node("1"))


@pytest.mark.parametrize("si_version", [1, 2])
@pytest.mark.parametrize(("domains", "addresses"), [(1, 15), (2, 0), (2, 2), (1, 14)])
async def test_a_hosts_small_tables(tmp_path, domains, addresses, si_version):
    rig = Rig(tmp_path)
    interface = replace(LAMP, domains=domains, address_entries=addresses)
    rig.add(interface, host_based=True, si_version=si_version)
    tables = (await read(rig)).tables
    assert (len(tables.domains), len(tables.addresses)) == (domains, addresses)


@pytest.mark.parametrize("channel_id", [1, 5])
@pytest.mark.parametrize("is_protected", [False, True])
async def test_a_custom_system_image_is_not_taken_for_a_firmware(
    tmp_path, channel_id, is_protected
):
    rig = Rig(tmp_path)
    node = rig.add()
    node.fit(Platform(0, 13), custom_version=130)
    node.image.configuration[1] = channel_id
    if is_protected:
        node.protect()
    found = await read(rig)
    assert len(found.tables.aliases) == 2
    assert found.chip == Chip(0, None if is_protected else 13, is_protected)


@pytest.mark.parametrize(
    ("block", "nvs"),
    [("0005 00 00 00", 0), ("0009 01 00 00 0e5f 00 ff", 1)],
    ids=["a bare header", "a last byte that no count follows"],
)
def test_short_forms_of_self_identification(block, nvs):
    found = decode_self_identification(bytes.fromhex(block))
    assert (len(found.nvs), found.aliases) == (nvs, 0)
