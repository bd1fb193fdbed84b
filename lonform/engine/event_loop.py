"""The event loop for real sockets and ports: a selector loop, on Windows too.

Windows fails a UDP socket's next receive once a datagram has met a closed port. Its default loop,
the proactor, then never reads that socket again. A selector loop reports the error and reads on.

On Windows that loop cannot start a process, watch a serial port or hold more than 512 sockets.
lonform starts its one process outside the loop, and serves serial ports with threads.
"""

import asyncio
import logging
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")

_log = logging.getLogger(__name__)

_SIGNAL_SECONDS = 0.1


def socket_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.SelectorEventLoop()
    if sys.platform == "win32":
        _keep_waking(loop)
    return loop


def run_in_new_loop(
    work: Coroutine[Any, Any, Result],
    new_loop: Callable[[], asyncio.AbstractEventLoop] = socket_loop,
) -> Result:
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.get_loop().set_exception_handler(_log_and_report)
        return runner.run(work)


def _keep_waking(loop: asyncio.AbstractEventLoop) -> None:
    """Ctrl-C does not end a `select` on Windows, and is only noticed after it."""
    loop.call_later(_SIGNAL_SECONDS, _keep_waking, loop)


def _log_and_report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # The loop's own message quotes the callback's arguments, which may be a frame with a key.
    _log.error("an unexpected error in a callback or task", exc_info=context.get("exception"))
    loop.default_exception_handler(context)
