"""Table entries as the host stacks keep them, with the bits that lonform does not manage."""

import pytest

from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry
from tests.lon.building import NVS, Building, declared
from tests.lon.stacks.sites import (
    host_stacks,
    reasons,
    restore,
    set_bits,
    site,
    unicast,
    with_key,
)

DHCP_AND_ENHANCED_MODE, ENCRYPTED = 0x60, 0x08
FAN_OUT = {"lights": unicast("a.nvoB > b.nviA c.nviA")}


def length_byte(building, name):
    return building.nodes[name].image.rows["domains"][0][8]


@host_stacks
@pytest.mark.parametrize("is_locked", [False, True], ids=["open", "locked"])
def test_a_new_address_and_its_restore_keep_the_domain_flags(stack, is_locked, monkeypatch):
    lon = with_key(site(stack), monkeypatch, authenticate=is_locked)
    building = Building(lon)
    backup = building.read()
    set_bits(building.nodes["b"], "domains", 0, 8, DHCP_AND_ENHANCED_MODE)
    assert building.plan().steps == []
    lon["nodes"]["b"]["address"] = "2/9"
    building.converge(lon)
    assert length_byte(building, "b") == 0x61
    restore(building, backup, lon)
    assert building.nodes["b"].tables.domains[0] == DomainEntry(b"\x2a", 1, 2)
    assert length_byte(building, "b") == 0x61


def test_the_factorys_flags_outlast_commissioning_and_come_back_with_a_restore():
    lon, building = site("stack-dx"), Building()
    building.declare(lon)
    set_bits(building.nodes["b"], "domains", 0, 8, DHCP_AND_ENHANCED_MODE)
    building.converge(lon)
    backup = building.read()
    gone = site("stack-dx", {})
    gone["nodes"]["b"]["state"] = "absent"
    building.converge(gone)
    restore(building, backup, lon)
    assert length_byte(building, "b") == 0x61


def test_garbage_on_a_chip_whose_firmware_has_no_flags_is_not_carried():
    lon, building = site(None), Building()
    building.declare(lon)
    building.nodes["b"].image.set_domain(0, DomainEntry(b"\x77", 9, 9))
    set_bits(building.nodes["b"], "domains", 0, 8, 0x48)
    building.converge(lon)
    assert length_byte(building, "b") == 0x01


@pytest.mark.parametrize(
    ("stack", "addresses"), [(None, 40), ("stack-dx", 40), ("stack-dx", 15)], ids=str
)
def test_rewritten_entries_keep_their_other_bits(stack, addresses):
    lon = site(stack, FAN_OUT, "a b c", address_entries=addresses)
    building = Building(lon)
    set_bits(building.nodes["a"], "addresses", 0, 3, 0x90)
    set_bits(building.nodes["a"], "nvs", 1, 3, ENCRYPTED)
    set_bits(building.nodes["a"], "aliases", 0, 3, ENCRYPTED)
    assert building.plan().steps == []
    lon["bindings"]["lights"] = FAN_OUT["lights"] | {"priority": True}
    lon["nodes"]["b"]["address"], lon["nodes"]["c"]["address"] = "2/8", "2/9"
    building.converge(lon)
    rows = building.nodes["a"].image.rows
    assert (rows["addresses"][0][4], rows["addresses"][0][3] & 0xF0) == (2, 0x90)
    for row in (rows["nvs"][1], rows["aliases"][0]):
        assert (row[0] & 0x80, row[3] & 0x0F) == (0x80, ENCRYPTED)


@host_stacks
def test_the_rest_of_the_configuration_structure_stays(stack, monkeypatch):
    lon, building = with_key(site(stack), monkeypatch), Building()
    lon["nodes"]["b"]["location"] = "HALL"
    lon["bindings"]["lights"]["timers"] = {"receive": 24576}
    building.declare(lon)
    configuration = building.nodes["b"].image.configuration
    configuration[:2], configuration[0x18] = b"\x12\x34", 0x05
    expected = b"\x12\x34HALL\0\0" + configuration[8:0x18] + b"\xfd"
    building.converge(lon)
    assert building.nodes["b"].image.configuration == expected


@host_stacks
def test_aliases_and_entries_above_15_are_written_read_and_repaired(stack):
    lon = site(stack, FAN_OUT, "a b c", address_entries=40, message_tags=15)
    building = Building(lon)
    tables = building.nodes["a"].tables
    assert (tables.aliases[0].primary, tables.nvs[1].address > 15) == (1, True)
    building.nodes["a"].image.set_alias(0, None)
    building.nodes["a"].image.set_address(39, AddressEntry(AddressKind.GROUP, group=9))
    building.converge(lon)
    assert building.nodes["a"].tables == tables


@host_stacks
def test_a_binding_that_another_tool_made_through_entry_15_is_seen(stack):
    lon = site(stack, address_entries=40)
    building = Building(lon)
    image, tables = building.nodes["a"].image, building.nodes["a"].tables
    image.set_address(15, tables.addresses[0])
    image.set_address(0, AddressEntry())
    image.set_nv(0, tables.nvs[0]._replace(address=15))
    assert building.connections() == declared(lon)
    assert not any(change.action == "create" for change in building.converge(lon).changes)
    building.converge(site(stack, {}, address_entries=40))


def test_an_output_that_another_tool_unbound_into_entry_15_is_seen_and_stopped():
    lon = site("stack-dx", address_entries=40)
    lon["nodes"]["a"]["keep"] = ["address#15"]
    building = Building(lon)
    sender = building.nodes["a"]
    sender.image.write("nvs", 1, bytes.fromhex("7ffe0f00"))
    assert building.plan().steps == []  # the entry is unused, so it sends nothing
    sender.image.set_address(15, sender.tables.addresses[0])
    assert building.converge(lon).steps
    assert building.nodes["a"].tables.nvs[1].address is None


@host_stacks
@pytest.mark.parametrize("addresses", [0, 2, 14])
def test_small_tables_are_commissioned(stack, addresses):
    lon = site(
        stack, {} if not addresses else FAN_OUT, "a b c", address_entries=addresses, domains=1
    )
    building = Building(lon)
    assert building.connections() == declared(lon)
    assert building.plan().steps == building.plan().unknown == []
    assert len(building.nodes["a"].tables.nvs) == len(NVS)


@pytest.mark.parametrize("is_second", [False, True], ids=["only domain", "second domain"])
def test_dx_is_not_put_in_a_domain_of_6_bytes_and_the_plan_says_why(is_second):
    lon = site("stack-dx", {})
    lon["types"]["chip"] = site(None)["types"]["box"] | {"program_id": "9FFFFF0000040402"}
    lon["nodes"]["a"]["type"] = "chip"
    long = {"id": "010203040506", "manager": "1/127"}
    lon["domains"]["long" if is_second else "main"] = long
    for number, node in enumerate(lon["nodes"].values() if is_second else (), 1):
        node |= {"domain": "main", "second_domain": {"domain": "long", "address": f"2/{number}"}}
    building = Building()
    plan = building.apply(lon)
    assert "LON Stack DX" in reasons(plan.unknown)["lon.node.b"]
    assert building.nodes["a"].online
    assert building.nodes["b"].writes == []
    building.nodes["b"].plugged = False
    assert "no answer" in reasons(building.plan().unknown)["lon.node.b"]
