"""Which features the histories bring together in one command that writes, or is asked to."""

from collections import Counter
from itertools import combinations

from tests.histories import obstacles
from tests.histories.catalogue import FAILS_TO_LOAD
from tests.histories.design import MISTYPED, role_of
from tests.histories.edits import WEIGHTS
from tests.histories.rig import has_option

# These are made to meet each other.
FEATURES = (
    *("routers", "two domains", "keys", "program", "download", "properties", "keep", "protect"),
    *("undeclared", "unplugged", "replacement", "readdressing", "domain change"),
    *("target or exclude", "restore", "interruption"),
)
# These only have to occur.
EVENTS = (
    *WEIGHTS,
    *("target", "exclude", "saved plan", "edited plan", "drift", "way back", "second try"),
    *("two routers", "key rotation", "mistyped key", "retyping", "failed load", "another tool"),
    *("unplugged router", "dead device returns", "device at lonform's address", "refusal"),
    *("message tag", "another build", "reload", "self-installation", "LON Stack DX"),
    *("retype", "pull"),
)


def features_of(command, run):
    design, devices = command.design, run.before.devices
    declared = design.addresses
    pairs = [(n, devices[n.neuron_id]) for n in design.present if n.neuron_id in devices]
    live = [(node, device) for node, device in pairs if device.is_configured]
    others = [each for each, d in devices.items() if each not in declared and d.is_configured]
    programs = [(n.program, d.program) for n, d in live if n.program and d.program.revision]
    domains = {address.domain for _, device in live for address in device.addresses}
    found = {
        "routers": design.routers,
        "two routers": len(design.routers) == 2,
        "two domains": any(len(node.numbers) == 2 for node in design.present),
        "keys": design.key and any(device.authenticates for _, device in live),
        "key rotation": design.previous_key,
        "mistyped key": design.key == MISTYPED,
        "program": any(wanted != held.revision for wanted, held in programs),
        "retyping": any(
            was.program and was.program.revision and was.program.types != now.program.types
            for was, now in ((devices[each], run.after.devices[each]) for each in devices)
        ),
        "failed load": run.written and any(wanted == FAILS_TO_LOAD for wanted, _ in programs),
        "download": any(node.type != device.type for node, device in pairs),
        "properties": any(not n.properties.items() <= d.properties.items() for n, d in live),
        "keep": any(design.keeps(end) for edge in run.before.sent for end in edge),
        "protect": design.protected and not command.allow_protected,
        "undeclared": any(not obstacles.successor(design, each) for each in others),
        "replacement": any(obstacles.successor(design, each) for each in others),
        "unplugged": any(not devices[each].is_plugged for each in declared if each in devices),
        "unplugged router": any(not d.is_plugged and not role_of(n) for n, d in devices.items()),
        "readdressing": any(
            {a[1:] for a in declared[n.neuron_id]} != {a[1:] for a in d.addresses} for n, d in live
        ),
        "domain change": domains - set(design.domains.values()),
        "target or exclude": not command.is_whole,
        "target": command.target,
        "exclude": command.exclude,
        "restore": command.backup,
        "saved plan": command.saved_plan,
        "edited plan": command.is_edited,
        "interruption": run.was_killed,
        "reload": command.reload,
        "self-installation": any(device.installs_itself for _, device in pairs),
        "LON Stack DX": design.hardware.host_stack == "stack-dx",
        "refusal": run.code and not run.document,
    }
    return {name for name, applies in found.items() if applies}


class Coverage:
    def __init__(self):
        self.counts = Counter()

    def count(self, *names):
        self.counts.update(names)
        self.counts.update(combinations([name for name in FEATURES if name in names], 2))

    @property
    def missing(self):
        meetings = list(combinations(FEATURES, 2))
        if not has_option("restore", "--target"):
            meetings.remove(("target or exclude", "restore"))
        return [each for each in (*EVENTS, *FEATURES, *meetings) if not self.counts[each]]

    def __str__(self):
        lines = ["Commands in which two features met; on the diagonal, in which one occurred:"]
        lines.append(" " * 21 + "".join(f"{column + 1:6}" for column in range(len(FEATURES))))
        for row, name in enumerate(FEATURES):
            cells = [self.counts[other, name] for other in FEATURES[:row]] + [self.counts[name]]
            lines.append(f"{row + 1:2} {name:18}" + "".join(f"{cell:6}" for cell in cells))
        lines.append(", ".join(f"{name} {self.counts[name]}" for name in EVENTS))
        return "\n".join(lines)
