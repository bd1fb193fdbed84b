"""Values with units, damaged at random: a value or a ValueError, and nothing else."""

from random import Random

from lonform.lon.declared import values
from lonform.lon.device.standard_types import snvt_by_name
from lonform.manifest.unit_system import UnitSystem
from tests.fuzz.test_parsers import ROUNDS

SOUND = {
    "temp_p": "74.5 deg F",
    "temp_f": "-1.5e3°F",
    "temp_ror": "9 F per min",
    "flow": "1200 cu ft/min",
    "press_f": "1.5 in. w.c.",
    "elapsed_tm": "1 h 30 min",
    "count": "0x10",
    "hvac_mode": "3",
}
PIECES = [*"/ .,-+e^²°Δ%0\n\0٣", "e99", "e-99", "9" * 40, " per ", "K", "delta", "sq", "nan", "ms"]


def test_damaged_quantities():
    random, taken = Random(13), 0
    for _ in range(ROUNDS):
        name, text = random.choice(list(SOUND.items()))
        for _ in range(random.choice((1, 1, 2, 4))):
            at, length = random.randrange(len(text) + 1), random.choice((0, 0, 1, 3))
            piece = random.choice([*PIECES, "", *random.choice(list(SOUND.values())).split()])
            text = text[:at] + piece + text[at + length :]
        snvt, units = snvt_by_name(f"SNVT_{name}"), random.choice(list(UnitSystem))
        try:
            data = values.encode(snvt, text, bytes(snvt.size), units)
        except ValueError as error:
            assert type(error) is ValueError, text
            continue
        taken += 1
        assert "," not in text, text
        for like in (None, text, SOUND[name]):
            again = values.declared_value(snvt, data, units, like)
            assert values.encode(snvt, again, bytes(snvt.size), units) == data, text
    assert taken > ROUNDS // 30
