"""Where a gateway's features meet: an unlock, what is kept, a 96-bit key, and older saved plans."""

from pathlib import Path

from lonform.errors import Unreachable
from lonform.lon import session
from tests.lon.ecs.gateways import in_the_soak
from tests.lon.stacks.keyed_sites import KEYS
from tests.safety.gateways import gateway, slots
from tests.sim.lon import other_tool

UP, BACK = "switch1.nvoSwitch > gw.nviA", "gw.nvoB > switch1.nviFb"
# Of this gateway, in a plan saved by a version that knew no dynamic NVs.
EARLIER_DIGEST = "7b9b43dc0d39e77d17a24e3643cb77a7bf1d0ad05db5d2d6025601dda51c3cca"


def lock(site):
    site.before_next_command(lambda: other_tool.lock(site.device("gw")))


def test_an_unlock_that_stopped_brings_back_a_kept_dynamic_nv_with_its_binding(site, monkeypatch):
    async def until_a_definition(self, step):
        if step.action == "define_nv":
            raise Unreachable("its cable was pulled")
        return await usual(self, step)

    site.build(gateway("nvoB", BACK, nodes="switch1", room=1))
    lock(site)
    later = gateway(nodes="switch1", room=1, keep="nvoB", command_set="classic")
    later["lon"]["nodes"]["switch1"]["keep"] = "nviFb"
    usual = session.LonSession.run
    with monkeypatch.context() as patch:
        patch.setattr(session.LonSession, "run", until_a_definition)
        site.apply(later, "--allow-destroy", expect=1)
    assert (slots(site), site.device("gw").locked) == ({}, False)
    site.apply(later)
    assert (slots(site), site.deliveries) == ({1: "nvoB"}, {BACK})


def test_a_gateway_keeps_the_digest_that_earlier_saved_plans_have(site):
    site.build(gateway("nviA nvoB", UP, nodes="switch1"))
    site.declare(gateway("nviA nvoB", UP, nodes="switch1", location="HALL"))
    assert site.run("plan", "--format", "json").json["basis"]["lon.node.gw"] == EARLIER_DIGEST


@in_the_soak
def test_no_half_of_a_96_bit_key_is_shown_or_stored(site, monkeypatch):
    def declare(key, previous=None, **keys):
        domain = {"id": "2A", "key": {"env": key}}
        domain |= {"previous_key": {"env": previous}} if previous else {}
        site.declare(gateway("nviA", nodes="", room=1, domain=domain, **keys))

    def run(*words):
        files = "--log", "all.log", "--pcap", f"{len(shown)}.pcap"
        ran = site.run(*words, *files)
        shown.append((ran.out + ran.err).encode())

    shown = []
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key.hex())
    declare("SHORT")
    run("apply", "--yes")
    lock(site)
    declare("LONG", "SHORT")  # it demands no key, so it is asked for it in clear
    run("apply", "--yes", "--target", "lon.node.gw")
    declare("LONG2", "LONG", authenticate=True)
    run("plan", "--out", "plan.json")
    run("apply", "--plan", "plan.json", "--yes")
    assert site.device("gw").locked and site.device("gw").long_key(0) == KEYS["LONG2"]
    run("snapshot", "--out", "live.json")
    run("import", "--out", "imported.yaml")
    run("pull", "--yes")
    declare("LONG2", authenticate=True, command_set="classic")
    run("apply", "--yes", "--allow-destroy")
    assert not site.device("gw").locked and site.device("gw").long_key(0) == KEYS["LONG2"]
    # devices.json is the simulated devices' own memory.
    stored = [p for p in Path().rglob("*") if p.is_file() and p.name != "devices.json"]
    data = b"".join([*shown, *map(Path.read_bytes, stored)])
    text = data.lower().replace(b" ", b"").replace(b":", b"")
    halves = [half for key in KEYS.values() for half in (key[:6], key[6:]) if half]
    assert [half for half in halves if half in data or half.hex().encode() in text] == []
