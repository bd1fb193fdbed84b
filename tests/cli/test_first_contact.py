"""docs/first-contact.md, followed block by block on a simulated site that is already in service."""

import re
import shlex
from pathlib import Path

from lonform.cli import console
from tests.processes import EXAMPLES, ROOT, edit


def blocks(language):
    page = (ROOT / "docs/first-contact.md").read_text("utf-8")
    return re.findall(rf"(?s)```{language}\n(.*?)```", page)


def test_the_guide_changes_one_device_and_goes_back(lonform, behind_the_scenes, monkeypatch):
    def follow(block):
        commands = [shlex.split(line)[1:] for line in block.splitlines()]
        return [lonform(*words, "--simulate", typed="yes\n").out for words in commands]

    def written():
        nodes = [node for network in networks for node in network.nodes.values()]
        return {node.neuron_id.hex() for node in nodes if node.writes}

    monkeypatch.setattr(console, "has_terminal", lambda: True)
    opening, learning, reading, changing, going_back = blocks("sh")
    connection, domain = blocks("yaml")
    assert set(opening.splitlines()) <= set(reading.splitlines())

    template = (EXAMPLES / "pipeline/site.yaml").read_text("utf-8")
    Path("installed.yaml").write_text(template.replace("my-site", "riverside"), "utf-8")
    lonform("apply", "installed.yaml", "--simulate", "--yes")
    lonform("sim", "press", "lamp-1", "installed.yaml")
    networks = []
    behind_the_scenes(networks.append)

    Path("connection.yaml").write_text(connection, "utf-8")
    by_button, by_label = follow(learning)
    assert '1/11 in domain "2A"' in by_button
    assert by_label == by_button

    Path("connection.yaml").write_text(connection + domain, "utf-8")
    found, _, _, plan = follow(reading)
    assert "2 devices" in found
    assert plan.startswith("No changes")
    assert written() == set()

    edit("site.yaml", "device-1e00-01-lobby", "lamp-1")
    imported = Path("site.yaml").read_text("utf-8")
    edit("site.yaml", "1/11\n      location: LOBBY", "1/11\n      location: TEST")
    plan, applied, audit = follow(changing)
    assert "TEST" in plan
    assert "all read back" in applied
    assert audit.startswith("No drift")

    Path("site.yaml").write_text(imported, "utf-8")
    backups, _, audit = follow(going_back)
    assert backups.count("lon.node.lamp-1") == 2  # the installation, and the change
    assert audit.startswith("No drift")
    assert written() == {"050000000002"}
    assert "Traceback" not in (log := Path("first.log").read_text("utf-8"))
    assert log.count("command: lonform") == 11
