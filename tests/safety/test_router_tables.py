"""A router's tables are written in a safe order, and only where they open nothing undeclared."""

import pytest

from lonform.lon.features.routers import targets
from lonform.lon.steps import Reset, SetState, WriteForwarding
from tests.safety.manifests import lit, manifest, routed

NODES, LIGHTS = "switch1 lamp1", "switch1 > lamp1"


def tables_first(steps):
    return sorted(steps, key=lambda step: not isinstance(step.operation, WriteForwarding))


def without_empty_segments(steps):
    return [step for step in steps if getattr(step.operation, "bits", None) != bytes(8)]


def without(kind):
    return lambda steps: [step for step in steps if not isinstance(step.operation, kind)]


def refusal(site, monkeypatch, declared, alter):
    opening_steps = targets.opening_steps
    monkeypatch.setattr(targets, "opening_steps", lambda sides: alter(opening_steps(sides)))
    site.declare(declared)
    output = site.run("apply", "--yes", "--allow-destroy", expect=1)
    assert site.written == set()
    return " ".join(output.err.split())


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (tables_first, "a table of an unused domain entry is lost"),
        (without_empty_segments, "by tables that were never read"),
        (without(Reset), "by the tables that it had before"),
    ],
)
def test_a_fresh_router_joins_then_has_all_its_tables_written(site, monkeypatch, alter, cause):
    assert cause in refusal(site, monkeypatch, routed(manifest(NODES, LIGHTS)), alter)


def test_a_router_in_service_stops_before_it_changes_its_domain(site, monkeypatch):
    site.build(routed(manifest(NODES, LIGHTS)))
    moved = routed(manifest(NODES, LIGHTS, {"id": "2B"}))
    assert "by another's tables" in refusal(site, monkeypatch, moved, without(SetState))


def test_a_router_does_not_open_for_a_connection_that_nothing_declares(site):
    def stop_every_group():
        for group in range(256):
            site.device("r1/c1").forward(group, groups=True, on=False)

    site.build(routed(manifest("switch1 lamp1 lamp2", "switch1 > lamp1 lamp2")))
    site.before_next_command(stop_every_group)
    fewer = routed(manifest("switch1 lamp1 lamp2", LIGHTS))
    site.apply(fewer, "--exclude", "lon.binding.lights")
    assert site.at_first == site.at_any_time == set()
    site.apply(fewer, "--allow-destroy")
    assert site.at_any_time == site.deliveries == lit(LIGHTS)
