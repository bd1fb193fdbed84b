"""Ctrl-C, and the SIGTERM with which a CI job is cancelled."""

import asyncio
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def on_interrupt(callback: Callable[[], object]) -> Iterator[None]:
    """Calls back in the running loop. The loop's own signal handlers do not exist on Windows."""
    loop = asyncio.get_running_loop()
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(callback))
        for number in ((signal.SIGINT, signal.SIGTERM) if is_main else ())
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
