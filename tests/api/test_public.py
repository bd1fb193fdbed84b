import subprocess
import sys

import pytest

import lonform as api
from tests.cli.support import drop_lamp_2
from tests.processes import edit


def test_load_read_plan_apply_and_drift(office):
    site = api.load("site.yaml")
    before = api.read(site, simulate=True)
    assert len(api.plan(site, before, targets="linet").changes) == 4
    outcome = api.apply(site, simulate=True)
    assert outcome.ok
    assert outcome.plan.changes == api.plan(site, outcome.backup).changes
    assert api.plan(site, simulate=True).changes == []
    assert api.drift(site, simulate=True).changes == []
    assert api.drift(site, before).changes == outcome.plan.changes


def test_the_guards_hold_for_programs_too(applied):
    drop_lamp_2()
    with pytest.raises(api.LonformError, match="--allow-destroy"):
        api.apply(api.load(), simulate=True)
    assert api.apply(api.load(), simulate=True, allow_destroy=True).ok


def test_a_faulty_manifest_raises_all_its_problems(office):
    edit("lon.yaml", "LOBBY", "FAR TOO LONG")
    with pytest.raises(api.InvalidInput) as raised:
        api.load()
    assert [problem.position.line for problem in raised.value.diagnostics] == [39, 40, 41]


def test_the_version_needs_no_library():
    script = "import sys; sys.argv[1:] = ['--version']; import lonform.cli as c; c.main();"
    script += "print({'click', 'pydantic', 'pint', 'openpyxl', 'defusedxml'} & set(sys.modules))"
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.splitlines() == [f"lonform {api.__version__}", "set()"]


def test_a_plain_site_needs_no_library_for_units_workbooks_or_xml(office):
    script = (
        "import atexit, sys; sys.argv[1:] = ['validate']; import lonform.cli as c;"
        "atexit.register(lambda: print({'pint', 'openpyxl', 'defusedxml'} & set(sys.modules)));"
        "c.main()"
    )
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.splitlines()[-1] == "set()"
