"""One apply with ECS, dynamic NVs, a tag, a 96-bit key and a signed channel, killed anywhere.

LONFORM_FAULTS=all kills it at every message.
"""

from copy import deepcopy
from random import Random

import pytest

from tests.faults.scenario import IS_EXHAUSTIVE, chosen
from tests.histories import way_back
from tests.histories.catalogue import LEVEL, TEMPERATURE, Hardware
from tests.histories.command import Command
from tests.histories.court import Court
from tests.histories.coverage import EXTENSIONS, Coverage, features_of
from tests.histories.design import LONG, Binding, Design, Node, TagBinding
from tests.histories.extended_edits import SECRET, ExtendedEditor
from tests.histories.fieldwork import Fieldwork
from tests.histories.other_tool import OtherTool

SHARES = range(4 if IS_EXHAUSTIVE else 1)  # so that several processes can work on one list
GATEWAY, PANEL = 1, 2
BEFORE = Design(
    {"main": "2A"},
    nodes={
        GATEWAY: Node(GATEWAY, "n1", "gateway", 1, {"main": 1}, authenticate=True),
        PANEL: Node(PANEL, "n2", "host", 1, {"main": 2}),
    },
    bindings={"b1": Binding("main", [(PANEL, "nvoTemp")], [(GATEWAY, "nviDynA")])},
    tags={"t1": TagBinding("main", GATEWAY, [PANEL])},
    key=1,
    secret=SECRET,
    hardware=Hardware(host_addresses=2, message_tags=1, is_extended=True),
)
BEFORE.nodes[GATEWAY].dynamic = {"nviDynA": TEMPERATURE, "nviDynB": LEVEL}

# The panel moves: the tag must follow it, and so must the source that nviDynA selects.
AFTER = deepcopy(BEFORE)
AFTER.key, AFTER.previous_key = LONG + 2, 1
AFTER.nodes[PANEL].numbers["main"] = 3
AFTER.nodes[GATEWAY].dynamic = {"nviDynA": TEMPERATURE, "nvoDynC": LEVEL}
AFTER.bindings["b2"] = Binding(
    "main", [(GATEWAY, "nvoDynC")], [(PANEL, "nviLevel")], authenticate=True
)
APPLY = Command("apply", AFTER, allow_destroy=True)


@pytest.fixture(scope="module")
def court(tmp_path_factory):
    court, editor = (
        Court(tmp_path_factory.mktemp("five"), Coverage(), goes_on=True),
        ExtendedEditor(),
    )
    editor.design = BEFORE
    assert court.run(Command("apply", BEFORE)).code == 0
    assert OtherTool(court, editor, Fieldwork(court, editor), Random(0)).select_by_source()
    return court


@pytest.mark.parametrize("share", SHARES)
def test_after_a_kill_at_any_message_the_next_apply_converges(court, share):
    undisturbed = court.rehearse(APPLY)
    assert (undisturbed.code, court.breaches) == (0, []), court.transcript
    assert features_of(APPLY, undisturbed) >= {*EXTENSIONS, "tag follows", "48 to 96 bits"}
    messages = chosen(range(undisturbed.messages), 3)[share :: len(SHARES)]
    for message in messages:
        with court.rehearsing():
            assert court.run(APPLY, dies_after=message).was_killed
            second_try = court.run(APPLY, first_try=undisturbed)
        unfinished = list(way_back.second_try_finishes(APPLY, undisturbed, second_try))
        assert court.breaches + unfinished == [], f"killed after {message} messages"
        assert second_try.after.sent == AFTER.edges()
        assert second_try.after.tags_sent == AFTER.tag_pairs()
    print(f"\n{len(messages)} kills in {undisturbed.messages} messages")
