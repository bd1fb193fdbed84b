"""The simulator's encoder, against layouts written out by hand."""

from dataclasses import replace

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire import ecs
from lonform.lon.wire import management as nm
from lonform.sim.lon.self_identification import encode_self_identification
from tests.sim.lon.rig import Rig

INTERFACE = Interface(
    bytes(8),
    (
        NetworkVariable(0, "in[0]", False, 95, 2),
        NetworkVariable(1, "in[1]", False, 95, 2),
        NetworkVariable(2, "", True, 0, 4, polled=True, documentation=b"@0|1"),
        NetworkVariable(3, "", True, 8, 2),
    ),
    aliases=10,
    message_tags=1,
    documentation=b"doc",
)


def test_version_0_lists_each_element():
    assert encode_self_identification(INTERFACE, 0, host_based=False) == (
        bytes.fromhex("0026 04 00 01  8e5f 8e5f ae00 0e08")
        + b"doc\0"
        + b"\x20in[0]\0\x20in[1]\0\x10@0|1\0"
        + b"\xca"
    )


def test_version_1_has_one_descriptor_for_an_array():
    assert encode_self_identification(replace(INTERFACE, aliases=127), 1, host_based=False) == (
        bytes.fromhex("001f 03 01 00 01  8e5f ae00 0e08")
        + b"doc\0"
        + b"\x28in\0\0\2\x10@0|1\0"
        + b"\xff\x00\x7f"
    )


def test_version_2_answers_for_each_nv_apart():
    rig = Rig()
    node = rig.add(interface=INTERFACE, si_version=2)
    header = rig.ask(node, nm.QuerySnvt(0, 17))
    assert header == bytes.fromhex("002f 04 02 00 01 0004 0004 0003 000a 0004 c0")
    assert rig.ask(node, ecs.QueryCapabilities(0, 3)) == bytes.fromhex("001e01")
    element = rig.ask(node, ecs.QueryNvDescriptor(1))
    assert element == bytes.fromhex("11 00 0e 5f 28 0002 0001") + b"in\0".ljust(16, b"\x9d")
    assert rig.ask(node, ecs.QueryNvText(2, 0, 16)) == b"@0|1\0"


def test_names_are_left_out_when_the_length_field_could_not_hold_them():
    nvs = tuple(NetworkVariable(i, f"nviLongName{i:05}", False) for i in range(4096))
    data = encode_self_identification(Interface(bytes(8), nvs), 1, host_based=True)
    assert int.from_bytes(data[:2]) == len(data) == 6 + 2 * 4096 + 1 + 7
