"""Application images in the order that Echelon's tools write them, in each format."""

from functools import reduce
from operator import xor

RESET = (0, b"")


def records_for(program_id, code=bytes(range(70)), protected=False):
    return [
        (0xF00A, b"\x86" if protected else b"\x06"),
        (0xF00D, program_id),
        (0xF008, bytes.fromhex("f200061000")),
        (0xF015, bytes.fromhex("5bf10f")),
        RESET,
        *((0x4000 + at, code[at : at + 32]) for at in range(0, len(code), 32)),
    ]


def intel_line(address, data, kind=0):
    body = bytes([len(data), *address.to_bytes(2), kind, *data])
    return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}"


def intel(records):
    return "\n".join([*(intel_line(*record) for record in records), ":00000001FF", ""])


def motorola(records):
    def line(address, data):
        body = bytes([len(data) + 3, *address.to_bytes(2), *data])
        return f"{'S1' if data else 'S9'}{body.hex().upper()}{~sum(body) & 0xFF:02X}"

    return "\n".join([*(line(*record) for record in records), "S9030000FC", ""])


def apb_record(address, data, kind=0):
    head = bytes([*address.to_bytes(2), len(data), kind])
    return head + bytes([reduce(xor, head + data)]) + data


def apb(records, model=0, firmware=13, more=b""):
    """The first record goes last. `more` comes before it."""
    about = apb_record(0, bytes([0, 0, 0, 0x10, firmware]), kind=0x20)
    first, *rest = (apb_record(at, data, kind=0 if data else 5) for at, data in records)
    nv_table = apb_record(0, bytes.fromhex("3fff0f"), kind=2)
    return b"".join(
        [b"APPIMAGE\0\1", bytes([model, firmware]), about, *rest, more, first, nv_table]
    )
