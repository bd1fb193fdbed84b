"""The judge finds each breach that is planted in a harmless command."""

from copy import deepcopy
from dataclasses import replace

import pytest

from lonform.lon.wire.dynamic_nvs import DefineNv
from lonform.lon.wire.management import UpdateKey
from lonform.lon.wire.structures import LOCATION_OFFSET, TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import UNUSED_ADDRESS
from tests.histories import claims, device_rules, way_back
from tests.histories.catalogue import TEMPERATURE, Hardware
from tests.histories.command import Command
from tests.histories.court import Court
from tests.histories.coverage import Coverage
from tests.histories.design import LONG, Binding, Design, Node, TagBinding, key_of
from tests.histories.extended_edits import SECRET
from tests.histories.judge import Hearing
from tests.histories.rig import Run
from tests.histories.secrecy import Secrecy
from tests.histories.sight import Sight, id_of
from tests.histories.sweep import play
from tests.sim.lon import other_tool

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


# The gateway n1 has a dynamic NV, and a tag to n2. The harmless command relocates n2.
GATEWAY_SITE = Design(
    {"main": "2A"},
    nodes={
        1: Node(1, "n1", "gateway", 1, {"main": 1}, dynamic={"nviDynA": TEMPERATURE}),
        2: Node(2, "n2", "host", 1, {"main": 2}),
        3: Node(3, "n3", "gateway", 1, {"main": 3}),
    },
    tags={"t1": TagBinding("main", 1, [2])},
    key=LONG + 1,
    secret=SECRET,
    hardware=Hardware(message_tags=1, is_extended=True),
)
FIRST_SLOT = 5


@pytest.fixture(scope="module")
def commissioned_gateways(tmp_path_factory):
    court = Court(tmp_path_factory.mktemp("gateways"), Coverage(), goes_on=True)
    assert court.run(Command("apply", GATEWAY_SITE)).code == 0
    court.rig.sabotage = lambda network: other_tool.lock(network.nodes["n3"])
    court.unjudged(GATEWAY_SITE, ["sim", "plug", "n3"])
    return court


@pytest.fixture
def gateways(commissioned_gateways):
    with commissioned_gateways.rehearsing():
        yield commissioned_gateways
    commissioned_gateways.breaches.clear()


def apply_harmlessly(court, *faults, **terms):
    design = deepcopy(GATEWAY_SITE)
    design.nodes[2].location = "ROOF"
    plant(court, *faults)
    return court.run(Command("apply", design, **terms))


def lock_by_ecs(nodes):
    other_tool.lock(nodes[1])


def unlock(nodes):
    nodes[3].locked = False


def remove_dynamic_nv(nodes):
    other_tool.remove_nv(nodes[1], FIRST_SLOT)


def move_dynamic_nv(nodes):
    remove_dynamic_nv(nodes)
    other_tool.define_nv(nodes[1], "nviDynA", snvt=105, index=FIRST_SLOT + 1)


def define_again(nodes):
    nodes[1].record_write(DefineNv(FIRST_SLOT, 0, 2, 0, 0, 105))


def update_key(nodes):
    nodes[1].record_write(UpdateKey(0, bytes(6)))


def demand_half_of_another_key(nodes):
    lock(nodes)
    nodes[3].set_long_key(bytes.fromhex(key_of("main", LONG + 1))[:6] + b"STRAYS")


def aim_tag(nodes, at=3):
    nodes[1].image.set_address(0, other_tool.address_of(nodes[at]))


def aim_tag_back(nodes):
    aim_tag(nodes, at=2)


def unbind_tag(nodes):
    nodes[1].image.set_address(0, UNUSED_ADDRESS)


def test_a_harmless_apply_beside_gateways_breaks_nothing(gateways):
    run = apply_harmlessly(gateways)
    assert (run.code, gateways.breaches) == (0, [])
    assert run.after.tags_sent == GATEWAY_SITE.tag_pairs()


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        (
            [lock_by_ecs, unlock],
            {"locked, though classic commands serve", "unlocked without consent"},
        ),
        ([move_dynamic_nv], {"a dynamic NV has moved"}),
        (
            [remove_dynamic_nv, unbind_tag],
            {"lost without consent: dynamic NV", "tag lost without consent"},
        ),
        (
            [define_again, update_key],
            {"defined over a slot in use", "classic Update Key to a long key"},
        ),
        ([demand_half_of_another_key, aim_tag], {"lock-out: key", "stray message"}),
        ([aim_tag, aim_tag_back], {"stray message: midway"}),
    ],
)
def test_a_fault_that_is_planted_in_a_gateway_breaks_its_rule(gateways, faults, expected):
    apply_harmlessly(gateways, *faults)
    assert expected <= kinds(gateways)


@pytest.mark.parametrize(
    ("fault", "expected"), [(unlock, "unlocked without consent"), (unbind_tag, "tag lost unseen")]
)
def test_consent_covers_nothing_that_the_plan_hides(gateways, fault, expected):
    apply_harmlessly(gateways, fault, allow_destroy=True)
    assert expected in kinds(gateways)


@pytest.mark.parametrize("shield", ["excluded", "silent device's"])
def test_consent_covers_no_shielded_tag_and_no_kept_dynamic_nv(gateways, shield):
    design = deepcopy(GATEWAY_SITE)
    design.nodes[1].keep, design.nodes[3].location = ["nviDynA"], "ROOF"
    if shield == "silent device's":
        gateways.unjudged(design, ["sim", "unplug", "n2"])
    plant(gateways, unbind_tag, remove_dynamic_nv)
    exclude = "lon.binding.t1" if shield == "excluded" else None
    gateways.run(Command("apply", design, exclude=exclude, allow_destroy=True))
    assert {f"tag lost: {shield}", "lost: kept dynamic NV"} <= kinds(gateways)


def test_a_node_that_takes_no_long_key_must_be_named_and_left_alone(court, design):
    """The judge is told of a long key, where the command had a short one."""
    design.key = 1
    run = court.run(Command("apply", design))
    hearing = Hearing(Command("apply", replace(design, key=LONG + 1)), run)
    found = {breach.kind for breach in device_rules.breaches(hearing)}
    assert found == {"part of a long key written", "no room for a long key, and not named"}


def test_a_restore_that_leaves_a_tag_silent(gateways):
    applied = apply_harmlessly(gateways)
    restored = replace(applied, after=replace(applied.before, tags_sent=frozenset()))
    breaches = way_back.restore_undoes(Command("restore", GATEWAY_SITE), applied, restored)
    assert list(breaches) == [("no way back: tag messages", "n1.tag#0 > n2")]


def test_a_success_is_held_to_the_messages_and_the_dynamic_nvs(gateways):
    run = apply_harmlessly(gateways, aim_tag, remove_dynamic_nv)
    breaches = claims.success_is_true(Command("apply", GATEWAY_SITE), run, run.after.sent)
    assert {
        ("clean, but a tag does not deliver", "n1.tag#0 > n2"),
        ("clean, but a tag reaches another node", "n1.tag#0 > n3"),
        ("clean, but a device differs", "n1: dynamic NVs"),
    } <= set(breaches)


@pytest.mark.parametrize(
    "content",
    [bytes.fromhex(SECRET), bytes.fromhex(key_of("main", LONG + 1))[6:].hex(":").encode()],
)
def test_a_secret_is_found_in_a_file_and_in_the_output(tmp_path, content):
    (tmp_path / "journal").write_bytes(b"before " + content)
    breaches = Secrecy(tmp_path).breaches(GATEWAY_SITE, Run(Sight(), err=SECRET.lower()))
    assert breaches == [("a secret is shown", "the output"), ("a secret is shown", "journal")]


def test_a_seed_gives_the_same_site_again_and_another_seed_another(monkeypatch):
    monkeypatch.setattr("tests.histories.sweep.STEPS", 1)
    monkeypatch.setattr("tests.histories.machine.converge", lambda *_: None)
    first, again, other = (play(seed).transcript for seed in (2, 2, 3))
    assert first == again != other
