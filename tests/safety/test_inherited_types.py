"""What hangs on an SCPTnvType besides its NV's binding: the values that have that NV's type."""

from lonform.errors import Refused
from lonform.lon.features.properties.store import PropertyStore
from tests.safety.test_changeable_types import (
    LEVEL,
    PEERS,
    TEMPERATURE,
    TYPE,
    apply,
    make,
    plant,
    retype,
    type_of,
    watched,
)

HALF, WARM = (10000).to_bytes(2), (2150).to_bytes(2)
DEFAULTS = {LEVEL: "50", TEMPERATURE: "21.5"}


def with_default(snvt, to=None):
    return plant(snvt, to, properties={TYPE: snvt, "SCPTdefOutput": DEFAULTS[snvt]})


def default_in_file(site):
    return bytes(site.device("plc").application.parts.files.files[1].data[:2])


def default_in_nv(site):
    plc = site.device("plc")
    return plc.values[plc.interface.by_name["nciDefault"].index]


def test_a_targeted_binding_takes_along_what_inherits_its_new_type(site):
    make()
    site.build(with_default(LEVEL))
    target = ("--target", "lon.binding.out")
    backup = apply(site, with_default(TEMPERATURE), *target)["backup"]
    assert (type_of(site.device("plc")), default_in_file(site)) == (105, WARM)
    watched(site, site.restore, backup, with_default(TEMPERATURE), *target)
    assert (type_of(site.device("plc")), default_in_file(site)) == (81, HALF)


def test_a_value_waits_for_a_type_that_does_not_fit(site):
    make(longest=1)
    site.build(plant(to=""))
    make()
    result = site.apply(with_default(TEMPERATURE, to=""), expect=1).json
    assert "SCPTdefOutput: it waits for the type of nvoAnalog" in str(result["unknown"])
    assert (type_of(site.device("plc")), default_in_file(site)) == (81, bytes(2))


def test_a_configuration_nv_inherits_the_new_type_and_waits_for_it(site, monkeypatch):
    make(default_in_nv=True)
    site.build(with_default(LEVEL, to=""))

    async def fail(*_):
        raise Refused("a fault of the test's making")

    with monkeypatch.context() as patch:
        patch.setattr(PropertyStore, "open", fail)
        site.apply(with_default(TEMPERATURE, to=""), expect=1)
    assert default_in_nv(site) == HALF
    site.apply(with_default(TEMPERATURE, to=""))
    assert default_in_nv(site) == WARM


def test_a_note_names_the_undeclared_values_that_change_their_meaning(site):
    make()
    site.build(plant(to=""))
    assert "new type: nvoAnalog.SCPTdefOutput" in str(
        apply(site, plant(TEMPERATURE, to=""))["notes"]
    )


def test_nv_set_retypes_only_what_is_unbound(site):
    make("nv")
    site.build(plant(LEVEL))
    fields = "type_index=105,type_category=NVT_CAT_SIGNED_LONG,type_length=2"
    assert (
        "nvoAnalog, which is bound" in site.run("nv", "set", "plc.nciType1", fields, expect=1).err
    )
    site.run("nv", "set", "plc.nciType0", fields)
    assert [type_of(site.device("plc"), index) for index in (0, 1)] == [105, 81]


def test_a_shared_type_unbinds_a_turnaround_connection(site):
    make(is_shared=True)
    site.build(plant(LEVEL, "plc.nviAnalog"))
    apply(site, plant(TEMPERATURE, "plc.nviAnalog"))
    assert (type_of(site.device("plc"), 0), len(site.deliveries)) == (105, 1)


def test_a_saved_plan_is_stale_once_somebody_has_retyped_its_nv(site):
    make()
    site.build(plant(to=""))
    site.declare(plant(to=PEERS[LEVEL]))
    site.run("plan", "--out", "saved.json")
    site.before_next_command(lambda: retype(site.device("plc"), TEMPERATURE))
    assert "stale" in site.run("apply", "--plan", "saved.json", expect=1).err
    assert site.deliveries == set()
