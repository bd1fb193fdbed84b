"""A site with a made-up maker's package, from `validate` to `restore`."""

import pytest

from tests import makers

SITE = """\
lonform: 1
lon:
  domains: {main: {id: "2A"}}
  types: {damper: {xif: damper.dtp}}
  nodes:
    d-1:
      type: damper
      neuron_id: 050000000001
      address: 1/1
      properties:
        nciTag: north
        UCPTdrive: {stroke: 90, action: reverse, speed: 5}
"""
LOOSE = SITE.replace("damper.dtp", "damper.xif").replace("lon:\n", "lon:\n  resources: [NAME]\n")
TYPES = makers.report(*makers.damper_types())
APPLY = ("apply", "--simulate", "--yes")


@pytest.fixture
def site(lonform, tmp_path):
    def write(manifest=SITE, **files):
        usual = {"damper.dtp": makers.damper_package(), "damper.xif": makers.DAMPER_XIF}
        makers.save(tmp_path, usual | {"site.yaml": manifest} | files)

    write()
    return write


def in_hex(manifest):
    """The same values as a site without resources gives them."""
    manifest = manifest.replace("damper.dtp", "damper.xif").replace("north", "6E6F727468000000")
    return manifest.partition("        UCPTdrive")[0] + "        UCPT#2: 0384015000\n"


def test_names_and_fields_give_the_bytes_that_hex_gives(lonform, site):
    assert "UCPTdrive" in lonform(*APPLY).out
    site(in_hex(SITE))
    lonform("drift", "--simulate")
    site(in_hex(SITE).replace("damper.xif", "damper.dtp"))
    lonform("drift", "--simulate")


def test_a_node_without_a_type_has_the_names_of_the_resources(lonform, site):
    lonform(*APPLY)
    untyped = LOOSE.replace("NAME", "damper.dtp").replace("      type: damper\n", "")
    site(untyped.replace("speed: 5", "speed: 6"))
    lonform("snapshot", "--simulate", "--out", "now.json")
    assert "UCPTdrive.speed  5 → 6" in lonform("plan", "--from", "now.json", expect=None).out
    lonform(*APPLY)
    site(in_hex(SITE).replace("0384015000", "0384016000"))
    lonform("drift", "--simulate")


def test_a_backup_that_was_made_with_resources_restores_without_them(lonform, site, tmp_path):
    lonform(*APPLY)
    site(SITE.replace("speed: 5", "speed: 6"))
    lonform(*APPLY)
    site(in_hex(SITE))
    lonform("drift", "--simulate", expect=2)
    latest = max(tmp_path.glob(".lonform/**/backups/*Z"))
    lonform("restore", latest, "--simulate", "--yes")
    lonform("drift", "--simulate")


def test_the_simulator_tampers_with_a_makers_field(lonform, site):
    site(SITE.replace("        nciTag: north\n", ""))
    lonform(*APPLY)
    assert "UCPTdrive" in lonform("sim", "tamper", "lon.node.d-1.properties").out
    assert "actual 90.1 seconds" in lonform("drift", "--simulate", expect=2).out


@pytest.mark.parametrize("name", ["types", "types/cps.xml", "t*/*", "types.zip", "'*.dtp'"])
def test_resources_are_files_folders_zips_and_patterns(lonform, site, name):
    loose = {f"types/{file}": text for file, text in TYPES.items()}
    others = {"types/README": "", "types/usage.xml": "<usage/>"}
    site(LOOSE.replace("NAME", name), **loose, **others, **{"types.zip": makers.zipped(loose)})
    assert "warning" not in lonform("validate").err


@pytest.mark.parametrize(
    ("manifest", "changed"),
    [
        (SITE, {"damper.dtp": makers.damper_package(exponent=0)}),
        (LOOSE.replace("NAME", "cps.xml"), makers.report(*makers.damper_types(0))),
        (LOOSE.replace("NAME", "cps.xml"), {"enums.xml": TYPES["enums.xml"] + "\n"}),
        (LOOSE.replace("NAME", "."), makers.report(*makers.damper_types(0), folder="new/")),
    ],
    ids=["package", "file", "neighbour", "new in a folder"],
)
def test_a_saved_plan_is_stale_once_its_resources_change(lonform, site, manifest, changed):
    site(manifest, **TYPES)
    lonform("plan", "--simulate", "--out", "plan.json", expect=None)
    site(manifest, **changed)
    refusal = lonform("apply", "--plan", "plan.json", "--simulate", expect=1).err
    assert "its files have changed since" in refusal


def test_a_package_counts_before_the_sites_resources_and_may_refer_to_them(lonform, site):
    wide = makers.report(makers.nvt(1, "UNVTtag", makers.ref("SNVT_count")), scope=3, folder="3/")
    own = makers.report(makers.cpt(2, "UCPTdrive", makers.ref("UNVTtag", 3)))
    xif = makers.DAMPER_XIF.replace(",2,5;", ",2,2;")
    files = {"a.dtp": makers.zipped({"a.xif": xif} | own), "b.zip": makers.zipped(TYPES | wide)}
    site(**files)
    shown = lonform("xif", "show", "a.dtp", "--resources", "b.zip", "--format", "json").json
    tag, drive, _ = shown["properties"]
    assert (tag["type"], drive["value"]["maximum"]) == ("UCPTtag", 65535)


TWO = makers.zipped({"a.xif": makers.DAMPER_XIF, "more/b.xif": makers.DAMPER_XIF} | TYPES)
FOREIGN = makers.report(program_id="800001500a040401")


def test_one_xif_file_of_several_is_named_after_the_package(lonform, site):
    site(SITE.replace("damper.dtp", "two.dtp!B.xif"), **{"two.dtp": TWO})
    lonform("validate")
    assert "UNVTposition" in lonform("xif", "show", "two.dtp!more/b.xif").out


@pytest.mark.parametrize(
    ("manifest", "content", "said"),
    [
        (SITE, TWO, "4:25: error: damper.dtp: the package holds 2 XIF files: a.xif, more/b.xif"),
        (SITE.replace(".dtp", ".dtp!aa.xif"), TWO, "holds no aa.xif. Did you mean 'a.xif'?"),
        (SITE, makers.zipped(TYPES), "holds no XIF file. List it under lon.resources."),
        (SITE, b"text", "not a zip archive"),
        (SITE, makers.zipped({"a.xif": "", "cps.xml": "\n<ldrf>"}), "damper.dtp!cps.xml:2: error"),
        (SITE, makers.zipped({"a.xif": makers.DAMPER_XIF} | FOREIGN), "is for the program ID 9F"),
        (LOOSE.replace("NAME", "damper.dtp"), makers.zipped({}), "holds no resource set"),
        (LOOSE.replace("NAME", "gone.zip"), b"", "3:15: error: gone.zip: there is no such file"),
        (LOOSE.replace("NAME", "'*.typ'"), b"", "no resource file matches '*.typ'"),
        (LOOSE.replace("NAME", "damper.xif"), b"", "this is no resource file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_wrong_file_is_named_with_its_cause(lonform, site, manifest, content, said):
    site(manifest, **{"damper.dtp": content})
    ran = lonform("validate", expect=1)
    assert said in ran.out + ran.err


def test_two_sets_that_define_one_type_differently_give_a_warning(lonform, site):
    files = {"same.zip": makers.zipped(TYPES), "other.zip": makers.damper_package(exponent=-2)}
    site(LOOSE.replace("NAME", "damper.dtp, same.zip"), **files)
    assert "warning" not in lonform("validate").err
    site(LOOSE.replace("NAME", "damper.dtp, other.zip"))
    assert "damper.dtp and other.zip define UCPTdrive differently" in lonform("validate").err


def test_xif_show_gives_types_and_fields(lonform, site):
    shown = lonform("xif", "show", "damper.dtp", "--format", "json").json
    position, drive = shown["nvs"][3], shown["properties"][1]
    assert (position["type"], position["fields"][0]["name"]) == ("UNVTposition", "angle")
    assert (drive["name"], drive["name_without_resources"]) == ("Damper.UCPTdrive", "Damper.UCPT#2")
    stroke, action = drive["fields"][:2]
    assert (stroke["unit"], stroke["maximum"], stroke["step"]) == ("seconds", 600, 0.1)
    assert action["members"] == {"ACT_NUL": -1, "ACT_DIRECT": 0, "ACT_REVERSE": 1}
    site(**{"damper.xif": makers.DAMPER_XIF.replace(",2,5;", ",2,4;")})
    text = " ".join(lonform("xif", "show", "damper.xif", "--resources", "damper.dtp").out.split())
    assert "UNVTposition angle -3276.8 to 3276.7 by 0.1" in text
    assert "Damper.UCPTdrive stays hex: UCPTdrive has 5 bytes, and the device has 4" in text
