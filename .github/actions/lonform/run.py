"""The lonform action. action.yml describes its inputs."""

import os
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

DIFFERENCES = 2

MANIFEST = os.environ["INPUT_MANIFEST"]
RESULTS = Path(os.environ["INPUT_RESULTS"])
ARGUMENTS = shlex.split(os.environ["INPUT_ARGUMENTS"])


def find_lonform() -> str:
    package = os.environ["INPUT_PACKAGE"]
    repository = Path(__file__).resolve().parents[3]
    if not package and (repository / "lonform" / "__init__.py").exists():
        package = str(repository)
    if not package:
        return shutil.which("lonform") or fail("this runner has no lonform: set 'package'")
    home = Path(os.environ["RUNNER_TEMP"], "lonform")
    scripts = home / ("Scripts" if os.name == "nt" else "bin")
    if not shutil.which("lonform", path=scripts):
        venv.create(home, with_pip=True)
        subprocess.run(
            [scripts / "python", "-m", "pip", "install", "--quiet", package], check=False
        )
    return shutil.which("lonform", path=scripts) or fail("pip could not install lonform")


def fail(message: str) -> str:
    print(f"::error::{message}")
    sys.exit(1)


def run(lonform: str, command: str, *options: str | Path, save_as: str = "") -> int:
    words = [lonform, command, MANIFEST, *options]
    if not save_as:
        return subprocess.run(words, stdin=subprocess.DEVNULL, check=False).returncode
    with (RESULTS / save_as).open("wb") as output:
        return subprocess.run(words, stdout=output, check=False).returncode


def append(variable: str, content: bytes) -> None:
    with Path(os.environ[variable]).open("ab") as file:
        file.write(content)


def publish(markdown: str, status: int) -> None:
    append("GITHUB_STEP_SUMMARY", (RESULTS / markdown).read_bytes())
    if status in (0, DIFFERENCES):
        append("GITHUB_OUTPUT", b"changes=true\n" if status else b"changes=false\n")


def validate(lonform: str) -> int:
    return run(lonform, "validate", "--format", "github", *ARGUMENTS)


def plan(lonform: str) -> int:
    saved = RESULTS / "plan.json"
    saved.unlink(missing_ok=True)
    options = ["--format", "markdown", "--detailed-exitcode", *ARGUMENTS]
    status = run(lonform, "plan", "--out", saved, *options, save_as="plan.md")
    publish("plan.md", status)
    return 0 if status == DIFFERENCES else status


def apply(lonform: str) -> int:
    return run(lonform, "apply", "--plan", RESULTS / "plan.json", *ARGUMENTS)


def drift(lonform: str) -> int:
    """The network is read once, so that the three results tell the same story."""
    snapshot = RESULTS / "snapshot.json"
    snapshot.unlink(missing_ok=True)
    reading = [word for word in ARGUMENTS if word == "--simulate"]
    run(lonform, "snapshot", "--out", snapshot, *reading)
    if not snapshot.exists():
        return 1
    options = ["--from", str(snapshot), *(word for word in ARGUMENTS if word not in reading)]
    status = run(lonform, "drift", "--format", "markdown", *options, save_as="drift.md")
    publish("drift.md", status)
    statuses = {
        status,
        run(lonform, "drift", "--format", "junit", *options, save_as="drift.xml"),
        run(lonform, "report", "--out", RESULTS / "report.html", *options),
    }
    return status if statuses <= {0, DIFFERENCES} else 1


def main() -> int:
    commands = {"validate": validate, "plan": plan, "apply": apply, "drift": drift}
    if os.environ["INPUT_COMMAND"] not in commands:
        fail(f"'command' is one of {', '.join(commands)}")
    os.environ["PYTHONIOENCODING"] = "utf-8"
    RESULTS.mkdir(parents=True, exist_ok=True)
    return commands[os.environ["INPUT_COMMAND"]](find_lonform())


if __name__ == "__main__":
    sys.exit(main())
