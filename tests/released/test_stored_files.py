"""The snapshots, backups, plans and simulated devices of the release open whole."""

import gzip
import json
from pathlib import Path

import pytest

from tests.released.stages import HERE, KEY, SITE_NAMES, devices_file, lay_out

DELIVERIES = {
    "office": {
        "switch-1.nvoSwitch > lamp-1.nviLamp",
        "switch-1.nvoSwitch > lamp-2.nviLamp",
        "lamp-1.nvoLampFb > switch-1.nviSwitchFb",
        *(f"sensor-{n}.nvoSpaceTemp > vav-{n}.nviSpaceTemp" for n in (101, 102)),
        *(f"ahu-1.nvoSupplyTemp > vav-{n}.nviDuctInTemp" for n in (101, 102)),
    },
    "programmable": {
        "supply-sensor.nvoTemp > plc-1.nviProgInput1",
        "plc-1.nvoProgOutput1 > heating-valve.nviPosition",
    },
    "routed": {
        "panel.nvoSwitch > lamp-a.nviLamp",
        "panel.nvoSwitch > lamp-b.nviLamp",
        "lamp-a.nvoFb > panel.nviFb",
    },
}
ADDED_AFTER = {"routed": {"vav.nvoTemp[0] > panel.nviTemp"}}
JSON = ("--format", "json")
every_site = pytest.mark.parametrize("name", SITE_NAMES)


class Released:
    """One site of the release in the current folder, with its stored files unpacked."""

    def __init__(self, name, lonform, networks):
        self.name, self._lonform, self._networks = name, lonform, networks
        self.devices = devices_file(name, Path())
        stored = HERE / "stored" / name
        for packed in stored.rglob("*.gz"):
            path = packed.relative_to(stored).with_suffix("")
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(gzip.decompress(packed.read_bytes()))

    def set_up(self, manifest, devices=None):
        lay_out(self.name, manifest, Path())
        if devices:
            self.devices.parent.mkdir(parents=True)
            self.devices.write_bytes(Path(f"devices-{devices}.json").read_bytes())

    def deliveries(self):
        """As the last command left the simulator."""
        network = self._networks[-1]
        return {
            " > ".join(f"{node}.{network.nodes[node].interface.label(nv)}" for node, nv in pair)
            for pair in network.connections()
        }

    def assert_clean(self, stage):
        audit = self._lonform("drift", "--simulate", *JSON).json
        assert (audit["changes"], audit["unknown"]) == ([], [])
        added = ADDED_AFTER.get(self.name, set()) if stage == "after" else set()
        assert self.deliveries() == DELIVERIES[self.name] | added

    def assert_refused_for_its_steps(self, ran):
        assert ran.code == 1
        assert "stale" in ran.err
        assert "steps" in ran.err
        assert [node.name for node in self._networks[-1].nodes.values() if node.writes] == []
        assert list(Path(".lonform").rglob("backups/*")) == []  # one precedes any system's write


@pytest.fixture
def site(name, lonform, behind_the_scenes, monkeypatch):
    monkeypatch.setenv("SITE_KEY", KEY)
    networks = []
    behind_the_scenes(networks.append)
    return Released(name, lonform, networks)


def document(path):
    return json.loads(Path(path).read_bytes())


def lost(old, new, path=""):
    """Where `new` lacks or changes something of `old`. Added keys are no loss."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, value, new.get(key, "(missing)")) for key, value in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = [(index, value, new[index]) for index, value in enumerate(old)]
    else:
        return [] if old == new else [f"{path}: {old!r} became {new!r}"]
    return [each for key, was, now in pairs for each in lost(was, now, f"{path}/{key}")]


def differences(plan):
    return {
        change["address"]: {key: change[key] for key in ("action", "before", "after")}
        for change in plan["changes"]
    }


@every_site
def test_the_simulated_devices_are_as_the_release_left_them(lonform, site):
    site.set_up("before", devices="before")
    site.assert_clean("before")
    lonform("snapshot", "--simulate", "--out", "now.json")
    assert (
        lost(document("snapshot.json") | {"created": 0}, document("now.json") | {"created": 0})
        == []
    )


@every_site
@pytest.mark.parametrize("stored", ["snapshot.json", "backup"])
def test_a_snapshot_or_backup_shows_the_differences_that_the_release_saw(lonform, site, stored):
    site.set_up("before")
    plan = lonform("plan", "--from", stored, *JSON).json
    assert (plan["changes"], plan["steps"], plan["unknown"]) == ([], [], [])
    site.set_up("after")
    found = differences(lonform("plan", "--from", stored, *JSON).json)
    expected = differences(document("plan.json"))
    assert found.keys() == expected.keys()
    assert lost(expected, found) == []


@every_site
def test_a_snapshot_makes_a_working_simulated_copy(lonform, site):
    site.set_up("before")
    lonform("drift", "--simulate", "--from", "snapshot.json")
    assert site.deliveries() == DELIVERIES[site.name]


@every_site
def test_a_backup_is_restored(lonform, site):
    site.set_up("after", devices="after")
    site.assert_clean("after")
    result = lonform("restore", "backup", "--simulate", "--yes", "--allow-destroy", *JSON).json
    assert (result["ok"], result["remaining"]) == (True, [])
    site.set_up("before")
    site.assert_clean("before")


@pytest.mark.parametrize("name", ["office"])
def test_a_plan_without_a_new_group_still_applies(lonform, site):
    site.set_up("after", devices="before")
    result = lonform("apply", "--simulate", "--plan", "plan.json", *JSON).json
    assert result["done"]
    assert sorted(result["done"]) == sorted(step["id"] for step in document("plan.json")["steps"])
    site.assert_clean("after")


@pytest.mark.parametrize(
    ("name", "plan", "stage", "devices"),
    [
        *((name, "first-plan.json", "before", None) for name in SITE_NAMES),
        ("programmable", "plan.json", "after", "before"),
    ],
)
def test_any_other_plan_applies_or_is_stale_for_its_steps(lonform, site, plan, stage, devices):
    site.set_up(stage, devices)
    ran = lonform("apply", "--simulate", "--yes", "--plan", plan, expect=None)
    if ran.code == 0:
        site.assert_clean(stage)
    else:
        site.assert_refused_for_its_steps(ran)


@pytest.mark.parametrize("name", ["routed"])
def test_a_plan_that_writes_a_configuration_nv_offline_is_stale_for_that_node_only(lonform, site):
    site.set_up("after", devices="before")
    ran = lonform("apply", "--simulate", "--plan", "plan.json", expect=1)
    site.assert_refused_for_its_steps(ran)
    assert "its steps for lon.node.vav are not" in ran.err


@pytest.mark.parametrize("name", ["routed"])
def test_a_plan_with_a_selector_that_would_not_be_chosen_now_is_stale(lonform, site):
    site.set_up("after", devices="before")
    text = Path("plan.json").read_text("utf-8")
    for old, new in [
        ("0x2017", "0x2018"),
        ('"entry": "2017', '"entry": "2018'),
        ('"6017', '"6018'),
    ]:
        assert old in text
        text = text.replace(old, new)
    Path("plan.json").write_text(text, "utf-8")
    ran = lonform("apply", "--simulate", "--plan", "plan.json", expect=1)
    site.assert_refused_for_its_steps(ran)
    assert "lon.node.panel" in ran.err


@pytest.mark.parametrize("name", ["routed"])
@pytest.mark.parametrize(
    "source",
    [
        ["--simulate"],
        ["--from", "snapshot-replaced.json"],
        ["--simulate", "--from", "snapshot-replaced.json"],
    ],
    ids=["devices", "snapshot", "copy"],
)
def test_a_replaced_and_an_unreadable_node_are_still_known_as_such(lonform, site, source):
    site.set_up("replaced", devices="replaced")
    plan = lonform("plan", *source, *JSON, expect=1).json
    [unknown] = plan["unknown"]
    assert unknown["address"] == "lon.node.vav"
    assert "no answer from Neuron ID 050000000021" in unknown["reason"]
    changes = differences(plan)
    assert changes["lon.node.lamp-b"]["action"] == "create"
    assert changes["lon.node.lamp-b.previous"]["action"] == "delete"
    written = {(step["device"], step["data"].get("neuron_id")) for step in plan["steps"]}
    assert ("lon.node.lamp-b.previous", "050000000012") in written
    assert ("lon.node.lamp-b", "050000000099") in written
