"""Any bytes that a locked device may give for an entry. LONFORM_FUZZ_ROUNDS=N runs longer."""

from contextlib import suppress
from random import Random

import pytest

from lonform.errors import Malformed
from lonform.lon.state.wording import entry_text
from lonform.lon.wire import ecs_entries
from lonform.lon.wire.wording import describe_response
from tests.fuzz.test_parsers import ROUNDS


@pytest.mark.parametrize(
    ("kind", "resource", "length"), [("address", 3, 7), ("nv", 5, 8), ("alias", 6, 10)]
)
def test_an_entry_can_be_shown_and_written_back_unchanged(kind, resource, length):
    decode, encode = (getattr(ecs_entries, f"{verb}_{kind}") for verb in ("decode", "encode"))
    random, request = Random(kind), bytes([0x70, 0x26, resource, 0, 0])
    for _ in range(ROUNDS // 5):
        data = random.randbytes(random.choice((length, length, length, random.randrange(12))))
        assert describe_response(b"\x30\0\0" + data, request)
        with suppress(Malformed):
            entry = decode(data)
            assert entry_text(entry, str) and decode(encode(entry, data)) == entry
