"""Work beside a supervisor at 1/127 that polls ten times a second.

LONFORM_SUPERVISED_ROUNDS=N makes N reads and N applies.
"""

import os

from lonform.lon.wire.tables import DomainEntry
from lonform.sim.lon.supervisor import NEURON_ID, Supervisor
from lonform.sim.lon.timing import REALISTIC
from tests.safety.manifests import lit, manifest

ROUNDS = int(os.environ.get("LONFORM_SUPERVISED_ROUNDS", "3"))
NODES = "switch1 switch2 lamp1 lamp2 lamp3 valve display box"
FETCHED = 0x33  # the code of a response to its polls


def supervise(site, first_after=0):
    """During the next command."""

    def start():
        site.network.timing = REALISTIC
        site.supervisor = Supervisor(
            site.network, DomainEntry(b"\x2a", 1, 127), first_after=first_after
        )

    site.before_next_command(start)


def test_no_node_is_unknown_and_neither_tool_takes_the_others_answers(site):
    site.build(manifest(NODES))
    troubles = []
    for number in range(ROUNDS):
        lights = f"switch{number % 2 + 1} > lamp{number % 3 + 1}"
        for command, flags in ((site.apply, ["--allow-destroy"]), (site.drift, [])):
            supervise(site, first_after=number * 0.013 % 0.1)
            result = command(manifest(NODES, lights), *flags, expect=None)
            document = getattr(result, "json", result)
            codes = {response[0] for response in site.supervisor.responses}
            if document["unknown"] or codes != {FETCHED} or site.deliveries != lit(lights):
                troubles.append((number, command.__name__, document["unknown"], codes))
    assert troubles == []


def test_discover_lists_the_supervisor(site):
    site.build(manifest("lamp1"))
    supervise(site)
    devices = site.run("discover", "--format", "json").json["devices"]
    found = {each["neuron_id"]: each["addresses"][0]["address"] for each in devices}
    assert found[NEURON_ID.hex().upper()] == "1/127"
