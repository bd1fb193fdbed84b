"""The codes that a simulated node reports in its status, and how it refuses a request."""

from enum import IntEnum

from lonform.errors import Refused


class Error(IntEnum):
    NONE = 0
    NV_LENGTH_MISMATCH = 130
    INVALID_DOMAIN = 138
    INVALID_ADDRESS_INDEX = 141
    UPDATE_ON_OUTPUT = 143
    INVALID_NV_INDEX = 147
    APPLICATION_CHECKSUM = 152
    CONFIGURATION_CHECKSUM = 153
    AUTHENTICATION_MISMATCH = 160


class ResetCause(IntEnum):
    CLEARED = 0x00
    POWER_UP = 0x01
    SOFTWARE = 0x14


class Failure(Refused):
    """The request gets its failure code, and the node logs the error if there is one."""

    def __init__(self, error: Error = Error.NONE) -> None:
        super().__init__("the simulated node refuses the request")
        self.error = error


class Silence(Exception):
    """The request gets no response."""
