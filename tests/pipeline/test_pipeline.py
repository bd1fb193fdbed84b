"""A site's life in CI, through the action's script, and the workflow files themselves."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.cli.support import steps_begun
from tests.processes import EXAMPLES, ROOT, edit, serving, with_free_ports

PIPELINE = EXAMPLES / "pipeline"


def action(command, expect=0, arguments=""):
    """Returns its log, and the outputs that it set."""
    Path("output").write_text("")
    inputs = {"COMMAND": command, "MANIFEST": "site.yaml", "RESULTS": "results", "PACKAGE": ""}
    environment = os.environ | {f"INPUT_{name}": value for name, value in inputs.items()}
    environment |= {
        "INPUT_ARGUMENTS": arguments,
        "GITHUB_OUTPUT": "output",
        "GITHUB_STEP_SUMMARY": "summary.md",
        "PATH": str(Path(sys.executable).parent),
    }
    script = [sys.executable, ".github/actions/lonform/run.py"]
    ran = subprocess.run(script, env=environment, capture_output=True, text=True, check=False)
    assert ran.returncode == expect, ran.stdout + ran.stderr
    return ran.stdout + ran.stderr, Path("output").read_text()


def test_plan_apply_audit_and_refuse_what_is_stale(lonform, tmp_path):
    lonform("init")
    with_free_ports(tmp_path)
    edit("site.yaml", "  domains:", "  read_share: 1\n  domains:")
    with serving():
        assert action("plan")[1] == "changes=true\n"
        assert "lon.binding.lobby-lights" in Path("summary.md").read_text()
        action("apply")
        assert action("drift")[1] == "changes=false\n"
        written = steps_begun()
        assert "applied already" in action("apply", expect=1)[0]

        edit("site.yaml", "address: 1/11", "address: 1/20")
        action("plan")
        lonform("sim", "tamper", "lon.node.lamp-1")
        assert "lon.node.lamp-1 has changed" in action("apply", expect=1)[0]
        assert steps_begun() == written

        edit("site.yaml", "address: 1/20", "address: 1/11")
        assert action("drift", expect=2)[1] == "changes=true\n"
    [failure] = ElementTree.parse("results/drift.xml").iter("failure")
    assert "lamp-1.nviLamp" in failure.text
    assert "unbound" in failure.text
    assert "unbound (selector 0x3FFF)" in Path("results/report.html").read_text()


def test_validate_annotates_the_line(lonform):
    lonform("init")
    edit("site.yaml", "address: 1/11", "address: 1/10")
    assert "::error file=site.yaml,line=" in action("validate", expect=1)[0]


@pytest.mark.parametrize(
    ("schema", "files"),
    [
        ("github-workflows", [*ROOT.glob(".github/workflows/*"), *PIPELINE.glob(".github/*/*")]),
        ("github-actions", [ROOT / ".github/actions/lonform/action.yml"]),
        ("gitlab-ci", [PIPELINE / ".gitlab-ci.yml"]),
    ],
)
def test_the_workflows_fit_their_schemas(schema, files):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", f"vendor.{schema}"]
    ran = subprocess.run([*command, *files], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
