"""Opening a serial port, or a port server's URL, with every failure as our own error."""

import asyncio
from typing import Any

import serial

from lonform.errors import Unreachable


async def open_port(name: str, **settings: Any) -> serial.SerialBase:
    """`settings` are pyserial's. No other program can use the port while it is open."""
    try:
        return await asyncio.to_thread(_open, name, settings)
    except Exception as error:  # pyserial lets termios and URL errors through as they are
        raise Unreachable(f"cannot open {name}: {cause_of(error)}") from None


def cause_of(error: BaseException) -> str:
    """pyserial wraps the system's error in a sentence that repeats the port's name."""
    inner = error.__context__ if isinstance(error.__context__, OSError) else error
    if isinstance(inner, BlockingIOError):
        return "another program is using it"
    return getattr(inner, "strerror", None) or str(inner)


def _open(name: str, settings: dict[str, Any]) -> serial.SerialBase:
    port = serial.serial_for_url(name, exclusive=True, do_not_open=True, **settings)
    if "://" in name:
        # Opening discards input until there is none, which a peer can put off for ever.
        port.reset_input_buffer = lambda: None  # type: ignore[method-assign]
    port.open()
    return port
