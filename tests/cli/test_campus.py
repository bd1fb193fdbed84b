import lonform as api
from tests.processes import edit


def test_the_campus_applies_stays_clean_and_takes_a_lamp_with_few_writes(lonform):
    lonform("init", "--example", "campus")
    site = api.load()
    assert (len(site.manifest.lon.nodes), len(site.manifest.lon.routers)) == (200, 3)
    assert api.apply(site, simulate=True, parallel=16).ok

    edit("site.yaml", "extra_lamps: {} ", "extra_lamps: {east-7: 1}")
    outcome = api.apply(api.load(), simulate=True)
    assert outcome.ok
    # The sweep's group of 79 counts no members, so its sender is left alone too.
    assert outcome.plan.devices == ["lon.node.east-7-lamp-3", "lon.node.east-7-switch"]
    lonform("drift", "--simulate")
