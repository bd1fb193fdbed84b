"""A simulated node object: it takes requests for the blocks, and reports their status."""

from collections.abc import Callable

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import Interface
from lonform.sim.lon.application.self_documentation import (
    NODE_OBJECT,
    functional_blocks,
    node_object_nv,
)
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.plugin import Application

_NORMAL, _DISABLE, _UPDATE_STATUS, _REPORT_MASK, _ENABLE = 0, 1, 2, 5, 7
_INVALID_ID, _INVALID_REQUEST, _DISABLED = 0x80, 0x40, 0x20
_IS_MASK = 0x10


class NodeObject(Application):
    def __init__(self, interface: Interface) -> None:
        # For the requests that only that block knows. Each says whether the request was valid.
        self.handlers: dict[int, Callable[[int], bool]] = {}
        self.disabled: set[int] = set()
        self._blocks = functional_blocks(interface)
        self._request_nv = node_object_nv(interface, 92, output=False)
        self._status_nv = node_object_nv(interface, 93, output=True)

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        if index != self._request_nv or self._status_nv is None or len(value) != 3:
            return
        block, code = int.from_bytes(value[:2]), value[2]
        if block >= len(self._blocks):
            flags = [_INVALID_ID, 0, 0]
        elif code == _REPORT_MASK:
            flags = [_DISABLED, 0, _IS_MASK]
        else:
            refusal = 0 if self._carry_out(block, code) else _INVALID_REQUEST
            flags = [refusal | _DISABLED * (block in self.disabled), 0, 0]
        self.node.set_value(self._status_nv, value[:2] + bytes([*flags, 0]))

    def _carry_out(self, block: int, code: int) -> bool:
        is_for_all = self._blocks[block].profile == NODE_OBJECT
        addressed = set(range(len(self._blocks))) if is_for_all else {block}
        if code == _DISABLE:
            self.disabled |= addressed
        elif code in (_NORMAL, _ENABLE):
            self.disabled -= addressed
        elif code != _UPDATE_STATUS:
            return block in self.handlers and self.handlers[block](code)
        return True

    def dump(self) -> JsonObject:
        return {"disabled": sorted(self.disabled)} if self.disabled else {}

    def load(self, state: JsonObject) -> None:
        self.disabled.clear()
        self.disabled.update(map(int, state.get("disabled", ())))
