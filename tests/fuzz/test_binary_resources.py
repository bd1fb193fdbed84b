"""Binary resource sets, damaged at random and then given checksums that fit the damage."""

from contextlib import suppress
from random import Random

import pytest

from lonform.errors import LonformError
from lonform.lon.declared.values import declared_value
from lonform.lon.device.makers.binary_resources import read_binary_set
from lonform.lon.device.makers.type_layout import lay_out
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.lon.device.binary_sets import FORMATS, binary_set, resealed
from tests.lon.device.test_binary_resources import BOX

COUNTS, RECORDS = slice(0x312, 0x380), slice(0x800, None)


def spoiled(random, data):
    """Of the same size, and mostly in its records."""
    data, part = bytearray(data), random.choice((COUNTS, RECORDS, RECORDS, RECORDS))
    size = len(data[part])
    if random.random() < 0.5:
        data[part] = damaged(random, data[part])[:size].ljust(size, b"\0")
    else:
        data[part.start + random.randrange(size)] = random.choice((*range(20), 0x80, 0xFF))
    return resealed(bytes(data))


def use(files, random):
    (laid,) = lay_out([read_binary_set("box.typ", files)])
    for each in (*laid.nv_types.values(), *laid.property_types.values()):
        assert all(field.first_bit + field.bits <= 8 * each.size for field in each.fields)
        declared_value(each, random.randbytes(each.size or 1))


@pytest.mark.parametrize("suffix", [".typ", ".fpt", ".enu"])
def test_only_our_own_errors_come_out(suffix):
    random, sets = Random(suffix), [binary_set(BOX, formats) for formats in FORMATS[1:]]
    rounds, used = ROUNDS // (5 if suffix == ".typ" else 15), 0
    for _ in range(rounds):
        files = random.choice(sets)
        with suppress(LonformError):
            use(files | {suffix: spoiled(random, files[suffix])}, random)
            used += 1
    assert 0 < used < rounds
