"""The live read of a node's Program blocks."""

from collections.abc import Callable

from lonform.engine.plan import JsonObject
from lonform.errors import Malformed, NotVerified, Refused
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import (
    NO_ERROR,
    STAMP_LENGTH,
    Command,
    Revision,
    Scpt,
    State,
    Status,
    decode_text,
    duration_text,
    error_name,
    halts,
    stamp_text,
)
from lonform.lon.features.programs.blocks import program_blocks
from lonform.lon.features.programs.control import COMMAND_SECONDS, Control
from lonform.lon.features.programs.storage import Storage
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.store import PropertyStore, runs_within_reach
from lonform.lon.procedures.device import Device
from lonform.lon.state.observed import ObservedNode
from lonform.lon.state.programs import Holding

_NUMBERS = {
    "major_version": Scpt.MAJOR_VERSION,
    "minor_version": Scpt.MINOR_VERSION,
    "applies_to_block": Scpt.BLOCK_INDEX,
}


def _command(entry: bytes) -> JsonObject:
    name = Command(entry[0]).text if entry[0] in set(Command) else f"request {entry[0]}"
    return {"command": name, "text": decode_text(entry[1:])}


def _state(entry: bytes) -> JsonObject:
    return {"state": State(entry[0]).text}


def _error(entry: bytes) -> JsonObject:
    return {"error": error_name(entry[0]), "code": entry[0], "halts": halts(entry[0])}


_HISTORIES: dict[str, tuple[Scpt, Callable[[bytes], JsonObject]]] = {
    "command_history": (Scpt.COMMAND_HISTORY, _command),
    "state_history": (Scpt.STATE_HISTORY, _state),
    "error_history": (Scpt.ERROR_HISTORY, _error),
}


async def read_blocks(device: Device, interface: Interface, found: ObservedNode) -> JsonObject:
    """One block that cannot be read does not make its node unknown."""
    holdings, live = {}, {}
    store = None
    for block in program_blocks(interface):
        key = str(block.index)
        try:
            control = Control(device, interface, block)
            if not runs_within_reach(device, found):
                state = (await control.status()).state
                holdings[key] = Holding(state=state, out_of_reach=True).dump()
                continue
            store = store or await PropertyStore.open(device, interface)
            status = await control.settled(COMMAND_SECONDS)
            storage = await Storage.open(control, store)
            holdings[key] = (await storage.holding(status)).dump()
            live[key] = status_facts(status) | await _details(storage)
        except (Malformed, NotVerified, Refused) as error:
            holdings[key] = Holding(unreadable=str(error)).dump()
    # With the template, a simulated copy of the device can hold the same program.
    template = Record(store.layout).as_json() if store and store.layout else {}
    return {"programs": holdings, "live": {"programs": live}} | template if holdings else {}


def status_facts(status: Status) -> JsonObject:
    last_error = _error(bytes([status.error])) | {"time": stamp_text(status.error_stamp)}
    return {
        "runtime": None if status.runtime is None else duration_text(status.runtime),
        "last_error": None if status.error == NO_ERROR else last_error,
    }


async def _details(storage: Storage) -> JsonObject:
    histories = [scpt for scpt, _ in _HISTORIES.values()]
    values = await storage.read(Scpt.REVISION, Scpt.SOURCE_LOCATION, *_NUMBERS.values(), *histories)
    details: JsonObject = {"file_indexes": storage.file_indexes}
    if Scpt.REVISION in values:
        details["built"] = stamp_text(Revision.decode(values[Scpt.REVISION]).stamp)
    if Scpt.SOURCE_LOCATION in values:
        details["source_location"] = decode_text(values[Scpt.SOURCE_LOCATION])
    details |= {key: int.from_bytes(values[s]) for key, s in _NUMBERS.items() if s in values}
    for key, (scpt, describe) in _HISTORIES.items():
        if (prop := storage.find(scpt)) and prop.length > STAMP_LENGTH:
            details[key] = history(values[scpt], prop.length, describe)
    return details


def history(data: bytes, length: int, describe: Callable[[bytes], JsonObject]) -> list[JsonObject]:
    """Oldest first. The buffer is circular and has no pointer: it wraps where time goes back."""
    entries = [data[at : at + length] for at in range(0, len(data), length)]
    used = [entry for entry in entries if stamp_text(entry[:STAMP_LENGTH])]
    stamps = [entry[:STAMP_LENGTH] for entry in used]
    if len(used) == len(entries):
        start = next((i for i in range(1, len(used)) if stamps[i] < stamps[i - 1]), 0)
        used = used[start:] + used[:start]
    return [{"time": stamp_text(e[:STAMP_LENGTH])} | describe(e[STAMP_LENGTH:]) for e in used]
