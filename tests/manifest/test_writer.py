from hypothesis import example, given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from lonform.files import composed
from lonform.manifest.types import Endpoint
from lonform.manifest.writer import Commented, to_yaml
from tests.manifest.sample import tree


def test_short_things_take_a_line_and_comments_stay_comments():
    devices = {
        "no": {"slot": 1, "id": "050012345678", "to": ["a.b", "a.#7"], "udp": Endpoint("h", 1)},
        "b": Commented({"locked": Commented(True, beside="x\ny: 1")}, above="One.\nTwo."),
        "c": {"peers": [{"host": "h"}, {"host": "h" * 90, "port": 2}]},
    }
    assert to_yaml({"site": "x", "bus": {"devices": devices}}, header="Imported.") == (
        "# Imported.\nsite: x\n\nbus:\n  devices:\n"
        '    "no": {slot: 1, id: "050012345678", to: [a.b, a.#7], udp: "h:1"}\n'
        "    # One.\n    # Two.\n    b:\n      locked: true  # x y: 1\n"
        "    c:\n      peers:\n        - {host: h}\n"
        f"        - host: {'h' * 90}\n          port: 2\n"
    )


# A manifest's text is read in its composed form, so no other can come back.
TEXTS = st.text(max_size=8).map(composed) | st.text("0123456789eExo_.:-+ #nyN<", max_size=6)
VALUES = st.recursive(
    TEXTS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3)
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(VALUES)
@example({"<<": ["1e3", "0x1F", "1:30", "2026-01-01", "Null", "1_000", "a\u2028b", "“x”", "a: b"]})
def test_every_parser_reads_back_the_same_text(value):
    text = to_yaml({"a": value})
    assert tree(text) == {"a": value}
    assert YAML(typ="safe", pure=True).load("%YAML 1.1\n---\n" + text) == {"a": value}
    assert YAML(typ="safe").load(text) == {"a": value}
