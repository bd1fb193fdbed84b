"""Of two inputs with one selector only the first is updated, until a repair uncovers the other."""

from random import Random

import pytest

from tests.lon.building import section
from tests.lon.plan.test_damaged_tables import BINDINGS, damage


@pytest.mark.parametrize("seed", [30, 48, 110])
def test_a_restore_uncovers_no_hidden_input(site, seed):
    declared = {"lon": section("a b c", BINDINGS, address_entries=4, aliases=2)}
    site.build(declared)
    site.run("snapshot", "--out", "sound.json")
    sound = site.deliveries
    site.before_next_command(lambda: damage(Random(seed), [site.device(name) for name in "abc"]))
    site.restore("sound.json", declared, "--allow-destroy", "--parallel", 1)
    assert site.deliveries == sound
    assert site.at_any_time - site.at_first - sound == set()
