"""A device that answers with damaged bytes is read to an end, and planned without a crash."""

from contextlib import suppress
from random import Random

import pytest

from lonform.engine.selection import Selection
from lonform.errors import LonformError
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.lon.features.programmable import Plant, program


@pytest.mark.parametrize("route", ["transfer", "memory"])
def test_damaged_answers(tmp_path, route):
    plant = Plant(tmp_path, route=route, history=2)
    plant.converge(program("1.0"), nvs={"nviIn1": "SNVT_temp_p"})
    memory, unread = plant.simulation.dump(), 0
    for seed in range(ROUNDS // 50):
        plant.restore(memory)
        random, deliver = Random(seed), plant.node.deliver

        def answer(arrival, random=random, deliver=deliver):
            apdu = deliver(arrival)
            return damaged(random, apdu) or apdu if apdu and random.random() < 0.03 else apdu

        plant.node.deliver = answer
        observed = plant.read()
        unread += plant.system.health(observed)[0]["state"] == "unknown"
        with suppress(LonformError):
            plant.system.plan(observed, Selection())
    assert unread
