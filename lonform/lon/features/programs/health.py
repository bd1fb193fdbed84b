"""A Program block as a row of `lonform status`."""

from collections.abc import Iterator

from lonform.engine.plan import JsonObject
from lonform.lon.state.programs import Holding, title


def health_row(address: str, block: int, holding: Holding, live: JsonObject) -> JsonObject:
    row: JsonObject = {"address": address, "block": block}
    if not holding.is_known:
        why = holding.unreadable or "its node is not online in a declared domain"
        return row | {"state": "unknown", "detail": why}
    parts = [title(holding.name, holding.revision)]
    if holding.slots > 1:
        parts.append(f"slot {holding.slot}")
    if holding.state.is_loaded and live.get("runtime"):
        parts.append(f"runtime {live['runtime']}")
    if error := live.get("last_error"):
        parts.append(f"last error: {error_text(error)}")
    return row | {
        "state": holding.state.text,
        "detail": ", ".join(filter(None, parts)),
        "name": holding.name,
        "revision": holding.revision,
        "slot": holding.slot,
        **live,
        "lines": list(_lines(live)),
    }


def _lines(live: JsonObject) -> Iterator[str]:
    """What does not fit into the row."""
    if live.get("built"):
        yield f"built: {live['built']}"
    if live.get("source_location"):
        yield f"source: {live['source_location']}"
    if live.get("file_indexes"):
        yield f"files: {', '.join(map(str, live['file_indexes']))}"
    for entry in live.get("command_history", ()):
        yield f"command: {entry['command']} at {entry['time']}  {entry['text']}".rstrip()
    for entry in live.get("state_history", ()):
        yield f"state: {entry['state']} at {entry['time']}"
    for entry in live.get("error_history", ()):
        yield f"error: {error_text(entry)}"


def error_text(error: JsonObject) -> str:
    effect = "halts the program" if error["halts"] else "does not halt the program"
    return f"{error['error']} ({effect})" + (f" at {error['time']}" if error["time"] else "")
