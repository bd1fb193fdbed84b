"""The values of network variables, by index."""

import asyncio

from lonform.errors import NotVerified, Refused
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.tables import query_nv
from lonform.lon.wire.application import NvUpdate
from lonform.lon.wire.ecs import UpdateNvByIndex
from lonform.lon.wire.ecs_entries import is_enumerated
from lonform.lon.wire.management import NvFetch

_PAUSES = (0, 0.1, 0.5)  # before each reading back: a host's application may be slow to store it


async def fetch_nv(device: Device, index: int) -> bytes:
    return await device.call(NvFetch(index))


async def write_nv(device: Device, index: int, value: bytes, *, verify: bool = True) -> None:
    """Sends one update to an input, as a bound output would.

    On a locked node, a bound input gets it by index: it may take updates from one source only, and
    share its selector with others.
    """
    entry = await query_nv(device, index)
    if entry.output:
        raise Refused(f"NV {index} is an output, which only its own application can set")
    if device.facts.ecs_locked and is_enumerated(entry):
        needs_key = entry.authenticated or device.access.key is not None
        await device.send(UpdateNvByIndex(index, value).encode(), authenticated=needs_key)
    else:
        update = NvUpdate(entry.selector, value).encode()
        await device.send(update, authenticated=entry.authenticated)
    device.peer.written_at = asyncio.get_running_loop().time()
    if not verify:
        return
    for pause in _PAUSES:
        await asyncio.sleep(pause)
        if await fetch_nv(device, index) == value:
            return
    raise NotVerified(f"NV {index} does not read back as written")
