"""Carries out the planner's steps on a node. Each procedure reads back what it wrote."""

from collections.abc import Awaitable, Callable

from lonform.engine.plan import JsonObject
from lonform.errors import NotVerified
from lonform.lon import procedures
from lonform.lon.procedures.device import Device
from lonform.lon.wire.tables import (
    NodeState,
    decode_address,
    decode_alias,
    decode_domain,
    decode_nv,
)


async def _write_domain(device: Device, data: JsonObject) -> None:
    if data["entry"] is None:
        await procedures.leave_domain(device, data["index"])
    elif entry := decode_domain(bytes.fromhex(data["entry"])):
        await procedures.update_domain(device, data["index"], entry)


async def _write_address(device: Device, data: JsonObject) -> None:
    entry = decode_address(bytes.fromhex(data["entry"]))
    await procedures.update_address(device, data["index"], entry)


async def _write_nv(device: Device, data: JsonObject) -> None:
    entry, extended = decode_nv(bytes.fromhex(data["entry"])), "extended" in data
    if extended:
        entry = entry._replace(address=data["address"])
    await procedures.update_nv(device, data["index"], entry, wide_address_index=extended)


async def _write_alias(device: Device, data: JsonObject) -> None:
    entry = decode_alias(bytes.fromhex(data["entry"])) if data["entry"] else None
    extended = "extended" in data
    if entry and extended:
        entry = entry._replace(nv=entry.nv._replace(address=data["address"]))
    await procedures.update_alias(
        device, data["index"], entry, nv_count=data["nv_count"], wide_address_index=extended
    )


async def _confirm(device: Device, data: JsonObject) -> None:
    """Some stacks store a write a second after confirming it, and lose everything until then."""
    await procedures.wait_until_stored(device)
    status = await procedures.query_status(device)
    expected = NodeState[data["state"].upper()]
    if status.state is not expected or (data["online"] and not status.online):
        found = "soft offline" if status.state is expected else status.state.name.lower()
        raise NotVerified(
            f"it has not kept its configuration: it is {found.replace('_', ' ')} again",
            "Check its power supply, then apply again.",
        )


ACTIONS: dict[str, Callable[[Device, JsonObject], Awaitable[object]]] = {
    "offline": lambda device, _: procedures.set_offline(device),
    "stay_offline": lambda device, _: procedures.set_offline(device),
    "online": lambda device, _: procedures.set_online(device),
    "checksum": lambda device, _: procedures.recalculate_checksum(device),
    "reset": lambda device, _: procedures.reset(device),
    "confirm": _confirm,
    "set_state": lambda device, data: procedures.set_state(
        device, NodeState[data["state"].upper()]
    ),
    "write_domain": _write_domain,
    "write_address": _write_address,
    "write_nv": _write_nv,
    "write_alias": _write_alias,
    "write_location": lambda device, data: procedures.set_location(
        device, bytes.fromhex(data["location"])
    ),
    "write_timer": lambda device, data: procedures.set_non_group_timer(device, data["code"]),
    "write_priority": lambda device, data: procedures.set_priority_slot(device, data["slot"]),
    "write_authentication": lambda device, data: procedures.set_authentication(device, data["on"]),
}
