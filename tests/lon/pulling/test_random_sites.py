"""Pulls into manifests that have fallen behind. LONFORM_IMPORT_SITES sets how many."""

import os
from pathlib import Path
from random import Random

import pytest

from lonform.api.site import check_site
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.simulation import LonSimulation
from tests.lon.importing.importing import Import
from tests.lon.importing.other_tool import OtherTool


@pytest.mark.parametrize("seed", range(int(os.environ.get("LONFORM_IMPORT_SITES", "1"))))
def test_the_manifest_ends_with_just_the_connections_that_deliver(lonform, monkeypatch, seed):
    site = OtherTool(30_000 + seed)
    imported = Import(site.network)
    fall_behind(imported.section, Random(seed))
    build = LonSimulation.__init__

    def with_the_other_tool_s_devices(simulation, *arguments):
        build(simulation, *arguments)
        simulation.network = site.network

    monkeypatch.setattr(LonSimulation, "__init__", with_the_other_tool_s_devices)
    writes = [len(node.writes) for node in site.nodes]
    lonform("pull", "--simulate", "--yes")
    assert [len(node.writes) for node in site.nodes] == writes
    declared = imported.bound()
    imported.system = check_site("site.yaml")[0].lon
    imported.assert_plan_is_empty()
    assert len(imported.system.site.nodes) == len(site.nodes)
    assert imported.bound() == declared


def fall_behind(section, random):
    """Drops a node and some ends, and adds ends that no device has, as far as that is valid."""

    def is_valid(budgets):
        Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "s", "lon": section}), "utf-8")
        return check_site("site.yaml", budgets=budgets)[0] is not None

    bindings, dropped = section.setdefault("bindings", {}), random.choice(list(section["nodes"]))
    del section["nodes"][dropped]
    ends = {"from": [], "to": []}
    for name, binding in list(bindings.items()):
        for side, seen in ends.items():
            texts = [binding[side]] if isinstance(binding[side], str) else binding[side]
            texts = [text for text in texts if not text.startswith(f"{dropped}.")]
            seen += texts
            binding[side] = [text for text in texts if random.random() < 0.8]
        if not (binding["from"] and binding["to"]):
            del bindings[name]
    for binding in random.choices(list(bindings.values()), k=4) if bindings else ():
        side = random.choice(list(ends))
        if (end := random.choice(ends[side])) not in binding[side]:
            binding[side].append(end)
            if not is_valid(budgets=True):
                binding[side].pop()
    assert is_valid(budgets=False)
