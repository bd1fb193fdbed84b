import psutil
import pytest

from lonform.errors import InvalidInput
from lonform.manifest import limits
from tests.manifest.sample import build, refusal, tree, write_site


def test_a_root_template_sees_its_own_vars_as_they_were_written():
    root = tree(
        "vars:\n  n: 2\n  id: 010\n  rev: 1.10\n  text: '3'\n  lit: no\n  rooms: {1: hall}\n"
        "{% for i in range(n) %}\nk{{ i }}: {{ id + i }}\n{% endfor %}\n"
        "same: {{ id }} {{ rev }} {{ lit }} {{ vars.n }} {{ rooms[1] }}\n"
        "typed: {{ rev * 2 }} {{ text * 2 }} {{ 'lit' if lit else 'dark' }}\n"
        "{% macro word() %}abc{% endmacro %}captured: {{ word() | length }}\n",
        "site.yaml.j2",
    )
    assert root == {
        "k0": "10",
        "k1": "11",
        "same": "010 1.10 no 2 hall",
        "typed": "2.2 33 dark",
        "captured": "3",
    }


def test_problems_in_the_output_point_to_the_line_of_the_template_once():
    _, problems = build(
        "bus:\n  devices:\n{# two\nlines #}\n  {%- for i in range(50) %}\n"
        "    d{{ i }}:\n      slot: {{ i }}\n"
        "      {% if i %}\n      mdoe: online\n      {% endif %}\n"
        "  {% endfor %}\n",
        "a.j2",
    )
    assert problems == [
        "a.j2:7: error: bus.devices.d0.slot: must be at least 1",
        "a.j2:9: error: bus.devices.d1: unknown key 'mdoe'. Did you mean 'mode'?",
    ]


def test_a_template_cannot_reach_outside_and_each_failure_has_its_line(tmp_path, monkeypatch):
    monkeypatch.setenv("SITE_KEY", "hunter2")
    cases = {
        "{{ flors }}": "'flors' is undefined. Did you mean 'floors'?",
        "{% for %}": "not a valid template",
        "{{ 1 / 0 }}": "division by zero",
        "{{ SITE_KEY }}": "undefined",
        "{{ env.SITE_KEY }}": "undefined",
        "{{ cycler.__init__.__globals__.os.environ }}": "cannot do this",
        "{{ floors.__class__.__mro__ }}": "cannot do this",
        "{{ '{0.__class__}'.format(floors) }}": "cannot do this",
        "{% include 'site.yaml' %}": "cannot read other files",
        "{{ [1, 2] | random }}": "No filter named 'random'",
        "{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}": "calls itself",
    }
    contents = {f"{n:02}.j2": f"a: 1\n{text}\n" for n, text in enumerate(cases)}
    with pytest.raises(InvalidInput) as raised:
        write_site(tmp_path, {"site.yaml": "vars: {floors: 3}\ninclude: '*.j2'", **contents})
    for problem, name, cause in zip(
        raised.value.diagnostics, contents, cases.values(), strict=True
    ):
        assert problem.position[:2] == (str(tmp_path / name), 2)
        assert cause in str(problem)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("{% for i in range(99999) %}{{ 'x' * 99999 }}{% endfor %}", "MB of output"),
        ("{% set a = 'x' * 10**9 %}{{ a | length }}", "MB of memory"),
        ("{{ 9 ** (9 ** 9) }}", "s of run time"),
    ],
)
def test_a_runaway_template_is_stopped_and_leaves_no_process(monkeypatch, text, limit):
    if "time" in limit:
        monkeypatch.setattr(limits, "MAX_TEMPLATE_SECONDS", 0.4)
    before = psutil.Process().children()
    assert limit in refusal(text, "a.j2")
    assert psutil.Process().children() == before
