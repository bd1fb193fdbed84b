"""Whether what a command reports is true, and whether it had a reason to fail."""

from lonform.lon.wire.tables import AddressKind
from tests.histories import obstacles
from tests.histories.catalogue import FAILS_TO_LOAD, SNVT_INDEXES, is_output
from tests.histories.design import key_of, role_of
from tests.histories.judge import Breach
from tests.histories.sight import Slot


def ends_properly(command, run):
    text = run.out + run.err
    if run.crash:
        yield Breach("traceback", run.crash.strip().splitlines()[-1])
    elif "no safe plan" in text:
        yield Breach("gate refused", _line_with("no safe plan", text))
    elif "a bug in lonform" in text:
        yield Breach("a bug in lonform", _line_with("a bug in lonform", text))
    elif run.document:
        yield from _failed_steps(command, run)
    elif not (run.was_killed or _is_fair_refusal(command, run)):
        yield Breach("refused without cause", _line_with("error", run.err))
    if command.is_read and run.written:
        names = sorted(run.after.devices[each].name for each in run.written)
        yield Breach("a read wrote", ", ".join(names))


def succeeds_if_it_can(command, run):
    """For an apply of the whole manifest with all the consent that it can need."""
    has_consent = command.allow_destroy and (
        command.allow_protected or not command.design.protected
    )
    is_due = command.verb == "apply" and command.is_whole and has_consent and not command.is_edited
    if is_due and run.document and run.code and not obstacles.obstacles(command.design, run.before):
        yield Breach("does not converge", why_it_failed(run))


def success_is_true(command, run, deliveries):
    """For an apply or an audit that exits 0. `deliveries` are those of the site as it is."""
    design, sight = command.design, run.after
    if command.target and command.target.startswith("lon.binding."):
        wanted = design.edges([command.target.removeprefix("lon.binding.")])
    else:
        wanted = design.edges() if command.is_whole else set()
    online = {node.neuron_id for node in design.present if node.state == "online"}
    for edge in sorted(wanted - deliveries):
        if all(end.device in online for end in edge):
            yield Breach("clean, but a binding does not deliver", sight.label(edge))
    yield from _tags_deliver(command, sight)
    if command.is_whole:
        yield from _surplus(design, sight)
        yield from _unmet(design, sight)


def part_agrees_with_whole(command, part, whole):
    """For two audits of one target. The first has read only what it needs.

    That does not show whether a repair would have to wait, or would need consent.
    """

    def findings(run):
        found = run.document or {"changes": [], "unknown": []}
        return {
            kind
            for kind in ("changes", "unknown")
            for each in found[kind]
            if each["address"] == command.target
        }

    agrees = findings(part) == findings(whole) or (
        findings(part) == {"changes"} and "unknown" in findings(whole)
    )
    if whole.document and (not agrees or (part.code and not whole.code)):
        detail = f"{why_it_failed(part) or 'clean'}, and not: {why_it_failed(whole) or 'clean'}"
        yield Breach("an audit of a part differs", detail)


def why_it_failed(run):
    if not (document := run.document):
        return " ".join(run.err[max(run.err.rfind("error:"), 0) :].split())
    reasons = [f"{each['device']}: {each['error']}" for each in document.get("failed", ())]
    reasons += filter(None, [document.get("stopped")])
    reasons += [f"{each['address']}: {each['reason']}" for each in document["unknown"]]
    left = document.get("remaining", document["changes"])
    reasons += [f"{each['address']} still differs: {each['summary']}" for each in left]
    return "; ".join(reasons)


def _failed_steps(command, run):
    """No fault is injected, so only a bad program gives a step a reason to fail."""
    if command.backup:
        programs = [d.program for d in command.backup.sight.devices.values() if d.program]
        is_excused = any(program.revision in ("", FAILS_TO_LOAD) for program in programs)
    else:
        is_excused = obstacles.loads_a_bad_program(command.design)
    for failure in run.document.get("failed", ()):
        if not (is_excused and "program" in failure["error"].lower()):
            yield Breach("a step failed", f"{failure['device']}: {failure['error']}")


def _is_fair_refusal(command, run):
    return "Usage:" not in run.err and (
        command.is_edited
        or (command.is_stale and "stale" in run.err and not run.written)
        or ("--allow-destroy" in run.err and not command.allow_destroy)
        or ("--allow-protected" in run.err and not command.allow_protected)
        or ("is at lonform's address" in run.err and _is_our_address_taken(command.design, run))
        or ("is too small" in run.err and obstacles.keep_is_in_the_way(command.design, run.before))
        or (bool(command.backup and command.target) and "matches nothing" in run.err)
        or (bool(command.backup) and "domain" in run.err and _lacks_a_domain_of_its_backup(command))
    )


def _is_our_address_taken(design, run):
    return any(design.manager_addresses & each.addresses for each in run.before.devices.values())


def _lacks_a_domain_of_its_backup(command):
    devices = command.backup.sight.devices.values()
    domains = {address.domain for device in devices for address in device.addresses}
    return not domains <= set(command.design.domains.values())


def _may_feed_a_kept_nv(design, sight, edge):
    """The manual lets a group stay whole if one of its members has a kept input."""
    members = {
        end.device for other in sight.matched if other.output == edge.output for end in other
    }
    keepers = {n.neuron_id for n in design.present if any(not is_output(nv) for nv in n.keep)}
    return sight.matched.get(edge) is AddressKind.GROUP and bool(members & keepers)


def _tags_deliver(command, sight):
    design, name = command.design, (command.target or "").removeprefix("lon.binding.")
    wanted = design.tag_pairs(None if command.is_whole else [name])
    for pair in sorted(wanted - sight.tags_sent):
        yield Breach("clean, but a tag does not deliver", sight.tag_label(pair))
    for pair in sorted(sight.tags_sent - wanted) if command.is_whole else ():
        if design.declares_tag_of(pair[0]) and design.addresses.keys() >= set(pair):
            yield Breach("clean, but a tag reaches another node", sight.tag_label(pair))


def _surplus(design, sight):
    declared, wanted = design.addresses, design.edges()
    bound = {end for edge in wanted for end in edge}
    for edge in sorted(sight.sent - wanted):
        output, target = (end.device in declared for end in edge)
        is_replaced = any(obstacles.successor(design, end.device) for end in edge)
        if any(map(design.keeps, edge)) or is_replaced:
            continue
        if output and target:
            yield Breach("clean, but an undeclared binding delivers", sight.label(edge))
        elif output and _may_feed_a_kept_nv(design, sight, edge):
            continue
        # A broadcast does not tell who takes it, nor a bound input who else sends to it.
        elif (output and sight.matched.get(edge) is not AddressKind.BROADCAST) or (
            target and edge.input not in bound
        ):
            yield Breach("clean, but an undeclared device is bound", sight.label(edge))


def _unmet(design, sight):
    declared = design.addresses
    for neuron_id, device in sight.devices.items():
        if neuron_id in declared:
            expected = _expected(design, sight, neuron_id)
            for what in (what for what, (wanted, found) in expected.items() if wanted != found):
                yield Breach("clean, but a device differs", f"{device.name}: {what}")
        elif obstacles.takers(design, neuron_id, device) and device.is_plugged:
            yield Breach("clean, but an address is held twice", device.name)


def _expected(design, sight, neuron_id):
    """The declared and the actual value of each setting."""
    device = sight.devices[neuron_id]
    values = {"addresses": (design.addresses[neuron_id], device.addresses)}
    node = design.nodes.get(role_of(neuron_id))
    if not node or not design.addresses[neuron_id]:
        return values
    values["application"] = node.type, device.type
    values["self-installation"] = False, device.installs_itself
    values["online"] = node.state == "online", device.is_online
    values["authentication"] = node.authenticate, device.authenticates
    for domain in node.numbers if design.key else ():
        found = device.keys.get(design.domains[domain])
        values[f"key of {domain}"] = key_of(domain, design.key), found
    if node.state == "online":
        values |= {name: (v, device.properties[name]) for name, v in node.properties.items()}
        for nv, snvt in design.types_of(node).items():
            values[f"type of {nv}"] = SNVT_INDEXES[snvt], device.nv_types[nv]
    dynamic = {Slot(nv, is_output(nv), SNVT_INDEXES[snvt]) for nv, snvt in node.dynamic.items()}
    # What is bound to a kept NV stays with it.
    held = {end for edge in sight.matched if any(map(design.keeps, edge)) for end in edge}
    spared = {*node.keep, *(nv for each, nv in held if each == neuron_id)} - node.dynamic.keys()
    found = {slot for slot in device.slots.values() if slot.name not in spared}
    values["lock"] = False, node.is_classic and device.is_ecs_locked
    values["dynamic NVs"] = dynamic, found
    if node.program:
        types = {nv: SNVT_INDEXES[snvt] for nv, snvt in node.nvs.items()}
        values["program"] = (node.program, True, types), device.program
    return values


def _line_with(words, text):
    return next((line.strip() for line in text.splitlines() if words in line), text.strip())
