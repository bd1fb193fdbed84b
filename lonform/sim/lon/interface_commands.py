"""The requests with code 0x70 that are about a host's interface, and not about its tables."""

from enum import IntEnum

from lonform.sim.lon import nv_information, self_identification
from lonform.sim.lon.commands import padded_part
from lonform.sim.lon.dynamic_nvs import DynamicNvs
from lonform.sim.lon.node import Node
from lonform.sim.lon.nv_information import GARBAGE, Part
from lonform.sim.lon.status import Failure


class InterfaceCommand(IntEnum):
    DEFINE = 2
    REMOVE = 3
    QUERY_NV = 4
    QUERY_NODE = 5
    CHANGE = 6
    QUERY_CAPABILITIES = 7
    UPDATE_VALUE = 8


def describe(node: Node, dynamic_nvs: DynamicNvs, command: int, data: bytes) -> bytes:
    """The data of the response to a query."""
    interface = node.interface
    match command, len(data):
        case InterfaceCommand.QUERY_CAPABILITIES, 3:
            before = b"" if node.si_version == 2 else self_identification.host_trailer(interface)
            record = before + self_identification.capability_record(interface)
            return padded_part(record, int.from_bytes(data[:2]), data[2], GARBAGE)
        case InterfaceCommand.QUERY_NODE, 4 if data[0] == Part.TEXT:
            offset = int.from_bytes(data[1:3])
            return nv_information.text_part(interface.documentation, offset, data[3])
        case InterfaceCommand.QUERY_NV, length if length >= 3:
            index = int.from_bytes(data[1:3])
            if index >= dynamic_nvs.slots.start:
                return nv_information.answer(data, dynamic_nvs.defined.get(index), is_dynamic=True)
            static = nv_information.definition_of(interface.nvs, index)
            static.length = len(node.values[index])
            return nv_information.answer(data, static, is_dynamic=False)
    raise Failure
