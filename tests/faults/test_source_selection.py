"""An apply that moves the senders of filters is killed. LONFORM_FAULTS=all tries every cut."""

import lonform
from tests.faults.scenario import chosen
from tests.faults.test_ecs import Trial, declare
from tests.lon.building import declared
from tests.lon.ecs.gateways import site


def test_senders_that_swap_addresses_never_cross_at_a_kill(tmp_path, monkeypatch):
    def converge(trial):
        assert trial.apply().ok
        assert trial.connections() == trial.ever == declared(lon)

    assert lonform.apply(declare(tmp_path, site({})), simulate=True).ok
    lon = site({"first": "a.nvoA b.nvoB > gw.nviA", "second": "b.nvoA > gw.nviB"})
    a, b = lon["nodes"]["a"], lon["nodes"]["b"]
    a["address"], b["address"] = b["address"], a["address"]
    whole = Trial(tmp_path, lon, monkeypatch)
    converge(whole)
    cuts = chosen(range(whole.writes[0] - 1, whole.sent), 1)
    for message in cuts:
        trial = Trial(tmp_path, lon, monkeypatch)
        trial.kill_after(message)
        converge(trial)
    print(f"\n{len(cuts)} kills")
