import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from lonform.errors import InvalidInput
from lonform.lon.importing.lns.export import parse_export
from lonform.lon.importing.lns.names import given_names
from lonform.manifest.types import Name
from lonform.xml_files import parse_xml
from tests.lon.building import Building, join_channels, section
from tests.lon.features.devices import DIRECT, as_xif, controller
from tests.lon.importing.importing import SEED, Import
from tests.lon.importing.lns_exports import KEY, block, device, export, nv, router, subsystem


def parsed(data):
    return parse_export(parse_xml(data, "export.xml"), "export.xml")


def imported(building, *subsystems, seed=SEED, channel=None, xif_dir=None, **keys):
    lns = parsed(export(*subsystems, **keys))
    result = Import(building.simulation.network, seed, xif_dir, channel, lns=lns)
    result.assert_plan_is_empty()
    return result


def names_of(*subsystems):
    return sorted(each.name for each in given_names(parsed(export(*subsystems))).devices.values())


def test_devices_are_named_by_neuron_id_and_listed_by_subsystem():
    east = subsystem("East", device("VAV 1", 3), device("Büro_Süd", 1))
    result = imported(
        Building(section()), subsystem("Site", subsystem("West", device("VAV 1", 2)), east)
    )
    lon = result.system.site.section
    assert {name: str(node.address) for name, node in lon.nodes.items()} == {
        "büro-süd": "1/1",
        "east-vav-1": "1/3",
        "west-vav-1": "1/2",
    }
    assert (list(lon.types), list(lon.channels)) == (["wall-box"], ["level-1"])
    assert "    # Subsystem 'Site.West'\n    west-vav-1: " in result.text
    assert "# 'VAV 1' in LNS" in result.text
    assert result.disagreements == []


def test_the_seeds_names_come_before_the_exports():
    seed = section("mine")
    result = imported(
        Building(section("a b")), subsystem("S", device("X", 1), device("Mine", 2)), seed=seed
    )
    assert {n: str(e.address) for n, e in result.system.site.section.nodes.items()} == {
        "mine": "1/1",
        "mine-2": "1/2",
    }


def test_each_disagreement_about_a_device_is_listed():
    lon = section("a b c d e f g")
    lon["nodes"]["d"]["state"] = "offline"
    lon["nodes"]["f"]["state"] = "absent"
    lon["domains"]["other"] = {"id": "2B", "manager": "1/127"}
    for name, node in lon["nodes"].items():
        node["domain"] = "other" if name == "g" else "main"
    devices = (
        device("A", 1, "1/9", CommissionStatus="UpdatesFailed", AttachmentStatus="NotAttached"),
        device("B", 2, Template="Old Box", AuthenticationEnabled="True"),
        device("C", 3, channel="Riser"),
        device("D", 4, AttachmentStatus="Attached"),
        device("Twin", 4, handle=44),
        device("Gone", 99, "1/5"),
        device("F", 6),
        device("G", 7),
        device("Planned", 0, "1/50"),
    )
    assert imported(Building(lon), subsystem("S", *devices)).disagreements == [
        "lon.node.a: its address is 1/1, and 1/9 in LNS",
        "lon.node.a: LNS failed to update it",
        "lon.node.a: it answers, and LNS has it as not attached",
        "lon.node.b: its program ID is 9F:FF:FF:00:00:04:04:01, and 9F:FF:FF:00:00:04:04:00 in LNS",
        "lon.node.b: its authentication is off, and on in LNS",
        "lon.node.c: no router was imported between it and channel 'Level 1', "
        "and LNS has it on 'Riser'",
        "lon.node.d: it is offline, and LNS has it as attached",
        "lon.node.d: LNS gives its Neuron ID to both 'S.D' and 'S.Twin'",
        "lon.device.05AA00000063: LNS has 'S.Gone' at 1/5, and it did not answer",
        "lon.device.05AA00000006: LNS has 'S.F' at 1/6, and it is not configured",
        "lon.device.05AA00000007: LNS has 'S.G' at 1/7, and it answers only to its Neuron ID",
        "lon.nodes: LNS has 'S.Planned' at 1/50, without a Neuron ID",
        "lon.node.wall-box-1-5: 05AA00000005 is not in LNS; it has the address of 'S.Gone'",
    ]


def test_another_networks_export_is_one_finding():
    result = imported(Building(section("a")), subsystem("S", device("X", 8)), domain="0B")
    assert result.disagreements == [
        'lon.domains: LNS has the domain ID "0B", which was not searched',
        "lon.nodes: no device that answered is in the export. It may be of another network",
    ]


def test_connections_are_judged_only_between_nvs_that_the_export_has():
    bindings = {"same": "a.nvoA > b.nviA", "new": "a.nvoB > b.nviB", "out": "a.nvoC > c.nviC"}
    hub = block(
        nv("nvoA", 0, ("West", "Box", "nviA"), ("Beyond", "Box", "nviC")),
        nv("nvoB", 1),
        nv("nvoC", 2, selector=0x3FFD),
        nv("nviA", 3, ("West", "Box", "nvoA")),
        nv("nviB", 4, selector=0x3FFB),
    )
    ends = block(nv("nvoA", 0), nv("nviA", 3), nv("nviB", 4), nv("nviC", 5))
    building = Building(section("a b c", bindings))
    east, west = device("Box", 1, blocks=hub), device("Box", 2, blocks=ends)
    result = imported(building, subsystem("East", east), subsystem("West", west), scope="SUBSYSTEM")
    absent, extra, missing, moved = result.disagreements
    assert absent.endswith("05AA00000003 is not in the export, which is of a part of the network")
    assert extra.endswith("east-box.nvoB → west-box.nviB is in the devices, and not in LNS")
    assert missing.endswith("west-box.nvoA → east-box.nviA is in LNS, and not in the devices")
    assert moved.startswith("lon.node.east-box: nvoC has selector 0x")
    assert moved.endswith(", and 0x3FFD in LNS")


def test_values_are_compared_in_their_units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("vav.xif").write_text(as_xif(controller(DIRECT)))
    lon = section("a") | {"types": {"box": {"xif": "vav.xif"}}}
    lon["nodes"]["a"]["properties"] = {"Vav.SCPTminFlow": [1, 2, 3], "nciMinSendTime": 1.5}
    blocks = block(handle=3, SCPTminFlow=["00 01", "00 09", "00 03"], SCPTminSendTime=["00 0F"])
    blocks += block(nv("nvoTemp", 2, SCPTsndDelta=["00 64"]), handle=1, UCPTunknown=["01"])
    recorded = subsystem("S", device("A", 1, Template="?", blocks=blocks))
    flow, delta = imported(Building(lon), recorded, xif_dir=tmp_path).disagreements
    assert re.fullmatch(r"lon.node.a: Vav.SCPTminFlow\[1\] is 2 (\S+), and 9 \1 in LNS", flow)
    assert delta.startswith("lon.node.a: nvoTemp[0].SCPTsndDelta is 0 ")


def test_routers_and_channels_get_their_names_and_types():
    lon = join_channels(section("a b c", {"x": "a.nvoA > b.nviA"}), [("main", "east")])
    for name, channel, at in (("a", "main", "1/1"), ("b", "east", "11/1"), ("c", "east", "11/2")):
        lon["nodes"][name] |= {"channel": channel, "address": at}
    near, far = ("05CC00000000", "1/110", "Level 1"), ("05CC00000001", "11/111", "Riser")
    parts = (
        router("RTR 1", far, near, "LearningRouter"),
        device("A", 1, channel="Level 1"),
        device("B", 2, "11/1", channel="Riser"),
        device("C", 3, "11/2", channel="Level 1"),
    )
    seed = SEED | {"interface": {"ip852": lon["interface"]["ip852"]}}
    result = imported(Building(lon), subsystem("S", *parts), channel="main", seed=seed)
    found = result.system.site.section
    assert {name: each.type for name, each in found.channels.items()} == {
        "level-1": "IP-852",
        "riser": "TP/XF-1250",
    }
    assert [side.channel for side in found.routers["rtr-1"].sides] == ["level-1", "riser"]
    assert [node.channel for node in found.nodes.values()] == ["level-1", "riser", "riser"]
    assert set(result.disagreements) == {
        "lon.node.c: its subnet is on channel 'Riser', and LNS has it on 'Level 1'",
        "lon.router.rtr-1: its algorithm is configured, and learning in LNS",
        "lon.router.rtr-1: its address is 11/110, and 11/111 in LNS",
    }


def test_a_device_drawn_in_two_subsystems_is_one_device():
    first, second = (device("A", 1, blocks=block(nv(f"nvo{n}", n))) for n in (0, 1))
    [only] = parsed(export(subsystem("S", first), subsystem("T", second))).devices
    assert (only.path, [each.index for each in only.variables]) == ("S.A", [0, 1])


def test_namesakes_get_as_much_of_their_path_as_it_takes():
    def floor(building, number):
        return subsystem(building, subsystem("L1", device("Fan", number)))

    assert names_of(floor("A", 1), floor("B", 2)) == ["a-l1-fan", "b-l1-fan"]
    twins = subsystem("S", device("Fan 1", 1), device("FAN_1", 2), device("fan-1", 3))
    assert names_of(twins) == ["fan-1", "fan-1-05aa00000001", "fan-1-05aa00000002"]


TEXT = st.text(st.characters(exclude_categories=("Cs", "Cc", "Cn")), max_size=60)


@settings(max_examples=20)
@given(st.lists(st.tuples(TEXT, TEXT | st.just("Fan")), min_size=1, max_size=4))
def test_any_text_gives_a_valid_name_or_none(typed):
    parts = [subsystem(where, device(name, n)) for n, (where, name) in enumerate(typed, 1)]
    devices = given_names(parsed(export(*parts))).devices
    for (_, name), (_, each) in zip(typed, sorted(devices.items()), strict=True):
        assert each.typed == name.strip()
        assert not each.name or TypeAdapter(Name).validate_python(each.name) == each.name


def test_text_from_the_export_stays_text():
    typed = ["x\nbindings: {a: 1} # '", "{{ 1 + 1 }} {% if %}", "null", "1e3", "-*-", "\u202e=1+1"]
    parts = [subsystem(t, device(t, n, channel=t, Template=t)) for n, t in enumerate(typed, 1)]
    result = imported(Building(section("a b c d e f")), *parts)
    assert len(result.system.site.nodes) == 6
    assert {"null", "1e3", "x-bindings-a-1"} <= set(result.system.site.nodes)
    assert not result.system.site.section.bindings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LonWorksNetwork>", "Other>", "export.xml:2: .*this is not an LNS export"),
        ("05AA00000001", f"{KEY}00", "export.xml:11: .*<NeuronId> must have 12 hex digits"),
        ("05AA00000001", f"{KEY}?", "<NeuronId> must be pairs of hex digits"),
        ("<NodeId>1", f"<NodeId>{KEY}", "<NodeId> must be a whole number"),
        (f"{KEY}<", f"{KEY}&<", "not valid XML"),
        ("<LonWorksNetwork>", '<!DOCTYPE x [<!ENTITY a "b">]><LonWorksNetwork>', "entity"),
    ],
)
def test_a_damaged_export_is_refused_with_its_line_and_without_its_text(old, new, message):
    data = export(subsystem("S", device("A", 1))).replace(old.encode(), new.encode())
    with pytest.raises(InvalidInput, match=message) as refusal:
        parsed(data)
    assert KEY not in str(refusal.value)
