"""`lonform assign`, and service buttons that work through a list of nodes."""

from pathlib import Path

import pytest

from lonform.api.site import load_site
from tests.processes import edit

HEAD = """\
lonform: 1
lon:
  interface: {channel: near, ip852: {members: ["127.0.0.1:1701"]}}
  types:
    lamp: {program_id: "9FFFFF2000040401", nvs: []}
    fan: {program_id: "9FFFFF2000040402", nvs: []}
"""
FLAT = HEAD + '  channels: {near: {}}\n  domains: {main: {id: "2A"}}\n'
ROUTED = f"""{HEAD}\
  channels: {{near: {{}}, far: {{}}}}
  domains: {{main: {{id: "2A", manager: 1/2}}, other: {{id: "2B"}}}}
  routers:
    r1:
      domain: main
      sides:
        - {{channel: near, address: 1/1, second_domain: {{domain: other, address: 5/1}}}}
        - {{channel: far, address: 2/1, second_domain: {{domain: other, address: 6/1}}}}
"""


def site(nodes="", table=None, head=FLAT, name="site.yaml"):
    if table is not None:
        Path("s.csv").write_bytes(table.encode())
        head += "  nodes_from: s.csv\n"
    Path(name).write_text(head + "  nodes:\n" + "".join(f"    {n}\n" for n in nodes.splitlines()))


def assigned(lonform, *words):
    rows = lonform("assign", "--format", "json", *words).json["addresses"]
    return [f"{row['node']} {row['address']}" for row in rows]


def test_addresses_go_into_the_files_that_declare_the_nodes(lonform):
    site("a: {address: 1/10}\nb: {type: lamp}  # hall\nc:", "name;type\r\nd;fan\r\n")
    before = Path("site.yaml").read_text()
    assert "run `lonform assign`" in lonform("validate", expect=1).err
    ran = lonform("assign", "--dry-run")
    assert "+    b: {type: lamp, address: 1/11}  # hall" in ran.out
    assert Path("site.yaml").read_text() == before
    assert "Saved 3 addresses." in lonform("assign").out
    after = before.replace("lamp}  #", "lamp, address: 1/11}  #") + "      address: 1/12\n"
    assert Path("site.yaml").read_text() == after
    assert Path("s.csv").read_bytes() == b"name;type;address\r\nd;fan;1/13\r\n"
    assert lonform("assign").out == "Every node has an address.\n"


def test_each_channel_and_domain_keeps_to_its_subnets(lonform):
    nodes = "a: {channel: near, domain: main}\nb: {channel: far, domain: other}\n"
    site(nodes + "c: {channel: far, domain: main, second_domain: {domain: other}}", head=ROUTED)
    assert assigned(lonform) == ["a 1/3", "b 6/2", "c 2/2", "c 6/3"]


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("a: {address: 3/7}\nb: {address: 1/7}\nx:", "x 1/8"),
        ("x:\na: {address: 3/7}\nb: {address: 1/7}", "x 3/8"),
        ("a: {address: 1/1}\nb: {address: 1/119}\nx:", "x 1/2"),
        ('a: {address: 1/1, state: absent, neuron_id: "050000000001"}\nx:', "x 1/2"),
        ('a: {state: Absent, neuron_id: "050000000001"}\nx:', "x 1/1"),
    ],
)
def test_a_node_counts_on_in_its_neighbours_subnet(lonform, nodes, expected):
    site(nodes)
    assert assigned(lonform) == [expected]


def test_a_full_subnet_is_followed_by_an_unused_one(lonform):
    rows = "".join(f"n{number},near,main\n" for number in range(118))
    site(table=f"name,channel,domain\n{rows}", head=ROUTED)
    ran = lonform("assign", "--format", "json")
    assert [row["address"] for row in ran.json["addresses"][-2:]] == ["1/119", "3/1"]
    assert "'n117' starts subnet 3" in ran.err


def test_a_full_domain_changes_nothing(lonform, monkeypatch):
    monkeypatch.setattr("lonform.lon.declared.free_addresses._SUBNETS", (1, 2))
    monkeypatch.setattr("lonform.lon.declared.free_addresses._LAST_NUMBER", 3)
    site("a: {channel: near, domain: main}\nb: {channel: near, domain: main}", head=ROUTED)
    before = Path("site.yaml").read_text()
    assert "domain 'main' has no free address for 'b'" in lonform("assign", expect=1).err
    assert Path("site.yaml").read_text() == before


def test_the_address_of_a_dropped_device_is_not_given_away(lonform):
    site('a: {address: 1/1}\nold: {type: lamp, neuron_id: "050000000001", address: 1/2}')
    lonform("apply", "--simulate", "--yes")
    site("a: {address: 1/1}\nnew: {type: lamp}")
    assert assigned(lonform) == ["new 1/3"]


def test_a_node_and_its_aliases_each_get_their_own(lonform):
    site("a: &like {type: lamp}\nb: *like\nc: {<<: *like}")
    assert assigned(lonform) == ["a 1/1", "b 1/2", "c 1/3"]


def test_a_template_is_left_to_the_user_and_the_rest_is_saved(lonform):
    site("a: {type: lamp}", "name,address\nb,\nc,1/5\n", name="site.yaml.j2")
    ran = lonform("assign", "site.yaml.j2", expect=1)
    assert "a.address: it comes from a template. Enter 1/6 by hand." in ran.err
    assert Path("s.csv").read_text() == "name,address\nb,1/7\nc,1/5\n"


@pytest.mark.parametrize(
    ("node", "message"), [("{channel: fra}", "no channel 'fra'"), ("{adress: 1/9}", "'address'?")]
)
def test_another_fault_keeps_every_file_as_it_is(lonform, node, message):
    site(f"a: {node}", "name\nb\n")
    assert message in lonform("assign", expect=1).err
    assert Path("s.csv").read_text() == "name\nb\n"


@pytest.fixture
def waiting(lonform):
    """Lamps and a fan that await hardware, and a way to press and listen."""
    nodes = 'old: {type: lamp, neuron_id: "050000000001", address: 1/1}\n'
    table = "name,type,address\nlamp-2,lamp,1/3\nfan-1,fan,1/4\n"
    site(nodes + "lamp-9: {type: lamp, address: 1/2}", table)

    def walk(presses, *words, expect=0):
        for name in presses.split():
            lonform("sim", "press", name)
        listen = ("discover", "--simulate", "--service-pin", "--timeout", 0.01)
        return lonform(*listen, *words, expect=expect)

    return walk


def neuron_ids():
    nodes = load_site("site.yaml").manifest.lon.nodes
    return {name: node.neuron_id[-1] for name, node in nodes.items() if node.neuron_id}


def test_a_walk_passes_over_repeats_declared_devices_and_wrong_types(lonform, waiting):
    ran = waiting("lamp-9 lamp-9 old fan-1 lamp-2 fan-1", "--assign")
    assert neuron_ids() == {"old": 1, "lamp-9": 1, "lamp-2": 3, "fan-1": 2}
    assert ran.err.count("ignored: ") == 2
    assert "refused: 05FF00000002 is not of type 'lamp'" in ran.err
    assert Path("s.csv").read_text().splitlines()[1] == "lamp-2,lamp,1/3,05FF00000003"
    assert "None of those nodes awaits" in waiting("", "--assign", "site.yaml").err


@pytest.mark.parametrize("words", [["lamp-*"], ["lamp-9,lamp-2"], ["lamp-9", "--assign", "l*"]])
def test_a_walk_that_ends_early_keeps_what_it_has(waiting, words):
    ran = waiting("lamp-9", "--assign", *words, "--format", "json", expect=1)
    assert "Saved 1 of 2. Left: lamp-2" in ran.err
    assert [device["declared_as"] for device in ran.json["devices"]] == ["lon.node.lamp-9"]
    assert list(neuron_ids()) == ["old", "lamp-9"]


def test_a_walk_that_could_not_be_saved_does_not_start(waiting):
    assert "no node matches 'vav-*'" in waiting("", "--assign", "vav-*", expect=1).err
    edit(
        "site.yaml",
        "{type: lamp, address: 1/2}",
        "&l {address: 1/2}\n    x: {<<: *l, address: 1/9}",
    )
    ran = waiting("", "--assign", expect=1)
    assert "an anchor shares it" in ran.err
    assert "Press" not in ran.err


def test_an_id_that_cannot_be_saved_is_told(waiting, behind_the_scenes, lonform):
    lonform("sim", "press", "lamp-9")
    given = ("{type: lamp, address: 1/2}", '{neuron_id: "050000000077", address: 1/2}')
    behind_the_scenes(lambda _: edit("site.yaml", *given))
    ran = waiting("", "--assign", expect=1)
    assert "lamp-9 is 05FF00000001, which is not saved: someone has given it" in ran.err
    assert neuron_ids()["lamp-9"] == 0x77
