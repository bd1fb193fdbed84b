"""An application is replaced only by an image that the chip can take and run."""

from dataclasses import replace
from pathlib import Path

import pytest

from lonform.lon.device.platforms import Platform
from lonform.lon.wire.management import WriteMemory
from lonform.lon.wire.tables import NodeState
from lonform.sim.lon.self_identification import encode_self_identification
from tests.lon.features.devices import DIRECT, as_xif, controller
from tests.lon.features.images import apb, intel, records_for
from tests.safety.manifests import lit, manifest

NEW = controller(DIRECT)
RECORDS = records_for(NEW.program_id, bytes(8))
LOAD = ("--allow-destroy",)


def to_load(chip="0 5 13", image="box.nxe", content=None):
    """The box is to run another application, and the lamp is to be bound."""
    Path("box.xif").write_text(as_xif(NEW).replace("0 5 13", chip))
    Path(image).write_bytes(content or intel(RECORDS).encode())
    wanted = manifest("switch1 lamp1 box", "switch1 > lamp1")
    wanted["lon"]["types"]["box"] = {"xif": "box.xif", "image": image}
    return wanted


@pytest.fixture
def running(site):
    site.build(manifest("switch1 lamp1 box"))
    return site


def reasons(document, key="unknown"):
    return " ".join(f"{each['address']}: {each['reason']}" for each in document[key])


@pytest.mark.parametrize(
    ("chip", "prepare", "reason"),
    [
        ("15 5 13", None, "model 0 (3150) with firmware 13, and its type's image is linked for"),
        ("0 5 14", None, "linked for chip model 0 (3150) with firmware 14"),
        ("0 5 13", lambda box: box.protect(), "write-protected"),
        ("0 5 13", lambda box: box.fit(Platform(36, 21)), "series 6000"),
        ("0 5 13", lambda box: box.fit(Platform(0, 12), 130), "with firmware 12"),
    ],
    ids=["model", "firmware", "protection", "series 6000", "behind a custom image"],
)
def test_an_unfit_chip_is_refused_by_name_and_the_rest_goes_on(running, chip, prepare, reason):
    if prepare:
        running.before_next_command(lambda: prepare(running.device("box")))
    result = running.apply(to_load(chip), *LOAD, expect=1).json
    assert reasons(result).startswith("lon.node.box: ")
    assert reason in reasons(result)
    assert (running.written, running.deliveries) == ({"switch1", "lamp1"}, lit("switch1 > lamp1"))


@pytest.mark.parametrize(
    "swap",
    [
        lambda box: box.protect(),
        lambda box: box.fit(Platform(0, 14)),
        lambda box: box.fit(Platform(8, 13)),
    ],
    ids=["protection", "firmware", "model"],
)
def test_the_device_is_asked_again_before_its_application_is_touched(running, swap):
    def once_the_apply_has_begun():
        running.network.on_write.append(lambda *_: swap(running.device("box")))

    running.before_next_command(once_the_apply_has_begun)
    [failed] = running.apply(to_load(), *LOAD, expect=1).json["failed"]
    box = running.device("box")
    assert failed["aftermath"] == "it is back online with its old tables"
    assert box.online
    assert not [write for write in box.writes if isinstance(write.message, WriteMemory)]


@pytest.mark.parametrize(("version", "code"), [(13, 0), (130, 0), (131, 1)])
def test_behind_a_custom_system_image_either_of_its_versions_fits(running, version, code):
    running.before_next_command(lambda: running.device("box").fit(Platform(0, 13), 130))
    running.apply(to_load(f"0 5 {version}"), *LOAD, expect=code)
    assert running.device("box").online
    assert (running.device("box").program_id == NEW.program_id) == (code == 0)


def test_an_excluded_load_is_not_refused(running):
    result = running.apply(to_load("15 5 14"), "--exclude", "lon.node.box.application").json
    assert result["unknown"] == []


def without_xif(wanted):
    box = wanted["lon"]["types"]["box"]
    del box["xif"]
    box |= {"program_id": NEW.program_id.hex(), "nvs": []}
    return wanted


def test_without_an_xif_only_an_apb_can_be_checked(running):
    running.declare(without_xif(to_load()))
    assert "cannot be checked" in running.run("plan").out
    running.declare(without_xif(to_load(image="box.apb", content=apb(RECORDS, 32, 19))))
    assert "linked for chip model 32 (series 5000)" in running.run("plan", expect=1).out


def test_an_apb_that_clears_the_configuration_loses_no_setting(site):
    site.build(manifest("switch1 lamp1 box", box={"location": "ROOF"}))

    def set_channel_id():
        site.device("box").image.configuration[1] = 7

    site.before_next_command(set_channel_id)
    content = apb([*RECORDS, (0xF029, bytes(8))])
    result = site.apply(to_load(image="box.apb", content=content), *LOAD).json
    assert "cannot be checked" not in reasons(result, "notes")
    assert site.device("box").program_id == NEW.program_id
    assert site.device("box").image.configuration[:6] == b"\0\7ROOF"


def test_a_rehearsal_has_the_chip_of_the_snapshot(running):
    running.before_next_command(lambda: running.device("box").fit(Platform(15, 14)))
    running.before_next_command(lambda: running.device("box").protect())
    running.run("snapshot", "--out", "site.json")
    result = running.apply(to_load("15 5 14"), "--from", "site.json", *LOAD, expect=1).json
    assert "write-protected" in reasons(result)
    assert running.device("box").platform == (15, 14)


def with_own_nvs(nvs):
    block = encode_self_identification(replace(NEW, nvs=nvs), 0, host_based=False)
    records = [(0x1000 + at, block[at : at + 32]) for at in range(0, len(block), 32)]
    return intel([*RECORDS, *records]).encode()


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"chip": "36 6 21"}, "cannot be loaded into a series 6000 chip"),
        ({"image": "a.apb", "content": apb(RECORDS, 32, 19)}, "and the XIF for chip model 0"),
        ({"image": "a.ndl"}, "the .ndl format cannot be loaded"),
        ({"content": with_own_nvs(NEW.nvs[:-1])}, "the image has 6 NVs, and the type 7"),
        ({"content": with_own_nvs(NEW.nvs[::-1])}, "the image is another build"),
        ({"content": with_own_nvs(NEW.nvs)}, ""),
    ],
    ids=["series 6000", "chip", "format", "count", "order", "sound"],
)
def test_validate_holds_the_image_against_the_xif(site, lonform, files, problem):
    site.declare(to_load(**files))
    result = lonform("validate", expect=1 if problem else 0)
    assert problem in result.out + result.err


def protecting():
    return to_load(content=intel(records_for(NEW.program_id, bytes(8), protected=True)).encode())


def stop_after(site, address):
    """Leaves the box as a download does that is cut off behind its write to that address."""

    def unplug(node, message):
        if isinstance(message, WriteMemory) and message.offset == address:
            node.plugged = False

    site.before_next_command(lambda: site.network.on_write.append(unplug))
    site.apply(protecting(), *LOAD, expect=1)
    site.sim("plug", "box")


def test_a_load_that_has_protected_the_chip_is_finished(running):
    running.before_next_command(lambda: setattr(running.device("box"), "error", 152))
    stop_after(running, 0xF00A)
    result = running.apply(protecting(), *LOAD).json
    assert any(change["summary"].startswith("finish loading") for change in result["changes"])
    assert running.device("box").online


def test_a_protected_application_that_is_damaged_is_not_started(running):
    running.build(protecting())

    def damage():
        running.device("box").application_intact = False
        running.device("box").restart()

    running.before_next_command(damage)
    assert "write-protected" in reasons(running.apply(protecting(), *LOAD, expect=1).json)
    assert not running.written


def test_half_an_image_behind_an_erased_protect_bit_is_not_started(running):
    stop_after(running, 0xF015)
    running.before_next_command(lambda: running.device("box").downloaded.update({0xF00A: 0xFF}))
    [failed] = running.apply(protecting(), *LOAD, expect=1).json["failed"]
    assert "write-protected" in failed["error"]
    assert running.device("box").state is NodeState.APPLICATIONLESS
