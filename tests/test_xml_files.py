import pytest

from lonform import xml_files
from lonform.errors import InvalidInput
from lonform.xml_files import parse_xml


@pytest.mark.parametrize("encoding", ["iso-8859-1", "utf-8", "utf-16"])
def test_elements_have_their_text_and_their_line(encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>\n<a xmlns="x">\n<b n="1"> 5 &lt; °</b></a>'
    found = parse_xml(text.encode(encoding), "a.xml").find("b")
    assert (found.line, found.text, found.get("n")) == (3, "5 < °", "1")


def test_a_document_type_adds_no_attributes():
    root = parse_xml(b'<!DOCTYPE a [<!ATTLIST a n CDATA "many">]><a/>', "a.xml")
    assert root.attributes == {}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'<!DOCTYPE a [\n<!ENTITY b "c">]><a>&b;</a>', "a.xml:2: error: it declares an entity"),
        (b'<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><a>&b;</a>', "declares an entity"),
        (b"<a>\n<b></a>", "a.xml:2: error: this is not valid XML: mismatched tag"),
        (b"", "not valid XML"),
        (b'<?xml version="1.0" encoding="none"?><a/>', "encoding cannot be read"),
        (b"<a>" * 101, "nested more than 100 deep"),
        (b"<a>" + b"<b/>" * 200, "more than 200 elements"),
        (b" " * 1001, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_xml_that_is_damaged_or_out_of_bounds_is_refused(monkeypatch, data, cause):
    monkeypatch.setattr(xml_files, "MAX_ELEMENTS", 200)
    with pytest.raises(InvalidInput, match=cause):
        parse_xml(data, "a.xml", limit=1000)
