"""Kill the apply, cut the power, disturb the channel. LONFORM_FAULTS=all tries every case."""

import shutil
from pathlib import Path

import pytest

from lonform import load
from lonform.sim.lon.timing import Damage, Faults
from tests.faults.scenario import IS_EXHAUSTIVE, NEW_KEY, OLD_KEY, Trial, chosen, prepare

SHARES = range(8 if IS_EXHAUSTIVE else 2)  # so that several processes can work on one list


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("faults"))


@pytest.fixture
def new_trial(site, monkeypatch):
    def start():
        shutil.rmtree(site.folder / ".lonform/site/simulated/backups", ignore_errors=True)
        # Loaded afresh, since a site remembers the property templates that it has read.
        return Trial(load(site.folder / "site.yaml"), monkeypatch)

    return start


def undisturbed(new_trial):
    trial = new_trial()
    outcome = trial.apply()
    assert outcome.ok
    actions = {step.action for step in outcome.done}
    assert {"set_state", "write_nv", "write_key", "program"} <= actions
    assert {step.system for step in outcome.done} == {"lon", "linet", "netlinx"}
    return trial


@pytest.mark.parametrize("share", SHARES)
def test_after_a_kill_at_any_message_the_next_apply_converges(new_trial, share):
    messages = chosen(range(undisturbed(new_trial).sent), 6)[share :: len(SHARES)]
    half_loaded = 0
    for message in messages:
        trial = new_trial()
        trial.kill_after(message)
        if trial.linet.loading is not None:
            half_loaded += 1
            [remark] = trial.apply().plan.unknown
            assert "linet-hall.before.net" in remark.reason
            trial.linet.power_cycle()
        outcome = trial.apply()
        assert outcome.ok, (message, outcome.failures, outcome.plan.unknown, outcome.remaining)
        trial.assert_converged()
    print(f"\n{len(messages)} kills, {half_loaded} of them in a Linet load")


@pytest.mark.parametrize("damage", Damage)
def test_a_power_loss_at_any_write_is_never_taken_for_success(new_trial, damage):
    nodes = undisturbed(new_trial).lon.nodes
    writes = [(name, n + 1) for name, node in nodes.items() for n in range(len(node.writes))]
    cases, noticed = chosen(writes, 2), 0
    for name, count in cases:
        trial = new_trial()
        trial.lon.nodes[name].lose_power_at_write(count, damage, outage=2)
        if not trial.apply().ok:
            noticed += 1
            trial.lon.clock.advance(5)
            outcome = trial.apply()
            assert outcome.ok, (name, count, outcome.failures, outcome.plan.unknown)
        trial.assert_converged()
    print(f"\n{len(cases)} power losses, {noticed} of them needed a second apply")


def test_loss_duplication_and_reordering(new_trial):
    seeds, noticed = chosen(range(100), 3), 0
    for seed in seeds:
        trial = new_trial()
        trial.lon.random.seed(seed)
        trial.lon.faults = Faults(0.2, 0.2, 0.2)
        if not trial.apply().ok:
            noticed += 1
            assert trial.apply().ok, seed
        trial.lon.faults = Faults()
        trial.assert_converged()
    print(f"\n{len(seeds)} noisy runs, {noticed} of them needed a second apply")


def test_no_output_and_no_file_of_an_authenticated_apply_holds_a_key(lonform, tmp_path):
    prepare(tmp_path)
    shown = [
        lonform(*words.split(), "--simulate", expect=None)
        for words in (
            "plan --verbose --out plan.json --pcap plan.pcap",
            "drift --format junit",
            "report --out report.html",
            "apply --plan plan.json --verbose --format json --pcap apply.pcap",
            "snapshot --out snapshot.json",
            "status --format json",
            "discover --pcap discover.pcap",
            "import --out imported/site.yaml",
        )
    ]
    assert shown[3].json["ok"]
    files = [path for path in Path().rglob("*") if path.is_file() and path.suffix != ".key"]
    contents = {path.name: path.read_bytes() for path in files}
    memory = contents.pop("devices.json")  # of the simulated devices, which do hold it
    contents["output"] = "".join(ran.out + ran.err for ran in shown).encode()
    assert {"journal.jsonl", "snapshot.json", "apply.pcap"} <= contents.keys()

    def has_a_key(content):
        plain = content.lower().translate(None, b" :-")
        return any(
            bytes.fromhex(key) in content or key.lower().encode() in plain
            for key in (OLD_KEY, NEW_KEY)
        )

    assert [name for name, content in contents.items() if has_a_key(content)] == []
    assert has_a_key(memory)
    assert Path(".lonform/site/simulated/devices.json").stat().st_mode & 0o077 == 0
