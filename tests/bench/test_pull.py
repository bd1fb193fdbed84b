"""From real devices back to the manifest. See rig.py."""

from pathlib import Path

from tests.bench.rig import NCI_MAX_SEND_TIME, document, lonform, needs_bench

pytestmark = needs_bench

LIGHTS = {"lights": {"from": "a.nvoSwitch", "to": "b.nviSwitch"}}


def test_a_changed_configuration_nv_is_read_pulled_and_imported(bench):
    nodes = bench.nodes()
    nodes["a"]["properties"] = {"nciMaxSendTime": "120 s"}
    bench.converge(nodes=nodes, bindings=LIGHTS)
    before = Path("site.yaml").read_text()
    lonform("nv", "set", "a.nciMaxSendTime", "45")
    assert document("property", "get", "a.nciMaxSendTime")["properties"][0]["hex"] == "01C2"

    lonform("pull", "--yes")
    assert Path("site.yaml").read_text() == before.replace("120 s", "45 s")
    assert bench.value("a", NCI_MAX_SEND_TIME).hex() == "01c2"
    lonform("plan", "--detailed-exitcode")

    lonform("import", "wire.yaml", "--out", "adopted.yaml")
    assert "45 s" in Path("adopted.yaml").read_text()
    lonform("plan", "adopted.yaml", "--detailed-exitcode")
