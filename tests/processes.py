"""The command as a real process, and sites that it can serve beside other tests."""

import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
COMMAND = (sys.executable, "-m", "lonform")

_ENDPOINT = re.compile(r"(?<=127\.0\.0\.1:)[0-9]+")


def with_free_ports(folder):
    """Moves every loopback endpoint in the folder's manifests to a free port."""
    with ExitStack() as held:
        ports = {}

        def moved(match):
            if match[0] not in ports:
                ports[match[0]] = _free_port(held)
            return str(ports[match[0]])

        for path in folder.rglob("*.yaml*"):
            path.write_text(_ENDPOINT.sub(moved, path.read_text("utf-8")), "utf-8")


def _free_port(held):
    while True:
        stream = held.enter_context(socket.create_server(("127.0.0.1", 0)))
        datagrams = held.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        try:
            datagrams.bind(stream.getsockname())
        except OSError:
            continue
        return stream.getsockname()[1]


def start(*words, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, words)], encoding="utf-8", **pipes | options)


@contextmanager
def serving(manifest="site.yaml"):
    """`lonform sim serve`, from when it is ready. Yields what it announced."""
    with start("sim", "serve", manifest) as server:
        try:
            lines = []
            while not (line := server.stdout.readline()).startswith("Ready"):
                assert line, server.stderr.read()
                lines.append(line)
            yield lines
        finally:
            server.terminate()
            _, errors = server.communicate(timeout=30)
        assert "Traceback" not in errors, errors


def edit(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")
