"""lonform takes nobody's address, and sends from no subnet that lies beyond a router."""

from pathlib import Path

import pytest

from lonform.lon.wire.frames import Frame, Kind, Unicast
from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.channel import ChannelLink
from lonform.sim.lon.supervisor import Supervisor
from lonform.sim.lon.timing import REALISTIC
from tests.safety.manifests import KEYED, NEURON_IDS, lit, manifest, routed

MAIN = b"\x2a"
FIRST_CHOICE, SECOND_CHOICE = Unicast(1, 119), Unicast(1, 118)
TAKEN = "another device or tool is at lonform's address 1/119 in domain 'main'"
GIVEN = {"id": "2A", "manager": "1/119"}
LIGHTS = "switch1 > lamp1"


@pytest.fixture
def sources(behind_the_scenes):
    """The domains and addresses that the last command sent from, apart from 0/0."""
    used = set()

    def note(frame, sender):
        if isinstance(sender, ChannelLink) and frame.source != Unicast(0, 0):
            used.add((frame.domain, frame.source))

    behind_the_scenes(lambda network: (used.clear(), network.on_frame.append(note)))
    return used


def send_as_another_tool(site, source):
    """A frame from a tool that answers nothing."""
    frame = Frame(Kind.UNACKNOWLEDGED, MAIN, source, Unicast(1, 99), b"\x01")
    site.network.channel().transmit(frame, "another tool")


def connection_only(**main):
    interface = {"ip852": {"members": ["127.0.0.1:1701"]}}
    return {"lon": {"interface": interface, "domains": {"main": {"id": "2A"} | main}}}


def behind_a_router(site, algorithm):
    """The switch is in subnet 1 and the lamp in subnet 2, where lonform is then plugged in."""
    declared = routed(manifest("switch1 lamp1", "switch1 > lamp1"), algorithm=algorithm)
    site.build(declared)
    declared["lon"]["interface"]["channel"] = "c2"
    site.drift(declared)
    return declared


def reaches_the_switch(site):
    """Whether the router, with what it has learnt, passes a frame from the lamp."""
    frame = Frame(Kind.UNACKNOWLEDGED, MAIN, Unicast(2, 3), Unicast(1, 1), b"\x01")
    return site.device("r1/c2").route(frame) is not None


def listed(site, *flags):
    ran = site.run("discover", "--format", "json", *flags)
    return {each["neuron_id"]: each["addresses"] for each in ran.json["devices"]}


def test_a_fresh_site_is_commissioned_from_its_own_subnet(site, sources):
    site.build(manifest("lamp1 lamp2", lamp1={"address": "7/119"}, lamp2={"address": "7/127"}))
    assert sources == {(MAIN, Unicast(7, 118))}


def test_a_known_site_costs_a_few_frames(site):
    site.build(declared := manifest("switch1 switch2 lamp1 lamp2 lamp3 valve"))
    frames = []
    site.before_next_command(lambda: site.network.on_frame.append(lambda f, _: frames.append(f)))
    site.drift(declared)
    assert sum(Unicast(0, 0) in (f.source, f.destination) for f in frames) == 10


def test_an_undeclared_device_keeps_its_address_even_while_it_is_unplugged(site, sources):
    site.build(manifest("lamp1 lamp2", lamp2={"address": "1/119"}))
    site.sim("unplug", "lamp2")
    site.drift(manifest("lamp1"))
    assert sources == {(MAIN, SECOND_CHOICE)}


def test_a_device_that_only_answers_keeps_its_address(site, sources):
    site.build(manifest("lamp1"))
    site.before_next_command(
        lambda: Supervisor(site.network, DomainEntry(MAIN, 1, 119), first_after=999)
    )
    site.drift(manifest("lamp1"))
    assert sources == {(MAIN, SECOND_CHOICE)}


def test_a_plan_does_not_depend_on_the_address(site, sources):
    site.build(manifest("switch1 lamp1", LIGHTS))
    site.declare(manifest("switch1 lamp1"))
    first = site.run("plan", "--format", "json", expect=None).json
    site.before_next_command(lambda: send_as_another_tool(site, FIRST_CHOICE))
    second = site.run("plan", "--format", "json", expect=None).json
    assert sources == {(MAIN, SECOND_CHOICE)}
    assert first["changes"]
    assert first | {"created": ""} == second | {"created": ""}


def test_a_restore_gets_the_address_that_its_backup_names(site):
    site.build(manifest("lamp1", lamp1={"address": "1/119"}))
    backup = site.build(manifest("lamp1"))
    site.restore(backup, manifest("lamp1"), "--allow-destroy")
    assert site.device("lamp1").image.domain(0)[1:3] == (1, 119)


def test_nothing_is_written_from_an_address_that_an_unconfigured_node_still_holds(site, sources):
    site.declare(manifest("lamp1"))
    site.before_next_command(
        lambda: site.device("lamp1").image.set_domain(1, DomainEntry(MAIN, 1, 119))
    )
    site.before_next_command(lambda: site.network.on_write.append(lambda *_: sources.clear()))
    site.run("apply", "--yes")
    assert sources == {(MAIN, SECOND_CHOICE)}


def test_a_read_is_made_again_elsewhere_when_a_tool_turns_up(site, sources):
    site.build(manifest("lamp1"))
    site.before_next_command(
        lambda: site.network.clock.call_later(0.6, lambda: send_as_another_tool(site, FIRST_CHOICE))
    )
    site.before_next_command(lambda: setattr(site.network, "timing", REALISTIC))
    site.drift(manifest("lamp1"))
    assert sources == {(MAIN, FIRST_CHOICE), (MAIN, SECOND_CHOICE)}


def test_an_old_domain_that_a_router_still_passes_gets_a_free_address_too(site, sources):
    site.build(routed(manifest("switch1 lamp1", LIGHTS)))

    def occupy():
        place, channel = DomainEntry(MAIN, 1, 119), site.network.channel("c1")
        Supervisor(site.network, place, channel, first_after=999)

    site.before_next_command(occupy)
    site.drift(routed(manifest("switch1 lamp1", LIGHTS, {"id": "2B"})), expect=2)
    assert sources == {(b"\x2b", FIRST_CHOICE), (MAIN, SECOND_CHOICE)}


@pytest.mark.parametrize("command", [["apply", "--yes"], ["discover"], ["wink", "lamp1"]])
@pytest.mark.parametrize("answers", [True, False], ids=["device", "tool"])
def test_a_given_address_that_is_taken_stops_the_command(site, sources, command, answers):
    site.declare(manifest("lamp1", domain=GIVEN))
    site.before_next_command(
        (lambda: Supervisor(site.network, DomainEntry(MAIN, 1, 119), first_after=999))
        if answers
        else (lambda: send_as_another_tool(site, FIRST_CHOICE))
    )
    assert TAKEN in site.run(*command, expect=1).err
    assert not sources


def test_an_echo_of_lonforms_own_frame_is_no_other_tool(site):
    def echo(frame, sender):
        if isinstance(sender, ChannelLink):
            site.network.channel().transmit(frame, "an echoing interface")

    site.before_next_command(lambda: site.network.on_frame.append(echo))
    site.apply(manifest("switch1 lamp1", LIGHTS, GIVEN))
    assert site.deliveries == lit(LIGHTS)


def test_a_tool_that_turns_up_in_an_apply_stops_it_after_the_device_in_hand(site):
    site.build(manifest("lamp1 lamp2", domain=GIVEN))
    site.before_next_command(
        lambda: site.network.on_write.append(lambda *_: send_as_another_tool(site, FIRST_CHOICE))
    )
    moved = {"lamp1": {"address": "1/21"}, "lamp2": {"address": "1/22"}}
    ran = site.apply(manifest("lamp1 lamp2", domain=GIVEN, **moved), "--parallel", "1", expect=1)
    assert TAKEN in ran.out
    [written] = site.written
    assert site.device(written).image.domain(0).node > 20
    assert site.device("lamp1").online
    assert site.device("lamp2").online


@pytest.mark.parametrize("algorithm", ["configured", "learning"])
def test_discover_and_import_see_through_a_router_from_the_far_channel(site, sources, algorithm):
    behind_a_router(site, algorithm)
    site.declare(connection_only())
    assert {NEURON_IDS["switch1"], NEURON_IDS["lamp1"]} <= listed(site).keys()
    assert reaches_the_switch(site)

    site.run("import", "site.yaml", "--out", "adopted.yaml")
    assert sources == {(MAIN, Unicast(2, 119))}
    assert reaches_the_switch(site)
    adopted = Path("adopted.yaml").read_text("utf-8")
    assert NEURON_IDS["switch1"] in adopted
    assert "manager" not in adopted


def test_a_given_subnet_from_beyond_a_router_is_refused_before_the_router_learns_it(site, sources):
    behind_a_router(site, "learning")
    site.declare(connection_only(manager="1/127"))
    error = site.run("discover", expect=1).err
    assert "lies beyond a router: this channel has subnet 2" in error
    assert not sources
    assert reaches_the_switch(site)


def test_a_given_subnet_that_no_router_may_know_is_warned_of(site):
    behind_a_router(site, "configured")
    site.declare(connection_only(manager="9/127"))
    assert "9/127, is not in this channel's subnet 2" in site.run("discover").err


def test_no_plan_is_made_from_another_channel_than_the_declared_one(site, monkeypatch):
    declared = routed(manifest("switch1 lamp1", LIGHTS), algorithm="learning")
    site.build(declared)
    on_the_floor = property(lambda simulation: simulation.network.channel("c2"))
    monkeypatch.setattr("lonform.sim.lon.simulation.LonSimulation.channel", on_the_floor)
    assert "Check where lonform is plugged in" in site.run("plan", expect=1).err
    assert reaches_the_switch(site)
    assert NEURON_IDS["switch1"] in listed(site)


def test_a_node_is_written_through_a_router_from_a_subnet_other_than_1(site, sources):
    declared = behind_a_router(site, "configured")
    declared["lon"]["nodes"]["switch1"]["location"] = "HALL"
    site.apply(declared)
    assert site.written == {"switch1"}
    assert sources == {(MAIN, Unicast(2, 119))}


@pytest.mark.parametrize("domains", [{}, {"main": {"id": "77"}}], ids=["none", "wrong"])
def test_without_the_domain_discover_and_import_say_how_to_learn_it(site, domains):
    behind_a_router(site, "configured")
    seed = connection_only()
    seed["lon"]["domains"] = domains
    site.declare(seed)
    for said in (
        site.run("discover").err,
        site.run("import", "site.yaml", "--out", "adopted.yaml", expect=1).err,
    ):
        assert 'devices were heard in the domain with ID "2A"' in said
        assert "lonform discover --neuron-id" in said
    for name, address in (("switch1", "1/1"), ("lamp1", "2/3")):
        [[place]] = listed(site, "--neuron-id", NEURON_IDS[name]).values()
        assert (place["domain_id"], place["address"]) == ("2A", address)
    site.sim("press", NEURON_IDS["switch1"])
    [[place]] = listed(site, "--service-pin").values()
    assert place["domain_id"] == "2A"


def test_a_locked_device_behind_a_router_still_shows_its_domain(site):
    site.build(routed(manifest("lamp1", domain=KEYED, lamp1={"authenticate": True})))
    site.declare(connection_only(id="77"))
    [[place]] = listed(site, "--neuron-id", NEURON_IDS["lamp1"]).values()
    assert (place["domain_id"], place["address"]) == ("2A", "2/3")


@pytest.mark.parametrize(("word", "error"), [("12", "--neuron-id: "), ("05" * 6, "no answer from")])
def test_a_neuron_id_that_names_no_device_is_an_error(site, word, error):
    site.declare(connection_only())
    assert error in site.run("discover", "--neuron-id", word, expect=1).err


def test_discover_names_a_tool_that_is_only_heard(site):
    site.build(manifest("lamp1"))
    site.before_next_command(lambda: send_as_another_tool(site, Unicast(1, 127)))
    assert "without saying who it is: 1/127" in site.run("discover").err
