import pytest

from lonform.lon.wire.authentication import compute_reply, incremented_key, key_increment
from tests.lon.wire.captures import authentications


def reply(*texts):
    return compute_reply(*map(bytes.fromhex, texts)).hex()


@pytest.mark.parametrize(
    ("key", "challenge", "apdu", "expected"),
    [
        ("0123456789ab", "e93254f33bbff19c", "53", "c63de0085d35a4dd"),
        ("ffffffffffff", "1165fa0cb84d9020", "6700", "d48ed6ce7c5765f2"),
        ("0123456789ab", "3291343e1cca15b7", "81000c01", "d9557973e4ac15bc"),
        (
            "0123456789ab",
            "515f6820f554a78f",
            "6e00a1902b00" + bytes(range(43)).hex(),  # one byte more than a block
            "1fa56ffddc1ade50",
        ),
    ],
)
def test_a_reply_that_the_real_stack_accepted(key, challenge, apdu, expected):
    assert reply(key, challenge, apdu) == expected


def test_all_21_vectors():
    vectors = authentications()
    assert len(vectors) == 21
    for vector in vectors:
        assert reply(vector["key"], vector["challenge"], vector["apdu"]) == vector["reply"]


def test_a_key_increment_has_no_carry():
    old, step, new = map(bytes.fromhex, ("0123456789ab", "ff01ff0180f0", "00244468099b"))
    assert incremented_key(old, step) == new
    assert key_increment(old, new) == step
