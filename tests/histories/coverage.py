"""Which features the histories bring together in one command that writes, or is asked to."""

from collections import Counter
from itertools import combinations, product

from tests.histories import obstacles
from tests.histories.catalogue import FAILS_TO_LOAD
from tests.histories.design import MISTYPED, role_of
from tests.histories.extended_edits import ExtendedEditor
from tests.histories.rig import has_option

# These are made to meet each other.
FEATURES = (
    *("routers", "two domains", "keys", "program", "download", "properties", "keep", "protect"),
    *("undeclared", "unplugged", "replacement", "readdressing", "domain change"),
    *("target or exclude", "restore", "interruption"),
)
# Each of these is made to meet each circumstance.
EXTENSIONS = ("ECS", "dynamic NVs", "declared tags", "96-bit keys", "signed channel")
CIRCUMSTANCES = ("unplugged", "target", "restore", "routers", "keys", "interruption")
# These only have to occur.
EVENTS = (
    *ExtendedEditor.weights,
    *("target", "exclude", "saved plan", "edited plan", "drift", "way back", "second try"),
    *("two routers", "key rotation", "mistyped key", "retyping", "failed load", "another tool"),
    *("unplugged router", "dead device returns", "device at lonform's address", "refusal"),
    *("message tag", "another build", "reload", "self-installation", "LON Stack DX"),
    *("retype", "pull", "lock", "source selection", "shared selector", "unlocking"),
    *("foreign dynamic NV", "tag follows", "tag inherited", "no room for a long key"),
    *("48 to 96 bits", "96 to 96 bits", "96 to 48 bits"),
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
    return {name for name, applies in (found | _extensions(design, run)).items() if applies}


def _extensions(design, run):
    """A device's feature counts only where the command writes to that device."""
    written = [(run.before.devices[each], run.after.devices[each]) for each in run.written]
    keys = [(was.keys[None], now.keys[None]) for was, now in written if was.is_configured]
    lengths = {(len(old) * 4, len(new) * 4) for old, new in keys if old != new}
    pairs = design.tag_pairs() & run.after.tags_sent
    kept = pairs & run.before.tags_sent
    roles = {tuple(map(role_of, pair)) for pair in run.before.tags_sent}
    return {
        "ECS": any(was.is_ecs_locked for was, _ in written),
        "unlocking": any(was.is_ecs_locked > now.is_ecs_locked for was, now in written),
        "dynamic NVs": any(was.slots or now.slots for was, now in written),
        "declared tags": any(run.written.intersection(pair) for pair in design.tag_pairs()),
        "tag follows": any(
            run.before.devices[to].addresses != run.after.devices[to].addresses for _, to in kept
        ),
        "tag inherited": any(tuple(map(role_of, pair)) in roles for pair in pairs - kept),
        "96-bit keys": any(len(each.keys[None]) == 24 for pair in written for each in pair),
        "no room for a long key": obstacles.beyond_a_long_key(design),
        "signed channel": design.secret and written,
    } | {f"{old} to {new} bits": True for old, new in lengths}


class Coverage:
    def __init__(self):
        self.counts = Counter()

    def count(self, *names):
        self.counts.update(names)
        self.counts.update(combinations([name for name in FEATURES if name in names], 2))
        self.counts.update(filter(set(names).issuperset, product(EXTENSIONS, CIRCUMSTANCES)))

    @property
    def missing(self):
        meetings = [*combinations(FEATURES, 2), *product(EXTENSIONS, CIRCUMSTANCES)]
        if not has_option("restore", "--target"):
            meetings.remove(("target or exclude", "restore"))
        return [each for each in (*EVENTS, *FEATURES, *meetings) if not self.counts[each]]

    def __str__(self):
        lines = ["Commands in which two features met; on the diagonal, in which one occurred:"]
        lines.append(" " * 21 + "".join(f"{column + 1:6}" for column in range(len(FEATURES))))
        for row, name in enumerate(FEATURES):
            cells = [self.counts[other, name] for other in FEATURES[:row]] + [self.counts[name]]
            lines.append(f"{row + 1:2} {name:18}" + "".join(f"{cell:6}" for cell in cells))
        lines.append(" " * 21 + "".join(f"{name:>13}" for name in CIRCUMSTANCES))
        for name in EXTENSIONS:
            cells = [self.counts[name, other] for other in CIRCUMSTANCES]
            lines.append(f"   {name:18}" + "".join(f"{cell:13}" for cell in cells))
        lines.append(", ".join(f"{name} {self.counts[name]}" for name in EVENTS))
        return "\n".join(lines)
