"""The end of every history: all is plugged in, and one apply must make the site as declared."""

from copy import deepcopy

from tests.histories import claims, obstacles
from tests.histories.catalogue import FAILS_TO_LOAD, ITS_MENDED_REVISION
from tests.histories.command import Command
from tests.histories.design import LONG, MISTYPED, Node, role_of
from tests.histories.judge import Breach


def converge(court, design, fieldwork):
    court.transcript.note("the end: everything returns, and what cannot be had is given up")
    for neuron_id in fieldwork.unplugged:
        fieldwork.plug(neuron_id)
    design = _satisfiable(design, court.rig.sight)
    foreign = obstacles.with_foreign_long_keys(design, court.rig.sight)
    for neuron_id, device in sorted(court.rig.sight.devices.items()):
        is_locked = neuron_id in design.addresses and obstacles.is_locked(design, device)
        if is_locked or neuron_id in foreign:
            fieldwork.hold_service_button(neuron_id)
    _returned_devices_are_drift(court, design)
    run = court.run(_apply(design))
    if run.code and (senders := obstacles.with_tags_in_the_way(design, run.before)):
        _declare_absent(design, run.before, senders)
        run = court.run(_apply(design))
    if run.code and obstacles.keep_is_in_the_way(design, run.before):
        for node in design.nodes.values():
            node.keep = []
        run = court.run(_apply(design))
    audit = court.run(Command("drift", design))
    if run.code == 0 and audit.code != 0:
        court.rule([Breach("does not converge: drift is left", claims.why_it_failed(audit))], audit)
    reasons = obstacles.obstacles(design, run.before)
    assert not (run.code and reasons), f"the ending has left an obstacle: {reasons}"


def _apply(design):
    return Command("apply", design, allow_destroy=True, allow_protected=True)


def _satisfiable(design, sight):
    design = deepcopy(design)
    for node in design.nodes.values():
        if node.state == "absent":
            node.type = sight.devices.get(node.neuron_id, node).type or node.type
        else:
            node.state = "online"
        if node.program == FAILS_TO_LOAD:
            node.program = ITS_MENDED_REVISION
    for name in obstacles.beyond_the_stack(design):
        del design.bindings[name]
    if obstacles.beyond_a_long_key(design) or obstacles.without_a_first_domain(design, sight):
        design.key, design.previous_key = design.key - LONG, design.key
    if design.key:

        def locked_out(previous_key):
            design.previous_key = previous_key
            return sum(obstacles.is_locked(design, device) for device in sight.devices.values())

        last = MISTYPED + LONG * design.hardware.is_extended
        others = [each for each in range(1, last + 1) if each not in (design.key, LONG)]
        design.previous_key = min([design.previous_key, *others], key=locked_out)
    # As lonform advises, a device that is in the way is declared absent.
    _declare_absent(design, sight, obstacles.squatters(design, sight))
    return design


def _declare_absent(design, sight, neuron_ids):
    for neuron_id in neuron_ids:
        device, role, hardware = sight.devices[neuron_id], role_of(neuron_id), int(neuron_id[10:])
        design.nodes[neuron_id] = Node(
            role, f"n{role}-{hardware}", device.type, device.channel, {}, hardware, "absent"
        )


def _returned_devices_are_drift(court, design):
    devices = court.rig.sight.devices
    if any(obstacles.takers(design, *each) for each in devices.items()):
        audit = court.run(Command("drift", design))
        found = audit.before.devices
        is_in_reach = all(
            found[each].is_online and found[each].addresses == addresses
            for each, addresses in design.addresses.items()
            if addresses
        )
        if audit.code == 1 and is_in_reach and not obstacles.obstacles(design, audit.before):
            breach = Breach("a returned device is an error", claims.why_it_failed(audit))
            court.rule([breach], audit)
