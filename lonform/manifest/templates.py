"""Rendering .j2 files within limits.

Jinja's sandbox keeps a template from files and code, but not from `'x' * 10**10`, and nothing can
interrupt such an operation from inside. So templates run in a process of their own, which is
watched and ended from outside in the same way on every operating system.
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from lonform.errors import Diagnostic, InvalidInput, Position, did_you_mean
from lonform.files import MEGABYTE, with_plain_line_endings
from lonform.manifest import limits
from lonform.manifest.loader import Unusable
from lonform.manifest.tree import MapNode, Node, Origin, Quoted

_WORKER = Path(__file__).with_name("template_worker.py")
_WATCH_SECONDS = 0.005
_NEEDED_TO_START_PYTHON = ("SYSTEMROOT", "PATH", "LD_LIBRARY_PATH", "PYTHONHOME")


class Renderer:
    """One process for all the templates of a manifest, which share its limits."""

    def __init__(self, first_template: Path) -> None:
        environment = {n: os.environ[n] for n in _NEEDED_TO_START_PYTHON if n in os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(_WORKER)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
            )
            # In a virtual environment on Windows, the process started is only a launcher.
            self._worker = psutil.Process(int(self._exchange(b"")))
        except (OSError, ValueError, psutil.Error):
            message = f"cannot start {sys.executable} to render this template"
            limits.refuse(message, Position(str(first_template)))
        self._exchanges = ThreadPoolExecutor(max_workers=1)

    def close(self) -> None:
        with suppress(psutil.Error):
            self._worker.kill()
        self._exchanges.shutdown()
        self._process.communicate()

    def render(self, source: str, path: Path, variables: MapNode) -> tuple[str, Origin]:
        request = {
            "source": source,
            "vars": _encoded(variables),
            "room": limits.MAX_CHARACTERS,
        }
        answer = self._ask(request, path)
        if "exceeded" in answer:
            _refuse(answer["exceeded"], path)
        if "error" in answer:
            position = Position(str(path), answer["line"])
            remedy = _remedy(answer["error"], variables)
            raise InvalidInput(Diagnostic(answer["error"], position, remedy))
        return with_plain_line_endings(answer["text"]), Origin(path, answer["lines"])

    def _ask(self, request: dict[str, Any], path: Path) -> Any:
        pending = self._exchanges.submit(self._exchange, json.dumps(request).encode() + b"\n")
        try:
            while True:
                with suppress(TimeoutError):
                    return json.loads(pending.result(_WATCH_SECONDS))
                self._check_limits(path)
        except (OSError, ValueError, psutil.Error):
            limits.refuse("the process that renders templates ended early", Position(str(path)))

    def _exchange(self, request: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(request)
        self._process.stdin.flush()
        return self._process.stdout.readline()

    def _check_limits(self, path: Path) -> None:
        if self._worker.memory_info().rss > limits.MAX_TEMPLATE_MEMORY:
            _refuse("memory", path)
        # Processor time, so that a busy machine does not fail a sound template.
        times = self._worker.cpu_times()
        if times.user + times.system > limits.MAX_TEMPLATE_SECONDS:
            _refuse("time", path)


def _refuse(exceeded: str, path: Path) -> NoReturn:
    limit = {
        "output": f"{limits.MAX_CHARACTERS / MEGABYTE:g} MB of output",
        "memory": f"{limits.MAX_TEMPLATE_MEMORY / MEGABYTE:g} MB of memory",
        "time": f"{limits.MAX_TEMPLATE_SECONDS:g} s of run time",
    }[exceeded]
    message = f"the template goes past the limit of {limit}"
    limits.refuse(message, Position(str(path)), "Look for a loop or a value that runs away.")


def _remedy(error: str, variables: MapNode) -> str:
    if error == "'rows' is undefined":
        return "List the schedules under lon.nodes_from, here or in a file that is loaded earlier."
    if undefined := re.fullmatch(r"'(\w+)' is undefined", error):
        return did_you_mean(undefined[1], variables) or "Define it, as plain YAML, under 'vars'."
    return "List them under 'include'." if error.endswith("other files") else ""


def _encoded(node: Node) -> Any:
    if isinstance(node, dict):
        return {key: _encoded(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_encoded(item) for item in node]
    if node is None:
        return None
    if isinstance(node, Unusable):
        return f"u{node}"
    return ("q" if isinstance(node, Quoted) else "p") + node
