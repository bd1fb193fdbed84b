"""Why the operating system failed, in a few words that can follow a colon."""

import errno
import os
import sys

# On Windows, asyncio leaves these without their words, or with the number for "Invalid argument".
_BY_KIND: dict[type[OSError], str] = {
    ConnectionRefusedError: "Connection refused",
    ConnectionResetError: "Connection reset by peer",
    ConnectionAbortedError: "Software caused connection abort",
}
_BY_NUMBER = {
    errno.ETIMEDOUT: "Connection timed out",
    errno.EHOSTUNREACH: "No route to host",
    errno.ENETUNREACH: "Network is unreachable",
}


def cause_of(error: BaseException) -> str:
    """The system's own words, without the name or address that a library wraps them in."""
    if not isinstance(error, OSError):
        return str(error) or "no answer"
    if error.errno is None and isinstance(error.__context__, OSError):
        return cause_of(error.__context__)
    if words := _BY_KIND.get(type(error)) or _BY_NUMBER.get(error.errno or 0):
        return words
    # The resolver's numbers are below zero, and Windows has numbers that strerror does not know.
    if error.errno and error.errno > 0 and sys.platform != "win32":
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"
