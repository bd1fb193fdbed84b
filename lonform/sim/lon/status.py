"""The codes that a simulated node reports in its status, and how it refuses a request."""

from enum import IntEnum

from lonform.errors import Refused


class Error(IntEnum):
    NONE = 0
    NV_LENGTH_MISMATCH = 130
    BAD_ADDRESS_TYPE = 133
    INVALID_DOMAIN = 138
    INVALID_ADDRESS_INDEX = 141
    UPDATE_ON_OUTPUT = 143
    INVALID_NV_INDEX = 147
    APPLICATION_CHECKSUM = 152
    CONFIGURATION_CHECKSUM = 153
    AUTHENTICATION_MISMATCH = 160


INDEX_ERRORS = {
    "domains": Error.INVALID_DOMAIN,
    "addresses": Error.INVALID_ADDRESS_INDEX,
    "nvs": Error.INVALID_NV_INDEX,
    "aliases": Error.INVALID_NV_INDEX,
}


class Reason(IntEnum):
    """What follows the failure code of a request with code 0x70."""

    UNSUPPORTED = 2
    NO_SUCH_INDEX = 3
    END_OF_ENUMERATION = 4
    BAD_PARAMETER = 5
    NOT_AUTHENTICATED = 7
    OTHER = 9


_REASONS = dict.fromkeys(INDEX_ERRORS.values(), Reason.NO_SUCH_INDEX) | {
    Error.BAD_ADDRESS_TYPE: Reason.OTHER,
    Error.AUTHENTICATION_MISMATCH: Reason.NOT_AUTHENTICATED,
}


class ResetCause(IntEnum):
    CLEARED = 0x00
    POWER_UP = 0x01
    SOFTWARE = 0x14


class Failure(Refused):
    """The request gets its failure code, and the node logs the error if there is one."""

    def __init__(self, error: Error = Error.NONE, reason: Reason | None = None) -> None:
        super().__init__("the simulated node refuses the request")
        self.error = error
        self.reason = reason or _REASONS.get(error, Reason.BAD_PARAMETER)


class Silence(Exception):
    """The request gets no response."""
