"""An apply that rebinds message tags is killed. LONFORM_FAULTS=all tries every message."""

import lonform
from tests.faults.killable import KillableSite, declare
from tests.faults.scenario import chosen
from tests.lon.plan.tagged import declared_messages, reach, tagged

MUTUAL = {"x": "a.alarm > b.msg_in", "y": "b.alarm > a.msg_in"}
BEFORE = tagged(MUTUAL | {"z": "c.log > a.log"}, "a b c")
AFTER = tagged(
    MUTUAL | {"z": "c.log > a.log b.msg_in", "new": "c.alarm > a.msg_in b.log"},
    "a b c",
    moved={"a": "1/9", "b": "1/3", "c": "1/2"},
)


class Trial(KillableSite):
    def __init__(self, folder, monkeypatch):
        super().__init__(folder, AFTER, monkeypatch)
        self.reached = set()
        self.network.on_write.append(lambda *_: self.reached.update(reach(self.network)))

    def converge(self):
        """Nothing is removed, so neither apply may ask for consent."""
        assert self.apply().ok
        assert reach(self.network) == self.reached == declared_messages(AFTER)
        assert all(node.online for node in self.network.nodes.values())


def test_after_a_kill_at_any_message_the_next_apply_converges(tmp_path, monkeypatch):
    assert lonform.apply(declare(tmp_path, BEFORE), simulate=True).ok
    whole = Trial(tmp_path, monkeypatch)
    whole.converge()
    cuts = chosen(range(whole.sent), 1)
    for message in cuts:
        trial = Trial(tmp_path, monkeypatch)
        trial.kill_after(message)
        trial.converge()
    print(f"\n{len(cuts)} kills")
