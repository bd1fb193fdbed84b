"""`--log FILE`."""

import hashlib
import logging
import platform
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from lonform import __version__
from lonform.cli.main import cli
from lonform.lon.session import LonSession
from lonform.lon.wire.authentication import key_increment
from lonform.lon.wire.frames import Kind
from lonform.manifest.writer import to_yaml
from tests.safety.manifests import KEYED, manifest

KEY, NEW_KEY, PASSWORD, URL_PASSWORD = "A1B2C3D4E5F6", "9F8E7D6C5B4A", "pelican-77", "walrus-88"
APPLY = ("apply", "--simulate", "--yes")
RECORD = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} (DEBUG|INFO |ERROR) [\w.]+: ")


def declare(**sections):
    Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "demo"} | sections), "utf-8")


def log():
    return Path("run.log").read_text("utf-8")


def spellings(secret):
    """In lower case, as text or as bytes, and hashed."""
    forms = [secret.hex(), secret.hex(" "), secret.hex(":"), repr(secret)[2:-1]]
    forms += [str(int.from_bytes(secret)), ", ".join(map(str, secret))]
    for data in (secret, secret.hex().encode(), secret.hex().upper().encode()):
        forms += [hashlib.new(name, data).hexdigest()[:8] for name in ("md5", "sha1", "sha256")]
    return [form.lower() for form in forms]


@pytest.fixture
def lamp(lonform, monkeypatch):
    monkeypatch.setenv("SITE_KEY", KEY)
    declare(**manifest("lamp1", domain=KEYED, lamp1={"authenticate": True}))


def test_a_key_is_set_and_rotated_and_leaves_no_trace(
    lonform, lamp, behind_the_scenes, monkeypatch
):
    frames = []
    behind_the_scenes(lambda net: net.on_frame.append(lambda frame, _from: frames.append(frame)))
    lonform(*APPLY, "--log", "run.log")
    monkeypatch.setenv("OLD_KEY", KEY)
    monkeypatch.setenv("SITE_KEY", NEW_KEY)
    rotated = KEYED | {"previous_key": {"env": "OLD_KEY"}}
    declare(**manifest("lamp1", domain=rotated, lamp1={"authenticate": True}))
    lonform("--log", "run.log", *APPLY)

    old, new = bytes.fromhex(KEY), bytes.fromhex(NEW_KEY)
    proofs = [frame.apdu[:8] for frame in frames if frame.kind in (Kind.CHALLENGE, Kind.REPLY)]
    assert proofs
    for secret in (old, key_increment(old, new)):
        assert any(secret in frame.apdu for frame in frames)
    text = log()
    for said in ("Update Domain index=0", "Update Key index=0", "heard challenge", "sent  reply"):
        assert said in text
    assert text.count(" sent  ") + text.count(" heard ") == len(frames)
    secrets = [old, new, key_increment(old, new), *proofs]
    text = text.lower()
    assert not [form for secret in secrets for form in spellings(secret) if form in text]


def test_a_login_leaves_no_password(lonform, monkeypatch):
    monkeypatch.setenv("PASSWORD", PASSWORD)
    monkeypatch.setenv("URL_PASSWORD", URL_PASSWORD)
    master = {
        "system": 1,
        "address": "192.0.2.11",
        "console": "telnet://127.0.0.1:2301",
        "login": {"user": "installer", "password": {"env": "PASSWORD"}},
        "urls": [
            {"host": "192.0.2.12", "login": {"user": "peer", "password": {"env": "URL_PASSWORD"}}}
        ],
    }
    declare(netlinx={"masters": {"lobby": master}})
    lonform(*APPLY, "--log", "run.log")
    text = log().lower()
    for typed in ("installer", "peer", "show device", r"\*\*\*"):
        assert re.search(f"sent +'?{typed}", text)
    assert re.search("heard .*netlinx", text)
    for password in (PASSWORD, URL_PASSWORD):
        assert not [form for form in spellings(password.encode()) if form in text]


def test_a_log_tells_the_run_from_its_versions_to_its_exit_code(lonform, office):
    lonform(*APPLY, "--target", "lon.node.lamp-1", "--target", "linet", "--log", "run.log")
    title, versions, command, *rest = log().splitlines()
    assert title == "# lonform log"
    for fact in (__version__, platform.python_version(), platform.platform()):
        assert fact in versions
    assert command.endswith("--target linet --log run.log")
    assert all(map(RECORD.match, rest))
    assert rest[-1].endswith("exit code 0")
    for said in (
        "create lon.node.lamp-1",
        "guards: ",
        "step lon.node.lamp-1/1 begins: go offline",
        "no answer to #",
        "sent  'PUT'",
        "heard 'v 2'",
        "heard by group: types {1: ",
    ):
        assert said in log()


def test_every_command_has_the_option(lonform):
    def commands(command):
        yield command
        context = click.Context(command)
        for name in command.list_commands(context) if isinstance(command, click.Group) else ():
            yield from commands(command.get_command(context, name))

    for command in [*commands(cli), *commands(cli)]:
        assert [p.opts for p in command.params].count(["--log"]) == 1
    lonform("nv", "--log", "run.log", "get", "lamp", expect=1)
    lonform("plan", "--format", "sonnet", "--log", "run.log", expect=1)
    assert "told: site.yaml: error: there is no such file" in log()
    assert "exit code 1: Invalid value for '--format'" in log()
    assert "only once" in lonform("--log", "run.log", "plan", "--log", "b.log", expect=1).err


def test_an_unexpected_error_is_logged_with_its_traceback_and_without_secrets(
    lonform, lamp, monkeypatch
):
    async def fail(*_arguments):
        key = bytes.fromhex(KEY)
        raise RuntimeError(f"oops {KEY} {key.hex(' ')} {key!r}\n2026-01-01 00:00:00.000 INFO  x: y")

    for method, reaches_the_user in (("run", False), ("read", True)):
        monkeypatch.setattr(LonSession, method, fail)
        if reaches_the_user:
            with pytest.raises(RuntimeError):
                lonform(*APPLY, "--log", "run.log")
        else:
            lonform(*APPLY, "--log", "run.log", expect=1)
    assert log().count("    | Traceback (most recent call last):") == 2
    assert log().count("    | RuntimeError: oops *** *** b'***'\n") == 2
    assert not [form for form in spellings(bytes.fromhex(KEY)) if form in log().lower()]
    assert "\n2026-01-01" not in log()


def test_no_text_can_forge_a_line(lonform, lamp, behind_the_scenes, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lonform"), "propagate", False)  # pytest would choke
    text = "a\nb\rc\x1b[2Kd\x85e\u2028f\udc80 socket://user:hunter2@host"
    behind_the_scenes(lambda _: logging.getLogger("lonform.device").info("it said %s", text))
    lonform("plan", "--simulate", "--log", "run.log")
    assert r"it said a\nb\rc\x1b[2Kd\x85e\u2028f\udc80 socket://user:***@host" in log()
    assert all(map(RECORD.match, log().splitlines()[1:]))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--log", "missing/run.log"], "cannot write the log missing"),
        (["--log", "."], "cannot write the log ."),
        (["--log", "site.yaml"], "site.yaml exists, and is not a log"),
        (["--log", "run.log", "--pcap", "run.log"], "run.log is the log that is being written"),
    ],
)
def test_a_log_that_cannot_be_written_stops_the_run_before_it_starts(lonform, lamp, words, said):
    before = Path("site.yaml").read_bytes()
    assert said in lonform(*APPLY, *words, expect=1).err
    assert Path("site.yaml").read_bytes() == before
    assert not Path(".lonform").exists()


def test_a_disk_that_fills_up_does_not_stop_an_apply(lonform, lamp, behind_the_scenes, monkeypatch):
    def full(_handler):
        raise OSError(28, "No space left on device")

    behind_the_scenes(lambda _: monkeypatch.setattr(logging.FileHandler, "flush", full))
    result = lonform(*APPLY, "--log", "run.log")
    assert "Applied" in result.out
    assert result.err == "warning: the log run.log is not complete: No space left on device\n"


def test_logging_is_off_again_afterwards(lonform, lamp):
    lonform("validate", "--log", "run.log")
    logged = log()
    lonform("plan", "--simulate")
    assert log() == logged
    assert not logging.getLogger("lonform").isEnabledFor(logging.INFO)


def test_the_library_prints_no_record():
    program = "import logging, lonform.api; logging.getLogger('lonform.engine').error('no')"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert done.stderr == b""
