import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.sim.netlinx.network import Url
from tests.netlinx.support import Site, ip, masters, outline, reasons

pytestmark = pytest.mark.looptime

LOGIN = {"user": "link", "password": {"env": "LINK_PASSWORD"}}
SECURED = {"urls": [{"host": ip(9), "login": LOGIN}]}


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("LINK_PASSWORD", "hunter2")


async def after_losing_the_secured_entry():
    site = Site(masters(2, m1=SECURED)).numbered()
    await site.apply()
    backup, site = await site.read(), site.then(masters(2))
    assert "a backup holds no login" in reasons((await site.apply()).notes)
    return site, backup


async def test_entry_without_a_declared_login_comes_back_with_a_note():
    site, backup = await after_losing_the_secured_entry()
    assert "without a login: a backup holds none" in reasons((await site.restore(backup)).notes)
    assert [(url.host, url.user) for url in site.masters["m1"].urls] == [(ip(9), "")]


@pytest.mark.parametrize("owner", ["m1", "m2"])
async def test_entry_gets_the_login_that_the_manifest_has_for_its_url(owner):
    site, backup = await after_losing_the_secured_entry()
    site = site.then(masters(2, **{owner: SECURED}))
    plan = await site.restore(backup)
    assert [(url.user, url.password) for url in site.masters["m1"].urls] == [("link", "hunter2")]
    assert f"the login that the manifest has under {owner}" in reasons(plan.notes)


async def test_entry_that_is_declared_without_a_login_borrows_none():
    site = Site(masters(2, m1={"urls": [{"host": ip(9)}]}, m2=SECURED)).numbered()
    site.masters["m1"].generation = "NX"
    await site.apply()
    assert [master.urls[0].user for master in site.masters.values()] == ["", "link"]


async def test_selection_is_honoured_and_removals_need_consent():
    site = Site(masters(3)).numbered()
    backup = await site.read()
    site.link(1, 2).link(3, 9).masters["m2"].direct = True
    plan = await site.plan_restore(backup, Selection(("netlinx.url",), ("netlinx.master.m3",)))
    assert outline(plan) == ["m1:remove-url:192.0.2.2:1319"]
    assert "--allow-destroy" in Guards().objections(plan)[0]


@pytest.mark.parametrize("names", [("hall", "yard"), ("m2", "m1")])
async def test_renamed_masters_are_known_by_their_addresses(names):
    site = Site(masters(2)).numbered().link(1, 2)
    backup = await site.read()
    site.masters["m1"].urls.clear()
    memory = {"masters": dict(zip(names, site.simulation.dump()["masters"].values(), strict=True))}
    site = Site(dict(zip(names, masters(2).values(), strict=True)), memory)
    plan = await site.restore(backup)
    assert (outline(plan), plan.unknown) == ([f"{names[0]}:add-url:192.0.2.2:1319"], [])
    assert f"{names[0]}: it is m1 in the backup" in reasons(plan.notes)


@pytest.mark.parametrize(
    ("saved", "name", "is_restored"),
    [
        ({"serial_number": "replaced"}, "old", True),
        ({"ip": ip(77)}, "old", True),
        ({"ip": None, "serial_number": None}, "old", True),  # by its system number
        ({"ip": None, "serial_number": None, "system": 4}, "old", False),
        ({"ip": None, "serial_number": "another"}, "old", False),
        ({"ip": ip(77), "serial_number": "another"}, "m1", False),
        ({"ip": ip(77), "serial_number": None, "mac": "00:60:9f:00:00:01"}, "m1", False),
    ],
)
async def test_only_the_same_master_or_its_replacement_is_restored(saved, name, is_restored):
    site = Site(masters(1))
    state = (await site.read())["masters"]["m1"] | {"route_mode": "direct", "mac": None} | saved
    plan = await site.plan_restore({"masters": {name: state}})
    assert outline(plan) == ["m1:route-mode:direct"] * is_restored
    assert ("no master of the manifest is known" in reasons(plan.unknown)) != is_restored


async def test_master_that_the_backup_lacks_is_unknown_unless_it_is_excluded():
    site = Site(masters(2)).numbered()
    site.masters["m2"].powered = False
    backup = await site.read()
    site.masters["m2"].powered = True
    assert "does not hold its URL list" in reasons((await site.plan_restore(backup)).unknown)
    assert (await site.plan_restore(backup, Selection((), ("netlinx.master.m2",)))).unknown == []


async def test_silent_master_may_hold_the_manifests_links():
    site = Site(masters(3, m3={"urls": ["m1", "m2"]})).numbered().link(1, 2)
    backup = await site.read()
    await site.apply()
    site.masters["m3"].powered = False
    plan = await site.plan_restore(backup)
    assert plan.steps == []
    assert "would close a routing loop" in reasons(plan.unknown)


async def test_what_cannot_be_brought_back_is_named():
    site = Site(masters(1)).link(1, 9, temporary=True)
    site.masters["m1"].urls.append(Url(host="1.2.3"))
    backup = await site.read()
    site.masters["m1"].urls.clear()
    plan = await site.plan_restore(backup)
    assert plan.steps == []
    assert "the backup has it as a temporary entry" in reasons(plan.notes)
    assert "not a valid host and port" in reasons(plan.unknown)


async def test_link_that_was_dead_in_the_backup_is_no_difference():
    site = Site(masters(2)).numbered().link(1, 2)
    site.masters["m1"].blocked_hosts = [ip(2)]
    assert (await site.plan_restore(await site.read())).changes == []


async def test_no_master_is_left_on_a_spare_number():
    site = Site(masters(3)).numbered().link(1, 2).link(1, 3)
    backup = await site.read()
    for name, system in (("m1", 2), ("m2", 1), ("m3", 1)):
        backup["masters"][name]["system"] = system
    await site.restore(backup)
    assert max(master.system for master in site.masters.values()) <= 3
    assert site.network.harm == []
