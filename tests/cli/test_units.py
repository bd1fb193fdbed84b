import json
from pathlib import Path

import pytest

from tests.lon.features.devices import DIRECT, as_xif, controller

SITE = """\
lonform: 1
units: {units}
lon:
  interface: {{ip852: {{members: ["127.0.0.1:1701"]}}}}
  domains: {{main: {{id: "2A"}}}}
  types:
    vav:
      program_id: 9F:FF:FF:50:0A:04:04:01
      nvs:
        - {{name: nciCool, direction: input, type: SNVT_temp_p, configuration: true}}
        - {{name: nciDeadBand, direction: input, type: SNVT_temp_p, configuration: true}}
        - {{name: nciSetpoints, direction: input, type: SNVT_temp_setpt, configuration: true}}
        - {{name: nciDelay, direction: input, type: SNVT_elapsed_tm, configuration: true}}
        - {{name: nviFlow, direction: input, type: SNVT_flow}}
  nodes:
    vav-1:
      type: vav
      neuron_id: "050000000001"
      address: 1/1
      properties:
        nciCool: {cool}
        nciDeadBand: 2 F
        nciSetpoints: {{occupied_cool: {cool}, occupied_heat: 70°F}}
        nciDelay: 5 min
"""


def declare(units="us", cool="74 F"):
    Path("site.yaml").write_text(SITE.format(units=units, cool=cool), "utf-8")


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def held(lonform):
    rows = json.loads(lonform("nv", "get", "vav-1", "--simulate", "--format", "json").out)["nvs"]
    return {row["nv"].removeprefix("vav-1."): row for row in rows}


def test_a_site_in_us_units_from_the_first_apply_to_a_restore(lonform):
    declare()
    first = lines(lonform("apply", "--simulate", "-y").out)
    assert "nciSetpoints.occupied_heat 32 °F → 70 °F" in first
    rows = held(lonform)
    assert (rows["nciCool"]["hex"], rows["nciDeadBand"]["hex"]) == ("091D", "006F")
    assert [rows[name]["text"] for name in ("nciDeadBand", "nciDelay")] == ["2 °F", "5 min"]
    assert (rows["nciCool"]["value"], rows["nciCool"]["unit"]) == ("74", "°F")
    assert rows["nciSetpoints"]["units"]["occupied_cool"] == "°F"
    lonform("drift", "--simulate")

    declare(cool="76 F")
    for view in ("markdown", "junit", "json"):
        page = lonform("plan", "--simulate", "--format", view, expect=None).out
        page = page.replace("&#176;", "°").replace("\\u00b0", "°")
        assert page.count("74 °F") >= 2 <= page.count("76 °F"), view
    second = lines(lonform("apply", "--simulate", "-y").out)
    assert {"nciCool 74 °F → 76 °F", "nciSetpoints.occupied_cool 74 °F → 76 °F"} <= set(second)

    backup = max(Path(".lonform/site/simulated/backups").iterdir()).name
    restored = lines(lonform("restore", backup, "--simulate", "-y").out)
    assert [line for line in restored if line.startswith("nci")] == [
        "nciCool 76 °F → 74 °F",
        "nciSetpoints.occupied_cool 76 °F → 74 °F",
    ]

    refused = lonform("nv", "set", "vav-1.nviFlow", "350", "--simulate", expect=1)
    assert "write '350 cfm' or '350 l/s'" in refused.err
    assert "is now 350 cfm" in lonform("nv", "set", "vav-1.nviFlow", "350", "cfm", "--simulate").out
    assert held(lonform)["nviFlow"]["hex"] == "00A5"


def test_a_saved_plan_holds_bytes_and_is_stale_under_other_units(lonform):
    declare()
    lonform("plan", "--simulate", "--out", "plan.json", expect=None)
    saved = Path("plan.json").read_text("utf-8")
    assert '"091D"' in saved
    assert '"FFFF00000000FFFF00000000"' in saved
    declare(units="si")
    assert "stale" in lonform("apply", "--plan", "plan.json", "--simulate", "-y", expect=1).err
    declare()
    lonform("apply", "--plan", "plan.json", "--simulate", "-y")
    assert held(lonform)["nciCool"]["hex"] == "091D"


@pytest.mark.parametrize(
    ("cool", "cause"),
    [
        ("74", "74 needs its unit"),
        ("1,200", "thousands separator"),
        ("350 cfm", "wrong kind of unit"),
        ("700 F", "between -459.7 F and 621.79 F"),
    ],
)
def test_a_wrong_value_is_an_error_with_its_line(lonform, cool, cause):
    declare(cool=cool)
    errors = lonform("validate", expect=1).err
    assert "site.yaml:21:" in errors
    assert cause in errors


def test_a_plan_that_words_its_values_as_the_first_release_did_still_applies(lonform):
    text = SITE.format(units="si", cool="23").replace("2 F", "1").replace("70°F", "21")
    Path("site.yaml").write_text(text.replace("5 min", "{minute: 5}"))
    lonform("plan", "--simulate", "--out", "plan.json", expect=None)
    saved = json.loads(Path("plan.json").read_text("utf-8")) | {"checksum": None}
    [after] = [c["after"] for c in saved["changes"] if c["address"].endswith(".properties")]
    for heat, code in (("12", 1), ("21", 0)):
        after["nciSetpoints"] = f"{{occupied_cool: 23, occupied_heat: {heat}}}"
        after["nciDelay"] = "{minute: 5}"
        Path("plan.json").write_text(json.dumps(saved))
        lonform("apply", "--plan", "plan.json", "--simulate", "-y", expect=code)


def test_a_comma_in_braces_does_not_cut_a_number_short(lonform):
    declare(units="si")
    text = Path("site.yaml").read_text("utf-8").replace("70°F", "21,5")
    Path("site.yaml").write_text(text, "utf-8")
    assert "site.yaml:23:" in lonform("validate", expect=1).err


def test_nv_set_says_why_an_nv_that_changes_only_offline_took_no_update(lonform):
    xif = as_xif(controller(DIRECT)).replace("SendTime 4 0 0 0\n0 ", "SendTime 4 0 0 0\n1 ")
    Path("a.xif").write_text(xif)
    head = SITE.format(units="si", cool="").partition("    vav:")[0]
    node = '{type: vav, neuron_id: "050000000001", address: 1/1}'
    Path("site.yaml").write_text(f"{head}    vav: {{xif: a.xif}}\n  nodes:\n    a: {node}\n")
    lonform("apply", "--simulate", "-y")
    refused = lonform("nv", "set", "a.nciMinSendTime", "1", "min", "--simulate", expect=1)
    assert "changes only while it is offline" in refused.err
