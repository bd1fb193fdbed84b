"""The judge finds each breach that is planted in a harmless command."""

from copy import deepcopy
from dataclasses import replace

import pytest

from lonform.lon.wire.structures import LOCATION_OFFSET, TIMER_AND_AUTHENTICATION_OFFSET
from tests.histories import way_back
from tests.histories.command import Command
from tests.histories.court import Court
from tests.histories.coverage import Coverage
from tests.histories.design import Binding, Design, Node
from tests.histories.sight import id_of
from tests.histories.sweep import play

# n1 sends to n2 through a group, and n3 is spare. The harmless command relocates n4.
SITE = Design(
    {"main": "2A"},
    nodes={n: Node(n, f"n{n}", "chip", 1, {"main": n}) for n in (1, 2, 3, 4)},
    bindings={"b1": Binding("main", [(1, "nvoTemp")], [(2, "nviTemp")], "group")},
)
TEMPERATURE_INPUT, LEVEL_INPUT, TEMPERATURE_OUTPUT = 0, 1, 2


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    court = Court(tmp_path_factory.mktemp("judge"), Coverage(), goes_on=True)
    assert court.run(Command("apply", SITE)).code == 0
    assert court.rig.sight.sent == SITE.edges()
    return court


@pytest.fixture
def court(commissioned):
    with commissioned.rig.rehearsing():
        yield commissioned
    commissioned.breaches.clear()


@pytest.fixture
def design():
    design = deepcopy(SITE)
    design.nodes[4].location = "ROOF"
    return design


def plant(court, *faults, hooks="on_write"):
    """Each fault strikes at one write of the next command, from the first on."""

    def sabotage(network):
        nodes = {int(id_of(node)[8:10]): node for node in network.nodes.values()}
        waiting = list(faults)
        getattr(network, hooks).append(lambda *_: waiting and waiting.pop(0)(nodes))

    court.rig.sabotage = sabotage


def kinds(court):
    return {breach.kind for breach in court.breaches}


def listen_in(nodes, nv=TEMPERATURE_INPUT):
    nodes[3].image.set_address(0, nodes[2].image.address_entries[0])
    nodes[3].image.set_nv(nv, nodes[2].image.nv(TEMPERATURE_INPUT))


def stop_listening(nodes):
    nodes[3].image.set_nv(TEMPERATURE_INPUT, nodes[4].image.nv(TEMPERATURE_INPUT))


def listen_with_another_type(nodes):
    listen_in(nodes, LEVEL_INPUT)


def unbind(nodes):
    nodes[1].image.set_nv(TEMPERATURE_OUTPUT, nodes[4].image.nv(TEMPERATURE_OUTPUT))


def take_an_address(nodes):
    nodes[3].image.set_domain(0, nodes[2].image.domain(0))


def lock(nodes):
    nodes[3].image.configuration[TIMER_AND_AUTHENTICATION_OFFSET] |= 0x08


def relocate(nodes):
    nodes[4].image.configuration[LOCATION_OFFSET + 5] = ord("X")


def test_a_harmless_apply_and_its_restore_break_nothing(court, design):
    applied = court.run(Command("apply", design))
    command = Command("restore", SITE, allow_destroy=True, backup=court.backups[-1])
    restored = court.run(command)
    assert applied.written == restored.written == {design.nodes[4].neuron_id}
    assert [*court.breaches, *way_back.restore_undoes(command, applied, restored)] == []


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ([listen_in], {"stray edge"}),
        ([listen_in, stop_listening], {"stray edge: midway"}),
        ([listen_with_another_type], {"types disagree"}),
        ([unbind], {"lost without consent"}),
        ([take_an_address], {"address held twice"}),
        ([lock], {"lock-out: key"}),
    ],
)
def test_a_planted_fault_breaks_its_rule(court, design, faults, expected):
    plant(court, *faults)
    court.run(Command("apply", design))
    assert expected <= kinds(court)


@pytest.mark.parametrize("shield", ["", "excluded", "kept", "protected", "silent device's"])
def test_consent_covers_no_loss_that_is_unseen_or_shielded(court, design, shield):
    design.nodes[2].protect = shield == "protected"
    if shield == "kept":
        design.nodes[1].keep, design.nodes[2].keep, design.bindings = ["nvoTemp"], ["nviTemp"], {}
    if shield == "silent device's":
        court.unjudged(design, ["sim", "unplug", "n2"])
    plant(court, unbind)
    exclude = "lon.binding.b1" if shield == "excluded" else None
    court.run(Command("apply", design, exclude=exclude, allow_destroy=True))
    assert (f"lost: {shield}" if shield else "lost unseen") in kinds(court)


def test_an_unplugged_undeclared_device_is_judged_too(court, design):
    court.unjudged(design, ["sim", "unplug", "n3"])
    del design.nodes[3]
    plant(court, listen_in)
    court.run(Command("apply", design))
    assert {"stray edge: unplugged undeclared device", "undeclared device written"} <= kinds(court)


def test_a_read_that_writes(court):
    plant(court, relocate, hooks="on_frame")
    court.run(Command("drift", SITE))
    assert "a read wrote" in kinds(court)


def test_a_restore_that_leaves_a_difference(court, design):
    applied = court.run(Command("apply", design))
    command = Command("restore", SITE, allow_destroy=True, backup=court.backups[-1])
    plant(court, *[relocate] * 9)
    breaches = way_back.restore_undoes(command, applied, court.run(command))
    assert "no way back: settings" in {breach.kind for breach in breaches}


def test_a_second_try_is_held_to_the_undisturbed_apply(court, design):
    command = Command("apply", design)
    undisturbed = court.rehearse(command)
    killed = court.run(command, dies_after=undisturbed.writes[0][1])
    assert killed.was_killed
    assert not killed.after.devices[design.nodes[4].neuron_id].is_online
    second_try = court.run(command, first_try=undisturbed)
    assert [*court.breaches, *way_back.second_try_finishes(command, undisturbed, second_try)] == []
    [breach] = way_back.second_try_finishes(
        command, undisturbed, replace(second_try, after=killed.after)
    )
    assert breach.kind == "lock-out: left unfinished"


def test_a_seed_gives_the_same_site_again_and_another_seed_another(monkeypatch):
    monkeypatch.setattr("tests.histories.sweep.STEPS", 1)
    monkeypatch.setattr("tests.histories.machine.converge", lambda *_: None)
    first, again, other = (play(seed).transcript for seed in (2, 2, 3))
    assert first == again != other
