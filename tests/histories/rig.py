"""Runs the command in this process on one folder's simulated devices, and watches every write."""

import json
import shutil
import traceback
from asyncio import CancelledError, all_tasks
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from tempfile import mkdtemp
from unittest.mock import patch

from click.testing import CliRunner

from lonform.cli.main import cli
from lonform.errors import Unreachable
from lonform.lon.wire.authentication import compute_reply
from lonform.lon.wire.dynamic_nvs import DefineNv
from lonform.lon.wire.frames import decode_frame
from lonform.lon.wire.management import UpdateKey
from lonform.manifest.writer import to_yaml
from lonform.sim.lon.node import Node
from lonform.sim.lon.simulation import LonSimulation
from tests.histories import catalogue, sight
from tests.histories.design import Edge
from tests.histories.sight import Sight

BACKUPS = Path(".lonform/site/simulated/backups")
# Management messages that change nothing: the queries, Read Memory and NV Fetch.
_QUERIES = {bytes([code]) for code in b"\x51\x61\x67\x68\x6a\x6d\x72\x73"}
_decode_frame = lru_cache(maxsize=20_000)(decode_frame)
_compute_reply = lru_cache(maxsize=20_000)(compute_reply)


@cache
def has_option(command, option):
    return option in CliRunner().invoke(cli, [command, "--help"]).stdout


@dataclass
class Run:
    """One command, and all that was seen of it."""

    before: Sight
    after: Sight | None = None
    code: int | None = None  # None if it was killed or crashed
    out: str = ""
    err: str = ""
    crash: str = ""
    was_killed: bool = False
    backups: list[Path] = field(default_factory=list)
    messages: int = 0  # that lonform sent
    writes: list[tuple[str, int]] = field(default_factory=list)  # the device, and which message
    edges: dict[Edge, str] = field(default_factory=dict)  # each with the write that first gave it
    mistyped: dict[Edge, str] = field(default_factory=dict)
    tags: dict[tuple[str, str], str] = field(default_factory=dict)  # as `edges`, for messages
    harmful: list[tuple[str, str]] = field(default_factory=list)  # each kind of write, and when

    @property
    def document(self):
        """None if it ended before it had a result."""
        return json.loads(self.out) if self.out.startswith("{") else None

    @property
    def written(self):
        """A file transfer is no write message, and shows only in what the device holds."""
        changed = set()
        for each, now in self.after.devices.items():
            was = self.before.devices[each]
            if was.is_loading and now.program:  # it finishes by itself what a killed command began
                was = replace(was, program=was.program._replace(revision=now.program.revision))
            if now != was:
                changed.add(each)
        return changed | {device for device, _ in self.writes}


class Rig:
    def __init__(self, folder):
        self.folder, self.sight = folder, Sight()
        self.sabotage = None  # gets the network at the start of the next command
        self._last = None  # the system and the memory of the latest simulation
        (folder / ".lonform").mkdir()
        for name, text in catalogue.files().items():
            (folder / name).write_text(text)

    def write(self, name, manifest):
        (self.folder / name).write_text(to_yaml(manifest))

    def run(self, words, environment=None, dies_after=None):
        """With `dies_after`, that many messages leave lonform, and none that would clean up."""
        run, known = Run(self.sight), self._backups()
        watch = _Watch(run, dies_after, self.sabotage)
        self.sabotage = None
        with chdir(self.folder), _building(watch.attach), _shortcuts():
            try:
                result = CliRunner().invoke(cli, words, env=environment, catch_exceptions=False)
                run.code, run.out, run.err = result.exit_code, result.stdout, result.stderr
            except (Exception, CancelledError):
                run.crash = traceback.format_exc()
        if run.was_killed:
            run.code, run.out, run.err, run.crash = None, "", "", ""
        run.after, run.backups = run.before, sorted(self._backups() - known)
        if watch.simulation:
            self._last = watch.system, watch.simulation.dump()
            run.after = replace(run.before, devices=sight.devices_of(watch.simulation.network))
            if run.written:
                run.after = sight.look(self._copy)
        self.sight = run.after
        return run

    def deliveries_now(self):
        """Without what is unplugged or offline."""
        configured = [device for device in self.sight.devices.values() if device.is_configured]
        if all(device.is_plugged and device.is_online for device in configured):
            return self.sight.sent
        return sight.send_markers(self._copy())

    @contextmanager
    def rehearsing(self):
        """Afterwards the devices and the backups are as before."""
        state, copy = self.folder / ".lonform", Path(mkdtemp(dir=self.folder)) / "before"
        seen = self.sight, self._last
        shutil.copytree(state, copy)
        yield
        shutil.rmtree(state)
        copy.rename(state)
        copy.parent.rmdir()
        self.sight, self._last = seen

    def _copy(self):
        return LonSimulation(*self._last).network

    def _backups(self):
        return {BACKUPS / path.name for path in (self.folder / BACKUPS).glob("*")}


@contextmanager
def _shortcuts():
    """Spares the disk, and works out only once the frames and replies that come again and again."""
    with (
        patch("os.fsync"),
        patch("lonform.lon.transport.client.decode_frame", _decode_frame),
        patch("lonform.sim.lon.channel.decode_frame", _decode_frame),
        patch("lonform.lon.transport.client.compute_reply", _compute_reply),
        patch("lonform.sim.lon.long_keys.compute_reply", _compute_reply),
    ):
        yield


@contextmanager
def _building(hook):
    build = LonSimulation.__init__

    def built(simulation, system, *arguments, **options):
        build(simulation, system, *arguments, **options)
        hook(simulation, system)

    with patch.object(LonSimulation, "__init__", built):
        yield


class _Watch:
    def __init__(self, run, dies_after, sabotage):
        self.simulation = self.system = None
        self._run, self._dies_after, self._sabotage = run, dies_after, sabotage
        self._edges, self._mismatched = run.before.probed, set()
        self._moment = "at the start"

    def attach(self, simulation, system):
        network = self._network = simulation.network
        if not self.simulation:
            self._run.before = replace(self._run.before, devices=sight.devices_of(network))
        self.simulation, self.system = simulation, system
        nodes = network.nodes.values()
        self._types = {n: None for n in nodes if sight.program_of(n) or sight.may_be_retyped(n)}
        if self._sabotage:
            self._sabotage(network)
        self._slots = {node: sight.slots_of(node) for node in nodes}
        network.on_write.append(self._on_write)
        network.on_frame.append(self._on_frame)

    def _on_write(self, node, message):
        run = self._run
        run.writes.append((sight.id_of(node), run.messages))
        self._moment = f"after write {len(run.writes)}, {type(message).__name__} to {node.name}"
        self._edges = sight.probed(self._network)
        for edge in self._edges:
            run.edges.setdefault(edge, self._moment)
        for pair in sight.probed_tags(self._network):
            run.tags.setdefault(pair, self._moment)
        self._mismatched = sight.of_different_types(self._network, self._edges)
        self._note_mistyped()
        self._note_harm(node, message)

    def _note_harm(self, node, message):
        """A real device reports success for both of these."""
        if isinstance(message, UpdateKey) and node.long_key(message.index):
            self._run.harmful.append(("classic Update Key to a long key", self._moment))
        if isinstance(message, DefineNv) and message.index in self._slots[node]:
            self._run.harmful.append(("defined over a slot in use", self._moment))
        self._slots[node] = sight.slots_of(node)

    def _on_frame(self, frame, sender):
        if isinstance(sender, Node):
            if sender in self._types:
                self._follow_types([sender])
            self._note_mistyped()
        elif self._run.messages == self._dies_after:
            self._run.was_killed = True
            for task in all_tasks():
                task.cancel()
            raise Unreachable("killed")
        else:
            self._run.messages += 1
            if frame.apdu[:1] not in _QUERIES:
                self._follow_types(self._types)
                self._note_mistyped()

    def _follow_types(self, nodes):
        """A program starts, and NVs change their types, with no write message.

        So a node is looked at when it speaks, and all are before a message that may change one.
        """
        has_changed = False
        for node in nodes:
            now = sight.program_of(node), sight.types_in_effect(node)
            if now != self._types[node]:
                self._types[node], has_changed = now, True
        if has_changed:
            self._mismatched = sight.of_different_types(self._network, self._edges)

    def _note_mistyped(self):
        for edge in sight.running(self._network, self._mismatched) if self._mismatched else ():
            self._run.mistyped.setdefault(edge, self._moment)
