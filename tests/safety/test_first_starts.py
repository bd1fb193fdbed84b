"""A device that installs itself takes a key of its own, which must never lock lonform out."""

import pytest

from lonform.lon.wire.application import NvUpdate
from lonform.lon.wire.management import UpdateAddress, UpdateKey, WriteMemory
from lonform.lon.wire.structures import TIMER_AND_AUTHENTICATION_OFFSET
from lonform.lon.wire.tables import NodeState
from tests.lon.features.devices import DIRECT, SWITCH, controller
from tests.safety.manifests import KEYED
from tests.safety.test_reloads import BOUND, RELOAD, SET_POINTS, built


def locked(code, properties=SET_POINTS):
    return built(code, controller(DIRECT, more=(SWITCH,)), properties, KEYED, authenticate=True)


def turns_authentication_on(node, message):
    is_there = (
        isinstance(message, WriteMemory) and message.offset == TIMER_AND_AUTHENTICATION_OFFSET
    )
    return is_there and message.data[0] & 0x08


MOMENTS = {
    "tables": lambda _, message: isinstance(message, UpdateAddress),
    "key": lambda _, message: isinstance(message, UpdateKey),
    "settings": lambda _, message: isinstance(message, NvUpdate),
    "authentication": turns_authentication_on,
}


def cut_short(site, moment, declared, *flags):
    def unplug(node, message):
        node.plugged &= not (node is site.device("vav") and MOMENTS[moment](node, message))

    site.before_next_command(lambda: site.network.on_write.append(unplug))
    site.apply(declared, *flags, expect=1)
    site.sim("plug", "vav")


def test_a_reload_runs_through(site):
    site.build(locked(b"old"))
    site.apply(locked(b"new"), *RELOAD)
    assert site.deliveries == BOUND


@pytest.mark.parametrize("restarts", [False, True], ids=["stays", "restarts"])
@pytest.mark.parametrize("moment", MOMENTS)
def test_a_reload_that_is_cut_short_is_finished_with_the_old_settings(site, moment, restarts):
    site.build(locked(b"old"))
    cut_short(site, moment, locked(b"new", {}), *RELOAD)
    site.before_next_command(lambda: restarts and site.device("vav").restart())
    site.apply(locked(b"new", {}), "--allow-destroy")
    site.drift(locked(b"new"))


def test_commissioning_that_is_cut_short_survives_a_restart(site):
    declared = locked(b"old")
    del declared["lon"]["types"]["vav"]["image"]
    cut_short(site, "authentication", declared)
    site.before_next_command(lambda: site.device("vav").restart())
    site.apply(declared, "--allow-destroy")
    assert site.deliveries == BOUND


def test_a_restore_after_a_reload_that_is_cut_short_starts_the_application_first(site):
    declared = built(b"old", controller(DIRECT, more=(SWITCH,)))
    site.build(declared)
    site.run("snapshot", "--out", "before.json")

    def unplug(node, message):
        node.plugged &= node.state is not NodeState.UNCONFIGURED

    site.before_next_command(lambda: site.network.on_write.append(unplug))
    site.apply(declared, *RELOAD, expect=1)
    site.sim("plug", "vav")
    site.restore("before.json", declared, "--allow-destroy")
    assert site.deliveries == BOUND
    site.drift(declared)


def test_authentication_is_off_before_the_new_application_can_start(site):
    site.build(locked(b"old"))
    site.declare(locked(b"new"))
    steps = site.run("plan", "--reload", "vav", "--format", "json").json["steps"]
    summaries = [step["summary"] for step in steps]
    assert summaries[1] == "turn authentication off"
    assert summaries[2].startswith("load the application")
