"""Sites of the two host stacks, and what other tools do to their devices."""

import pytest

from tests.lon.building import binding, declared, section

KEY, OTHER_KEY = "A1B2C3D4E5F6", "0F1E2D3C4B5A"
LIGHTS = {"lights": "a.nvoA > b.nviA"}

host_stacks = pytest.mark.parametrize("stack", ["stack-ex", "stack-dx"])


def site(stack, bindings=LIGHTS, nodes="a b", **box):
    return section(nodes, bindings, **box | ({"simulate_as": stack} if stack else {}))


def with_key(lon, monkeypatch, *, authenticate=True):
    monkeypatch.setenv("KEY", KEY)
    lon["domains"]["main"]["key"] = {"env": "KEY"}
    for node in lon["nodes"].values():
        node["authenticate"] = authenticate
    return lon


def unicast(text):
    return binding(text, addressing="unicast")


def set_bits(node, table, index, offset, bits):
    row = bytearray(node.image.rows[table][index])
    row[offset] |= bits
    node.image.write(table, index, bytes(row))


def restore(building, backup, *manifests):
    allowed = {pair for lon in manifests for pair in declared(lon)}
    return building.carry_out(lambda now: building.system.plan_restore(backup, now), allowed)


def reasons(remarks):
    return {remark.address: remark.reason for remark in remarks}
