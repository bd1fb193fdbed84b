"""What plans and imports say of message tags and 96-bit keys is true, and is the user's own."""

from pathlib import Path

import pytest

from tests.processes import edit

SITE = """\
lonform: 1
lon:
  domains:
    main: {id: "2A"}
  types:
    xenta: {program_id: 900013FFFF030114, tag_names: [mtPeers], address_entries: 3, domains: 1}
  nodes:
    a: {type: xenta, neuron_id: "050000000001", address: 1/1}
    b: {type: xenta, neuron_id: "050000000002", address: 1/2}
  bindings:
    peers: {from: a.tag#0, to: [b.tag#0]}
"""


@pytest.fixture
def site(lonform):
    Path("site.yaml").write_text(SITE)
    lonform("apply", "--simulate", "--yes")


def test_an_entry_that_a_plan_fills_is_not_said_to_be_cleared(lonform, site):
    edit("site.yaml", "[b.tag#0]", "[]")
    plan = lonform("plan", "--simulate", "--format", "json").json
    [change] = [each for each in plan["changes"] if each["address"] == "lon.node.a"]
    assert change["after"]["address#1"].startswith("group")
    assert change["summary"] == "write address#1"


def test_import_keeps_the_name_of_a_binding_that_gives_a_named_tag_by_number(lonform, site):
    lonform("import", "site.yaml", "--simulate", "--out", "seen.yaml")
    assert " peers: {from: a.mtPeers" in Path("seen.yaml").read_text()


def test_a_device_that_takes_no_long_key_gets_one_remedy(lonform, monkeypatch):
    monkeypatch.setenv("KEY", "a1b2c3d4e5f6" * 2)
    Path("site.yaml").write_text(SITE.replace('"2A"', '"2A", key: {env: KEY}'))
    out = lonform("plan", "--simulate", expect=1).out
    assert "Replace it, or give its domain a 48-bit 'key'\n" in out
