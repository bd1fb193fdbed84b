"""Application images in the order that Echelon's tools write them, in either format."""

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
