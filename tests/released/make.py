"""Makes stored/ with the lonform that is installed. README.md says which one that must be."""

import dataclasses
import gzip
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from interface import command_facts, function_facts
from stages import HERE, KEY, SITE_NAMES, devices_file, lay_out


def store_site(site, folder):
    def run(*words, expect=0):
        command = [sys.executable, "-m", "lonform", *words, "--simulate"]
        ran = subprocess.run(command, cwd=folder, env=os.environ | {"SITE_KEY": KEY})
        assert ran.returncode == expect, words

    def store(name, source=None):
        target = HERE / "stored" / site / f"{name}.gz"
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(gzip.compress((source or folder / name).read_bytes(), mtime=0))

    devices = devices_file(site, folder)
    lay_out(site, "before", folder)
    run("plan", "--out", "first-plan.json")
    store("first-plan.json")
    run("apply", "--yes")
    store("devices-before.json", devices)
    run("snapshot", "--out", "snapshot.json")
    store("snapshot.json")
    memory = json.loads(devices.read_bytes())

    lay_out(site, "after", folder)
    run("plan", "--out", "plan.json")
    store("plan.json")
    run("apply", "--plan", "plan.json")
    store("devices-after.json", devices)
    for path in max(devices.with_name("backups").iterdir()).iterdir():
        store(f"backup/{path.name}", path)

    if site == "routed":
        [vav] = [each for each in memory["systems"]["lon"]["devices"] if each["name"] == "vav"]
        vav["plugged"] = False
        devices.write_text(json.dumps(memory))
        lay_out(site, "replaced", folder)
        run("snapshot", "--out", "snapshot-replaced.json", expect=1)
        store("snapshot-replaced.json")
        store("devices-replaced.json", devices)


def attributes():
    """The fields and properties of what the public functions return and raise."""
    from lonform.api.site import Site
    from lonform.api.snapshots import Snapshot
    from lonform.engine.outcome import Failure, Outcome
    from lonform.engine.plan import Change, Plan, Remark, Step
    from lonform.errors import Diagnostic, InvalidInput, Position

    def names(kind):
        if dataclasses.is_dataclass(kind):
            yield from (field.name for field in dataclasses.fields(kind))
        yield from getattr(kind, "_fields", ()) or getattr(kind, "model_fields", ())
        yield from (name for name, each in vars(kind).items() if isinstance(each, property))

    kinds = Site, Snapshot, Plan, Change, Step, Remark, Outcome, Failure, Diagnostic, Position
    found = {kind.__name__: list(names(kind)) for kind in kinds}
    found["Snapshot"].append("to_json")
    return found | {"InvalidInput": list(vars(InvalidInput()))}


if __name__ == "__main__":
    for site in SITE_NAMES:
        with tempfile.TemporaryDirectory() as folder:
            store_site(site, Path(folder))
    interface = {
        "commands": list(command_facts()),
        "functions": list(function_facts()),
        "attributes": attributes(),
    }
    (HERE / "stored" / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
