import html
import re
from xml.etree import ElementTree

from markdown_it import MarkdownIt

from lonform.engine.plan import Action, Change, Plan, Remark
from lonform.errors import Diagnostic, Position, Severity
from lonform.report.annotations import github_annotations
from lonform.report.junit import junit_xml
from lonform.report.markdown import drift_markdown, plan_markdown
from tests.report.described import HOSTILE, audit


def table_rows(markdown):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(markdown)
    assert not re.search("<(script|em)", page)
    return [
        [html.unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<td>(.*)</td>", row)]
        for row in page.split("<tr>")
        if "<td>" in row
    ]


def test_a_plan_is_a_folded_table_in_which_text_stays_text():
    markdown = plan_markdown(HOSTILE, audit(), ["needs --allow-destroy"])
    assert "**0 to add, 1 to change, 1 to remove.**" in markdown
    assert "<details><summary>Changes (1)" in markdown
    assert "<code>@team</code>" in markdown
    assert table_rows(markdown) == [
        ["lon.node.vav-2", "no answer\\n::error::x"],
        ["-", "lon.binding.vav-0.nvoX", "unbind", ""],
        ["~", "lon.node.vav-1", "relocate @team *now*", f"location: {HOSTILE}\\x00 → RM1"],
    ]


def test_an_audit_names_the_field_with_both_values():
    row = ["lon.node.vav-1", "location", "RM1", f"{HOSTILE}\\x00"]
    assert row in table_rows(drift_markdown("a", audit()))


def test_what_was_not_read_is_never_called_clean():
    unread = Plan(unknown=audit().unknown)
    assert "incomplete" in drift_markdown("a", unread)
    assert "incomplete" in plan_markdown("a", unread)
    assert "No drift" in drift_markdown("a", Plan())


def test_a_huge_plan_fits_a_comment_and_keeps_its_removals():
    changes = [Change(f"lon.node.{n}", Action.CREATE, None, {}, "ü<" * 500) for n in range(5000)]
    remarks = [Remark("a", "b" * 500)] * 5000
    plan = Plan([*changes, *audit().changes], unknown=remarks, notes=remarks)
    markdown = plan_markdown("a", plan, ["<" * 5000] * 50)
    assert len(markdown.encode()) < 65_536
    assert "lon.binding.vav-0.nvoX" in markdown
    assert markdown.count("more are not shown") == 3


def test_junit_has_a_case_for_each_resource():
    suite = ElementTree.fromstring(junit_xml("bü", audit(), [Remark("linet.x", "ignored")]))[0]
    totals = {"name": "bü", "tests": "6", "failures": "2", "errors": "1", "skipped": "1"}
    assert suite.attrib == totals
    cases = {case.get("name"): list(case) for case in suite}
    assert cases[f"lon.node.{HOSTILE}"] == []
    assert cases["lon.node.vav-2"][0].tag == "error"
    assert cases["lon.node.vav-1"][0].text == f"location: expected RM1, actual {HOSTILE}\\x00"


def test_annotations_are_one_line_each_with_paths_from_the_repository(tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_WORKSPACE", str(tmp_path))
    file = str(tmp_path / "sites" / "a,b.yaml")
    assert github_annotations(
        [
            Diagnostic("100%\n::stop-commands::x", Position(file, 3, 5), "Fix it."),
            Diagnostic("odd", Position(file), severity=Severity.WARNING),
            Diagnostic("nowhere"),
        ]
    ).splitlines() == [
        "::error file=sites/a%2Cb.yaml,line=3,col=5::100%25%0A::stop-commands::x. Fix it.",
        "::warning file=sites/a%2Cb.yaml::odd",
        "::error::nowhere",
    ]
