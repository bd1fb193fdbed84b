import pytest
import tree_sitter
import tree_sitter_netlinx

from lonform.netlinx.export import render_include
from tests.netlinx.support import masters, system_of

PARSER = tree_sitter.Parser(tree_sitter.Language(tree_sitter_netlinx.language()))
LOGIN = {"user": "o'brien", "password": {"env": "LINK_PASSWORD"}}
SITE = masters(
    3,
    m1={"urls": ["m2", {"host": "a" * 128, "port": 1320, "login": LOGIN}]},
    m3={"system": None},
) | {"Café ') {{": {"address": "192.0.2.9", "urls": "m1"}}


def include(name):
    system = system_of(SITE)
    return render_include(system.model, system.design, name)


@pytest.mark.parametrize("name", SITE)
def test_include_parses(name):
    source = include(name).encode("ascii")
    assert not PARSER.parse(source).root_node.has_error
    assert PARSER.parse(source.replace(b"}", b"", 1)).root_node.has_error


def test_include_deletes_before_it_adds_and_holds_no_password(monkeypatch):
    monkeypatch.setenv("LINK_PASSWORD", "hunter2")
    text = include("m1")
    body = text.split("lonformLink()")[1].splitlines()
    assert [line.split("//")[0].strip() for line in body if "lonform" in line][:4] == [
        "lonformDelete('192.0.2.9', 1319)",
        "lonformDelete('192.0.2.3', 1319)",
        "lonformAdd('192.0.2.2', 1319, 17, '', '')",
        f"""lonformAdd('{"a" * 128}', 1320, 19, "'o',$27,'brien'", LONFORM_PASSWORD_2)""",
    ]
    assert "SET_SYSTEM_NUMBER(1)" in text
    assert "hunter2" not in text


def test_master_without_a_number_keeps_its_own():
    assert "SET_SYSTEM_NUMBER" not in include("m3")
