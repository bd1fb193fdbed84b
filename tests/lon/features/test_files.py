"""The client against the simulated device, by both routes, and the bytes that pass between them."""

import asyncio
from random import Random

import pytest

from lonform.errors import Malformed, NotVerified, Refused
from lonform.lon.procedures import fetch_nv, set_offline, write_nv
from lonform.lon.procedures.files import FileEntry, open_files
from lonform.lon.procedures.files.base import Span
from lonform.lon.wire.frames import Kind
from lonform.sim.lon.application.files import StoredFile
from lonform.sim.lon.timing import Faults
from tests.lon.features.devices import (
    DIRECT,
    ROUTES,
    SEQUENTIAL,
    TEMPLATE,
    TRANSFER,
    VALUES_SIZE,
    controller,
    install,
)
from tests.lon.rig import KEY, Rig, both_stacks

pytestmark = pytest.mark.looptime
REQUEST_NV, STATUS_NV = 6, 7


class Bench:
    def __init__(self, folder, route, seed=0, key=None, **options):
        self.rig = Rig(folder, seed=seed)
        self.interface = controller(route)
        self.node = install(self.rig, self.interface, locked_with=key, **options)
        self.stored = self.node.application.parts.files.files
        self.stored[3] = StoredFile(4, bytearray(b"old"), capacity=8000)
        self.device = self.rig.connect(key=key).node("1")
        self.files = open_files(self.device, self.interface)

    def packets(self):
        return [f for f in self.rig.frames if f.apdu[:1] == b"\x3e" and f.kind is not Kind.REPLY]

    async def open_by_hand(self, request, index=3):
        value = bytes([request, 0, index]) + bytes.fromhex("03e8 017f030801 0000")
        await write_nv(self.device, REQUEST_NV, value, verify=False)

    async def status(self):
        return (await fetch_nv(self.device, STATUS_NV))[0]


@both_stacks
@pytest.mark.parametrize("route", ROUTES)
async def test_files_are_listed_read_and_patched(tmp_path, route, host_based):
    bench = Bench(tmp_path, route, host_based=host_based)
    assert await bench.files.directory() == [
        FileEntry(0, len(TEMPLATE), 2),
        FileEntry(1, VALUES_SIZE, 1),
        FileEntry(2, 1, 1),
        FileEntry(3, 3, 4),
    ]
    assert await bench.files.read(0) == TEMPLATE
    await bench.files.write_parts(1, {2: b"a" * 32, 60: b"yz"})
    assert bench.stored[1].data == bytes(2) + b"a" * 32 + bytes(26) + b"yz"
    assert await bench.files.read_parts(1, [Span(59, 3), Span(1, 2)]) == [b"\0yz", b"\0a"]


@pytest.mark.parametrize("size", [0, 1, 31, 32, 160, 191, 192, 193, 192 * 17 + 5])
async def test_a_file_of_any_size_goes_there_and_back(tmp_path, size):
    bench, data = Bench(tmp_path, SEQUENTIAL), Random(size).randbytes(size)
    await bench.files.write(3, data)
    assert bench.stored[3].data == data
    assert await bench.files.read(3) == data


async def test_a_window_is_five_unacknowledged_packets_and_a_request(tmp_path):
    bench = Bench(tmp_path, SEQUENTIAL)
    await bench.files.write(3, bytes(224))
    one_way = [
        *((Kind.UNACKNOWLEDGED, number, 34) for number in range(5)),
        (Kind.REQUEST, 0x05, 34),
        (Kind.UNACKNOWLEDGED, 0x10, 34),
        (Kind.REQUEST, 0x11, 2),
    ]
    assert [(f.kind, f.apdu[1], len(f.apdu)) for f in bench.packets()] == one_way * 2
    # Open file 3 to receive, with a 15 s time-out, for 1/127.
    assert bench.rig.carried(bytes.fromhex("01 0003 3a98 01770c0a01 00 00"))


@pytest.mark.parametrize("seed", range(6))
async def test_lost_and_repeated_packets_are_made_good(tmp_path, seed):
    bench, data = Bench(tmp_path, TRANSFER, seed), Random(seed).randbytes(1000)
    bench.rig.sim.faults = Faults(loss=0.1, duplication=0.1, reordering=0.1)
    await bench.files.write(3, data)
    await bench.files.write_parts(3, {500: b"patch"})
    assert bench.stored[3].data == data[:500] + b"patch" + data[505:]


async def test_random_access_moves_only_the_part(tmp_path):
    bench = Bench(tmp_path, TRANSFER)
    await bench.files.write_parts(1, {10: b"xy"})
    assert [frame.apdu for frame in bench.packets()] == [b"\x3e\x00xy"] * 2


async def test_a_device_that_refuses_random_access_gets_the_whole_file(tmp_path):
    bench = Bench(tmp_path, TRANSFER)
    bench.node.application.parts.transfer.has_random_access = False
    await bench.files.write_parts(1, {10: b"xy"})
    assert bench.stored[1].data == bytes(10) + b"xy" + bytes(VALUES_SIZE - 12)


async def test_an_authenticated_transfer_acknowledges_every_packet(tmp_path):
    bench = Bench(tmp_path, SEQUENTIAL, key=KEY)
    image = bench.node.image
    image.set_nv(REQUEST_NV, image.nv(REQUEST_NV)._replace(authenticated=True))
    await bench.files.write(3, bytes(100))
    assert bench.stored[3].data == bytes(100)
    assert all(frame.authenticated for frame in bench.packets())


async def test_a_file_left_open_by_a_killed_run_is_closed_first(tmp_path):
    bench = Bench(tmp_path, SEQUENTIAL)
    await bench.open_by_hand(1)
    assert await bench.status() == 4
    assert await bench.files.read(2) == b"\x04"


async def test_so_is_one_left_open_in_a_domain_that_the_device_has_left(tmp_path):
    bench = Bench(tmp_path, TRANSFER)
    route, home = bench.device.route, bench.node.tables.domains[0]
    bench.node.image.set_domain(0, home._replace(id=b"\x77"))
    bench.device.peer.use(route._replace(domain_id=b"\x77"))
    await bench.open_by_hand(6)
    bench.node.image.set_domain(0, home)
    bench.device.peer.use(route)
    assert await bench.status() == 11
    assert await bench.files.read(2) == b"\x04"


async def test_another_tools_transfer_is_left_alone(tmp_path):
    bench = Bench(tmp_path, TRANSFER)
    route = bench.device.route
    bench.device.peer.use(route._replace(manager=route.manager._replace(node=100)))
    await bench.open_by_hand(6)
    bench.device.peer.use(route)
    with pytest.raises(Refused, match="1/100 has one of its files open"):
        await bench.files.directory()
    assert await bench.status() == 11


@pytest.mark.parametrize(
    ("route", "index", "size", "error", "message"),
    [
        (SEQUENTIAL, 0, 4, Refused, "open failed"),
        (SEQUENTIAL, 3, 8001, Refused, "io error"),
        (SEQUENTIAL, 9, 1, Refused, "no file 9"),
        (DIRECT, 3, 4, Refused, "has 3 bytes, and 4 are needed"),
        (DIRECT, 2, 1, NotVerified, "does not read back"),
    ],
)
async def test_a_refused_write_says_why(tmp_path, route, index, size, error, message):
    bench = Bench(tmp_path, route)
    with pytest.raises(error, match=message):
        await bench.files.write(index, b"x" * size)
    assert await bench.files.read(0) == TEMPLATE


async def test_an_offline_node_transfers_nothing(tmp_path):
    bench = Bench(tmp_path, TRANSFER)
    await set_offline(bench.device)
    with pytest.raises(Refused, match="only while it is configured and online"):
        await bench.files.directory()


async def test_the_older_directory_has_five_byte_entries(tmp_path):
    bench = Bench(tmp_path, DIRECT)
    bench.node.application.parts.files.directory_version = 0x10
    assert await bench.files.read(2) == b"\x04"


@pytest.mark.parametrize(
    ("directory", "outcome"),
    [
        ("2003 0305 0002 a114 0a6d 0001 a419 0002 0001 ae86", [(773, 2), (2669, 1), (2, 1)]),
        ("ffff", "unknown version"),
        ("2001 0100 0001 ff80", "impossible file"),
        ("2001 0010 0001 f008", "impossible file"),
    ],
)
async def test_a_directory_is_checked_before_it_is_believed(tmp_path, directory, outcome):
    bench, memory = Bench(tmp_path, DIRECT), bytes.fromhex(directory)
    bench.node.application.read_memory = lambda at, count: memory[at - 0x6000 :][:count]
    if isinstance(outcome, list):
        assert [entry[1:] for entry in await bench.files.directory()] == outcome
    else:
        with pytest.raises(Malformed, match=outcome):
            await bench.files.directory()


async def test_the_simulated_device_drops_a_packet_out_of_turn_and_fails_a_window(tmp_path):
    bench = Bench(tmp_path, SEQUENTIAL)
    await bench.open_by_hand(1)
    assert await bench.device.ask(b"\x3e\x01" + bytes(32)) == b"\x00"
    assert await bench.device.ask(b"\x3e\x00" + bytes(32)) == b"\x01"
    await bench.device.send(b"\x3e\x11" + bytes(32))
    assert await bench.status() == 7


async def test_the_simulated_device_ignores_requests_times_out_and_closes_alone(tmp_path):
    bench = Bench(tmp_path, SEQUENTIAL)
    await bench.open_by_hand(1)
    await bench.open_by_hand(4)
    await bench.open_by_hand(2, index=1)
    assert await bench.status() == 4
    await asyncio.sleep(2)
    assert await bench.status() == 6
    await asyncio.sleep(60)
    assert await bench.status() == 0
