"""Sound input, damaged at random: nothing but our own errors may come out.

LONFORM_FUZZ_ROUNDS=N makes each run longer. The console, net file and NXE parsers have their own.
"""

import os
from contextlib import suppress
from random import Random

import pytest

from lonform.errors import LonformError
from lonform.lon.device.apb import parse_apb
from lonform.lon.device.documentation import blocks_of
from lonform.lon.device.properties import Catalog, catalog_of
from lonform.lon.device.self_identification import decode_self_identification
from lonform.lon.device.xif import parse_xif
from lonform.lon.wire import ip852, usb
from lonform.lon.wire.frames import Frame, Kind, Unicast, UniqueId, decode_frame, encode_frame
from lonform.lon.wire.messages import decode_message
from lonform.sim.lon.self_identification import encode_self_identification
from tests.lon.device.test_xif import ARRAYS, MADE_UP
from tests.lon.features.devices import DIRECT, TEMPLATE, controller
from tests.lon.features.images import apb, records_for

ROUNDS = int(os.environ.get("LONFORM_FUZZ_ROUNDS", "1500"))
INTERFACE = controller(DIRECT)
FRAME = encode_frame(
    Frame(Kind.REQUEST, b"*", Unicast(1, 2), UniqueId(bytes(6)), b"\x6d\1\0\0\x10")
)
TELLING = [b"\0", b"\xff", b"\x7e", b"\n", b" ", b"-", b",", b";", b"~", b"9" * 12, b"65535", b"["]


def damaged(random, data):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 5))):
        at, length = random.randrange(len(data) + 1), random.choice((0, 1, 1, 1, 4, len(data)))
        elsewhere = data[random.randrange(len(data) + 1) :][:20]
        data[at : at + length] = random.choice(
            [b"", random.randbytes(1), random.randbytes(1), random.choice(TELLING), elsewhere]
        )
    return bytes(data)


def name_everything(catalog):
    return [(catalog.name_of(prop), catalog.type_of(prop)) for prop in catalog.properties]


def read_xif(data):
    interface = parse_xif(data.decode("latin-1"), "a.xif").interface
    return blocks_of(interface), name_everything(catalog_of(interface))


def read_apb(data):
    image = parse_apb(data, "a.apb")
    return image.size, image.own_nvs()


PARSERS = {
    "frames": (lambda data: decode_message(decode_frame(data).apdu or b"\0"), [FRAME]),
    "IP-852": (
        ip852.decode_packets,
        [ip852.encode_packet(ip852.Membership(1, (ip852.Member(("127.0.0.1", 1), 2),)))],
    ),
    "U50": (
        lambda data: list(usb.U50Reader().feed(data)),
        [usb.encode_u50(usb.Packet(usb.PacketType.MESSAGE, 1, message=usb.Message(0x1A, FRAME)))],
    ),
    "U61": (lambda data: list(usb.U61Reader().feed(data)), [usb.encode_u61(usb.Message(1, FRAME))]),
    "self-identification": (
        decode_self_identification,
        [encode_self_identification(INTERFACE, v, host_based=v > 0) for v in (0, 1, 2)],
    ),
    "XIF": (read_xif, [ARRAYS.encode(), MADE_UP.encode()]),
    "APB": (read_apb, [apb(records_for(INTERFACE.program_id))]),
    "templates": (lambda data: name_everything(Catalog(INTERFACE, data, [1, 2])), [TEMPLATE]),
}


@pytest.mark.parametrize("name", PARSERS)
def test_only_our_own_errors_come_out(name):
    (parse, samples), random = PARSERS[name], Random(name)
    assert all(map(parse, samples))
    for _ in range(ROUNDS):
        with suppress(LonformError):
            parse(damaged(random, random.choice(samples)))
