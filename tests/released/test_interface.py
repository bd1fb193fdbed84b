"""Commands and names may be added. None that was released may go."""

import json
from pathlib import Path

import pytest

import lonform as api
from tests.released.interface import command_facts, function_facts
from tests.released.stages import HERE, lay_out

RELEASED = json.loads((HERE / "stored" / "interface.json").read_bytes())


def test_every_command_flag_and_choice_is_still_there():
    assert set(RELEASED["commands"]) - set(command_facts()) == set()


def test_every_public_name_and_parameter_is_still_there():
    assert set(RELEASED["functions"]) - set(function_facts()) == set()


def test_what_is_returned_still_has_every_attribute(lonform, behind_the_scenes):
    def unplug(network):
        network.nodes["lamp-2"].plugged = False
        network.on_write.append(lambda node, _: setattr(node, "plugged", False))

    lay_out("office", "before", Path())
    behind_the_scenes(unplug)
    site = api.load()
    snapshot = api.read(site, simulate=True)
    plan, outcome = api.plan(site, snapshot), api.apply(site, simulate=True)
    Path("site.yaml").write_text("lonform: 1\nlon: 7\n")
    with pytest.raises(api.InvalidInput) as raised:
        api.load()
    returned = {
        "Site": [site],
        "Snapshot": [snapshot],
        "Plan": [plan, outcome.plan, api.drift(site, snapshot)],
        "Change": plan.changes,
        "Step": plan.steps,
        "Remark": plan.unknown,
        "Outcome": [outcome],
        "Failure": outcome.failures,
        "InvalidInput": [raised.value],
        "Diagnostic": raised.value.diagnostics,
        "Position": [raised.value.diagnostics[0].position],
    }
    for kind, names in RELEASED["attributes"].items():
        assert returned[kind], kind
        missing = {name for each in returned[kind] for name in names if not hasattr(each, name)}
        assert missing == set(), kind
