"""Message tags on real devices, with messages that their applications really send. See rig.py.

Each device needs two tags.
"""

import os
import time
from pathlib import Path

from tests.bench.rig import (
    application_log,
    document,
    lonform,
    needs_bench,
    needs_consoles,
    tell_application,
)

pytestmark = [*needs_bench, needs_consoles]


def heard(sender, tag):
    """The devices whose application gets a message on this tag, once for each time that it does."""
    data = os.urandom(4).hex()
    tell_application(sender, f"tag {tag} 5 {data}")
    time.sleep(1.5)
    return "".join(name * application_log(name).lower().count(data) for name in "abc")


def test_a_tag_follows_its_receiver_to_a_new_address(bench):
    nodes, bindings = bench.nodes(), {"panel": {"from": "a.tag#0", "to": "b.msg_in"}}
    bench.converge(nodes=nodes, bindings=bindings)
    assert (heard("a", 0), heard("a", 1)) == ("b", "")

    nodes |= {"b": bench.node("b", "1/30"), "c": bench.node("c", "1/2")}
    bench.write(nodes=nodes, bindings=bindings)
    backup = document("apply", "--yes")["backup"]
    assert heard("a", 0) == "b"

    lonform("restore", backup, "--yes")
    assert heard("a", 0) == "b"

    bench.converge(nodes=nodes, bindings={"panel": {"from": "a.tag#0", "to": []}})
    assert heard("a", 0) == ""


def test_a_group_tag_is_bound_imported_and_shrunk(bench):
    def to(*ends):
        return {"panel": {"from": "a.tag#1", "to": list(ends)}}

    bench.converge(nodes=bench.nodes(), bindings=to("b.tag#0", "c.msg_in"))
    assert (heard("a", 1), heard("b", 0), heard("c", 0)) == ("bc", "ac", "")

    lonform("import", "--out", "seen.yaml")
    assert "{from: a.tag#1, to: [b.tag#0, c.msg_in]}" in Path("seen.yaml").read_text("utf-8")
    lonform("plan", "seen.yaml", "--detailed-exitcode")

    bench.converge(nodes=bench.nodes(), bindings=to("b.tag#0"))
    assert (heard("a", 1), heard("b", 0)) == ("b", "a")
