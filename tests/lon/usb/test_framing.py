import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lonform.lon.wire.frames import add_crc
from lonform.lon.wire.usb import (
    LONGEST_PAYLOAD,
    READ_UNIQUE_ID,
    Message,
    Packet,
    PacketType,
    U50Reader,
    U61Reader,
    encode_u50,
    encode_u61,
    next_sequence,
)

SAMPLE = bytes.fromhex("00 30 01 82 03 51")
READ_ID = "14 22 70 00 05 00 00 00 00 00 00 00 00 00 00 00 6D 01 00 00 06"
quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
flags = st.lists(st.sampled_from([0x7E, 0x7E, 0, 1, 2, 0x7F, 0xFF]), max_size=40).map(bytes)
payloads = flags | st.binary(max_size=LONGEST_PAYLOAD)
messages = st.builds(Message, st.integers(0, 255), payloads)


def body(sequence, command, payload, ack=False):
    return Packet(PacketType.MESSAGE, sequence, ack, Message(command, bytes.fromhex(payload)))


def short(command):
    return Packet(PacketType.SHORT, message=Message(command))


def bytewise(reader, data):
    return [item for byte in data for item in reader.feed(bytes([byte]))]


@pytest.mark.parametrize(
    ("packet", "wire"),
    [
        (Packet(PacketType.RESYNC), "7E 07 00 7B"),
        (Packet(PacketType.NULL, ack=True), "7E 10 00 72"),
        (Packet(PacketType.FAIL), "7E 01 00 81"),
        (short(0xD1), "7E 06 D1 AB"),
        (short(0xD0), "7E 06 D0 AC"),
        (short(0x60), "7E 06 60 1C"),
        (short(0xE0), "7E 06 E0 9C"),
        (body(4, 0xD1, "", ack=True), "7E 92 01 EF 01 D1 2E"),
        (body(2, 0xE0, "1E A0 01 00", ack=True), "7E 52 01 2F 05 E0 1E A0 01 00 5C"),
        (Packet(PacketType.MESSAGE, 2, True, READ_UNIQUE_ID), f"7E 52 01 2F {READ_ID} E1"),
        (body(1, 0x12, SAMPLE.hex()), "7E 22 01 5F 07 12 00 30 01 82 03 51 E0"),
        (body(1, 0x12, "00 30 01 FE 7E 51"), "7E 22 01 5F 07 12 00 30 01 FE 7E 7E 51 E9"),
        (body(1, 0x12, "00 30 01 82 03 B3"), "7E 22 01 5F 07 12 00 30 01 82 03 B3 7E 7E"),
        (body(3, 0x1A, add_crc(SAMPLE).hex()), "7E 62 01 1F 09 1A 00 30 01 82 03 51 C1 08 0D"),
        (short(0xFE), "7E 06 FE 7E"),  # a code packet's own checksum is never doubled
    ],
)
def test_u50_worked_examples(packet, wire):
    data = bytes.fromhex(wire)
    assert encode_u50(packet) == data
    assert U50Reader().feed(data * 2) == bytewise(U50Reader(), data * 2) == [packet] * 2


@pytest.mark.parametrize(
    ("message", "wire"),
    [
        (Message(0xE5, b"\1"), "7E 00 02 E5 01"),
        (Message(0xE5, b"\0"), "7E 00 02 E5 00"),
        (Message(0x60), "7E 00 01 60"),
        (READ_UNIQUE_ID, f"7E 00 {READ_ID}"),
        (Message(0x12, bytes.fromhex("003001FE7E51")), "7E 00 07 12 00 30 01 FE 7E 7E 51"),
        (Message(0x1A, add_crc(SAMPLE)), "7E 00 09 1A 00 30 01 82 03 51 C1 08"),
    ],
)
def test_u61_worked_examples(message, wire):
    data = bytes.fromhex(wire)
    assert encode_u61(message) == data
    assert U61Reader().feed(data * 2) == bytewise(U61Reader(), data * 2) == [message] * 2


def test_a_length_of_7e_is_avoided_on_u50_and_doubled_only_uplink_on_u61():
    message = Message(0x12, bytes(0x7D))
    assert encode_u50(Packet(PacketType.MESSAGE, message=message))[4:6] == b"\x7f\x12"
    assert encode_u61(message)[:4] == b"\x7e\x00\x7e\x12"
    assert encode_u61(message, uplink=True)[:5] == b"\x7e\x00\x7e\x7e\x12"
    assert U61Reader(uplink=False).feed(encode_u61(message)) == [message]


def test_sequence_numbers_leave_out_zero():
    assert [next_sequence(number) for number in range(8)] == [1, 2, 3, 4, 5, 6, 7, 1]


@pytest.mark.parametrize("damaged", ["07 12 00 30 01 82 03 51 E1", "07 12 00", "00 00"])
def test_a_damaged_u50_body_is_reported_and_the_next_packet_is_read(damaged):
    packets = U50Reader().feed(bytes.fromhex(f"7E 22 01 5F {damaged} 7E 10 00 72"))
    assert packets == [Packet(PacketType.MESSAGE, 1), Packet(PacketType.NULL, ack=True)]


@pytest.mark.parametrize("noise", ["7E 00 07 12 00", "7E 00 07 12 7E 55", "7E", "7E 00 00", "01"])
def test_a_u61_frame_after_noise_is_read(noise):
    assert U61Reader().feed(bytes.fromhex(f"{noise} 7E 00 01 60")) == [Message(0x60)]


@quick
@given(messages, st.integers(0, 7), st.booleans())
def test_what_is_encoded_is_read_back(message, sequence, uplink):
    assert bytewise(U61Reader(uplink=uplink), encode_u61(message, uplink=uplink)) == [message]
    if len(message.payload) != 0x7D:
        packet = Packet(PacketType.MESSAGE, sequence, uplink, message)
        assert bytewise(U50Reader(), encode_u50(packet)) == [packet]


@quick
@given(flags | st.binary(max_size=600), st.sampled_from([b"", b"\x7e\x22\x01\x5f", b"\x7e\x00"]))
def test_any_noise_costs_at_most_one_frame(noise, opening):
    message = Message(0x1A, add_crc(SAMPLE))
    packet = Packet(PacketType.MESSAGE, 3, message=message)
    assert U50Reader().feed(opening + noise + encode_u50(packet) * 2)[-1] == packet
    assert U61Reader().feed(opening + noise + encode_u61(message) * 2)[-1] == message
