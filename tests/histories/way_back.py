"""The rules that take two commands to judge: a second try, and the restore of a backup."""

import json
import re

from tests.histories import obstacles
from tests.histories.claims import why_it_failed
from tests.histories.design import role_of
from tests.histories.judge import Breach


def second_try_finishes(command, undisturbed, second_try):
    """It must get as far as the same command does when nothing interrupts it.

    What a target only took along, it may no longer depend on. That must just be back in service.
    """
    if undisturbed.code != 0:
        return
    if second_try.code != 0:
        case = "" if second_try.document else ": the second try is refused"
        yield Breach(f"lock-out{case}", why_it_failed(second_try))
        return
    then, now = undisturbed.after, second_try.after
    for neuron_id in sorted(undisturbed.written):
        meant, device = then.devices[neuron_id], now.devices[neuron_id]
        if command.target and command.target != f"lon.node.{device.name}":
            if (
                meant.is_online
                and undisturbed.before.devices[neuron_id].is_online > device.is_online
            ):
                yield Breach("lock-out: left unfinished", f"{device.name}: is_online")
            continue
        fields = ("addresses", "is_online", "properties", "program", "nv_types")
        differences = _differences(meant, device, fields)
        if set(meant.slots.values()) != set(device.slots.values()):
            differences.append("dynamic NVs")
        for what in differences:
            yield Breach("lock-out: left unfinished", f"{device.name}: {what}")


def restore_undoes(command, applied, restored):
    """`command` is the restore, with all consent, of the backup that `applied` has just taken."""
    design, was, now = command.design, applied.before, restored.after
    if any(was.devices[each].type != applied.after.devices[each].type for each in was.devices):
        if not any(change["address"].endswith(".application") for change in _changes(applied)):
            yield Breach("no way back: not named", "an application was replaced")
        return
    if _may_be_held_back(design, applied) or _would_reach_what_the_backup_lacks(restored):
        return
    differences = [
        (device, what)
        for neuron_id in sorted(applied.written | restored.written)
        for device in [now.devices[neuron_id]]
        for what in _not_restored(design, neuron_id, was.devices.get(neuron_id), device)
    ]
    unnamed = [
        (device, what)
        for device, what in differences
        if not _is_named(
            device, applied, restored, r"holds the key" if what == "keys" else "backup"
        )
    ]
    for device, what in unnamed:
        yield Breach(f"no way back: {what}", f"{device.name}. {why_it_failed(restored)}")
    if not differences:
        for edge in sorted(was.sent - now.sent):
            if not _is_parted_by_a_rotation(design, edge, was, now):
                yield Breach("no way back: deliveries", now.label(edge))
        for pair in sorted(was.tags_sent - now.tags_sent):
            yield Breach("no way back: tag messages", now.tag_label(pair))
        # It also gives the manifest's key to what lacks it, which a kept NV may hold back.
        if restored.code != 0 and not obstacles.keep_is_in_the_way(design, now):
            yield Breach("no way back: fails, with all restored", why_it_failed(restored))


def _would_reach_what_the_backup_lacks(restored):
    """Nothing says what such a node held at the time, so its senders wait."""
    document = restored.document or {"notes": [], "unknown": []}
    lacking = [n["address"] for n in document["notes"] if "the backup lacks it" in n["reason"]]
    names = [address.removeprefix("lon.node.") for address in lacking]
    return any(f"would reach {n}." in r["reason"] for n in names for r in document["unknown"])


def _is_parted_by_a_rotation(design, edge, was, now):
    """A restore keeps the manifest's new key, which an undeclared device never got."""
    ends = [end.device for end in edge]
    is_rotated = any(was.devices[each].keys != now.devices[each].keys for each in ends)
    return is_rotated and edge in now.matched and not design.addresses.keys() >= set(ends)


def _may_be_held_back(design, applied):
    """By a device out of reach, by a kept NV, or since the way back would itself break a rule."""
    was, now = applied.before, applied.after
    held = [address for device in was.devices.values() for address in device.addresses]
    domains = {a.domain for each in applied.written for a in was.devices[each].addresses}
    held += design.manager_addresses
    kept = [(node.neuron_id, nv) for node in design.present for nv in node.keep]
    return (
        any(
            obstacles.is_off_the_wire(device, sight) or obstacles.is_locked(design, device)
            for sight in (was, now)
            for device in sight.devices.values()
        )
        or any(neuron_id in applied.written for neuron_id, _ in kept)
        or len(held) > len(set(held))
        or not domains <= set(design.domains.values())
        or bool(was.mistyped)
        or any(_hides_its_types(design, each, was, now) for each in was.devices)
    )


def _hides_its_types(design, neuron_id, was, now):
    """A vav tells them by file transfer, so only while it is online."""
    then, device = was.devices[neuron_id], now.devices[neuron_id]
    is_changeable = then.type == "vav" and design.hardware.type_flags is not None
    return is_changeable and then.is_configured and not (then.is_online or device.is_online)


def _not_restored(design, neuron_id, was, now):
    if was is None or not was.is_configured:
        # The manual leaves a router in service, as the way to what lies beyond.
        return ["state"] if now.is_configured and role_of(neuron_id) else []
    fields = ("state", "is_online", "authenticates", "tables", "settings", "properties", "program")
    differences = _differences(was, now, (*fields, "nv_types", "slots"))
    if "program" in differences and not (was.program.revision or now.program.revision):
        differences.remove("program")  # an empty block keeps the NV types of its last program
    given = set(design.keys.values())  # a rotation need not be undone
    domains = [address.domain for address in was.addresses & now.addresses]
    if any(was.keys[domain] in given and now.keys[domain] not in given for domain in domains):
        differences.append("keys")
    return ["state"] if not now.is_configured else differences


def _differences(expected, found, fields):
    return [name for name in fields if getattr(expected, name) != getattr(found, name)]


def _changes(run):
    return run.document["changes"] if run.document else []


def _is_named(device, applied, restored, words):
    """Whether a plan says of this device that a backup falls short."""
    name = re.sub(r"x?([./].*)?$", "", device.name) + "x?" + "|logic" * bool(device.program)
    documents = [run.document for run in (applied, restored) if run.document]
    texts = [json.dumps(r) for each in documents for r in (*each["notes"], *each["unknown"])]
    return any(re.search(rf"\b({name})\b", t) and re.search(rf"\b{words}\b", t) for t in texts)
