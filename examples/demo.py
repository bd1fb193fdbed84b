"""A tour of lonform on simulated devices: `make demo`. It works in a temporary folder."""

import io
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

from lonform.cli import main


def say(text: str) -> None:
    print(f"\n### {text}", flush=True)


def lonform(words: str, *, expect: int = 0, quietly: bool = False) -> None:
    """The command itself, in this process so that its libraries are loaded only once."""
    if not quietly:
        print(f"$ lonform {words}", flush=True)
    sys.argv[1:] = words.split()
    try:
        with redirect_stdout(io.StringIO() if quietly else sys.stdout):
            main()
    except SystemExit as end:
        if end.code != expect:
            sys.exit(f"`lonform {words}` ended with exit code {end.code}, not {expect}")


def office() -> None:
    say("An office with LON nodes, Linet lighting and NetLinx masters, all factory-fresh")
    lonform("init --example office", quietly=True)
    lonform("apply --simulate --yes")
    say("The second plan is empty")
    lonform("plan --simulate --detailed-exitcode")
    say("Someone unbinds a lamp. The audit finds it, and an apply repairs it")
    lonform("sim tamper lon.node.lamp-1")
    lonform("drift --simulate", expect=2)
    lonform("apply --simulate --yes")


def plant_room() -> None:
    say("A programmable controller runs revision 1.4.27. The manifest now asks for 1.5.3")
    lonform("init --example programmable", quietly=True)
    lonform("apply --simulate --yes", quietly=True)
    manifest = Path("site.yaml")
    manifest.write_text(manifest.read_text("utf-8").replace("1.4.27", "1.5.3"), "utf-8")
    lonform("apply --simulate --yes --allow-destroy")


if __name__ == "__main__":
    started = time.monotonic()
    for part in (office, plant_room):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            part()
    say(f"Done in {time.monotonic() - started:.1f} s. For a copy: lonform init --example office")
