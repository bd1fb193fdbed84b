"""Why the operating system failed, in a few words that can follow a colon."""

import os
import sys


def cause_of(error: BaseException) -> str:
    """The system's own words, without the name or address that a library wraps them in."""
    if not isinstance(error, OSError):
        return str(error) or "no answer"
    if error.errno is None and isinstance(error.__context__, OSError):
        return cause_of(error.__context__)
    # The resolver's numbers are below zero, and Windows has numbers that strerror does not know.
    if error.errno and error.errno > 0 and sys.platform != "win32":
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"
