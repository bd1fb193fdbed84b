"""A tour of lonform on simulated devices: `make demo`. It works in a temporary folder."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path


def say(text: str) -> None:
    print(f"\n### {text}", flush=True)


def lonform(folder: Path, words: str, *, expect: int = 0, quietly: bool = False) -> None:
    if not quietly:
        print(f"$ lonform {words}", flush=True)
    command = [sys.executable, "-m", "lonform", *words.split()]
    output = subprocess.DEVNULL if quietly else None
    code = subprocess.run(command, cwd=folder, stdout=output, check=False).returncode
    if code != expect:
        sys.exit(f"`lonform {words}` ended with exit code {code}, not {expect}")


def office(folder: Path) -> None:
    say("An office with LON nodes, Linet lighting and NetLinx masters, all factory-fresh")
    lonform(folder, "init --example office", quietly=True)
    lonform(folder, "apply --simulate --yes")
    say("The second plan is empty")
    lonform(folder, "plan --simulate --detailed-exitcode")
    say("Someone unbinds a lamp. The audit finds it, and an apply repairs it")
    lonform(folder, "sim tamper lon.node.lamp-1")
    lonform(folder, "drift --simulate", expect=2)
    lonform(folder, "apply --simulate --yes")


def plant_room(folder: Path) -> None:
    say("A programmable controller runs revision 1.4.27. The manifest now asks for 1.5.3")
    lonform(folder, "init --example programmable", quietly=True)
    lonform(folder, "apply --simulate --yes", quietly=True)
    manifest = folder / "site.yaml"
    manifest.write_text(manifest.read_text("utf-8").replace("1.4.27", "1.5.3"), "utf-8")
    lonform(folder, "apply --simulate --yes --allow-destroy")


if __name__ == "__main__":
    started = time.monotonic()
    for part in (office, plant_room):
        with tempfile.TemporaryDirectory() as temporary:
            part(Path(temporary))
    say(f"Done in {time.monotonic() - started:.1f} s. For a copy: lonform init --example office")
