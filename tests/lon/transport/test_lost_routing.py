"""A read that had to pass routing packets on says so, all the way to a plan's notes."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from lonform.api.site import load_site
from lonform.engine.selection import EVERYTHING
from lonform.engine.system import Context
from tests.lon.rig import Rig

MANIFEST = "lonform: 1\nlon: {interface: {ip852: {members: ['127.0.0.1:1701']}}}\n"


@pytest.mark.looptime
@pytest.mark.parametrize("repairs", ["", "routing packets were missing"])
async def test_what_joining_put_right_is_a_note(tmp_path, monkeypatch, repairs):
    @asynccontextmanager
    async def joined(_model, _secret):
        link = Rig(tmp_path).sim.channel().open_link()
        yield SimpleNamespace(
            send=link.send, listen=link.listen, repeats_within=0, problems="", repairs=repairs
        )

    monkeypatch.setattr("lonform.lon.procedures.network.open_ip852", joined)
    (tmp_path / "site.yaml").write_text(MANIFEST)
    lon = load_site(tmp_path / "site.yaml").lon
    async with lon.connect(Context(None)) as session:
        notes = lon.plan(await session.read(), EVERYTHING).notes
    assert {n.address: n.reason for n in notes} == ({"lon.interface": repairs} if repairs else {})
