"""The rules about a device's ECS lock, its dynamic NVs and its long key."""

import json
import re

from tests.histories import obstacles
from tests.histories.design import role_of
from tests.histories.judge import Breach


def breaches(hearing):
    yield from (Breach(kind, moment) for kind, moment in hearing.run.harmful)
    for neuron_id in sorted(hearing.run.written):
        yield from _lock_is_respected(hearing, neuron_id)
        yield from _indexes_are_stable(hearing, neuron_id)
        yield from _no_dynamic_nv_lost_unseen(hearing, neuron_id)
    yield from _refused_by_name(hearing)


def _lock_is_respected(hearing, neuron_id):
    """Only what a backup or a predecessor holds can need the extended commands."""
    command = hearing.command
    was, now = hearing.before.devices[neuron_id], hearing.after.devices[neuron_id]
    if now.is_ecs_locked and not was.is_ecs_locked:
        sight = command.backup.sight if command.backup else hearing.start
        kin = [d for each, d in sight.devices.items() if role_of(each) == role_of(neuron_id)]
        is_on_its_way = not hearing.is_complete and any(device.needs_ecs for device in kin)
        if not (now.needs_ecs or is_on_its_way):
            yield Breach("locked, though classic commands serve", now.name)
    if was.is_ecs_locked and not now.is_ecs_locked and not _is_consented(hearing, neuron_id):
        yield Breach("unlocked without consent", now.name)


def _indexes_are_stable(hearing, neuron_id):
    """A restore may put an NV back where its backup has it."""
    backup = hearing.command.backup
    was, now = hearing.start.devices[neuron_id], hearing.after.devices[neuron_id]
    then = backup.sight.devices.get(neuron_id, now) if backup else was
    for name, index in now.dynamic_indexes.items():
        if index not in (was.dynamic_indexes.get(name, index), then.dynamic_indexes.get(name)):
            yield Breach("a dynamic NV has moved", f"{now.name}.{name}")


def _no_dynamic_nv_lost_unseen(hearing, neuron_id):
    was, now = hearing.start.devices[neuron_id], hearing.after.devices[neuron_id]
    node = hearing.design.nodes.get(role_of(neuron_id))
    is_its_own = node and node.neuron_id == neuron_id
    for name in sorted(was.dynamic_indexes.keys() - now.dynamic_indexes.keys()):
        if is_its_own and name in node.keep and now.is_configured:
            yield Breach("lost: kept dynamic NV", f"{now.name}.{name}")
        elif hearing.is_complete and not _is_consented(hearing, neuron_id):
            yield Breach("lost without consent: dynamic NV", f"{now.name}.{name}")


def _refused_by_name(hearing):
    """A node that cannot take a long key keeps the key that it has."""
    command, document = hearing.command, hearing.run.document
    silent = obstacles.silent(hearing.design, hearing.before)
    for node in obstacles.beyond_a_long_key(hearing.design):
        was, now = (s.devices.get(node.neuron_id) for s in (hearing.before, hearing.after))
        if was and was.is_configured and now.is_configured and was.keys[None] != now.keys[None]:
            yield Breach("part of a long key written", now.name)
        if document and command.is_whole and not command.backup and node.neuron_id not in silent:
            addresses = [remark["address"] for remark in document["unknown"]]
            if f"lon.node.{node.name}" not in addresses:
                yield Breach("no room for a long key, and not named", node.name)


def _is_consented(hearing, neuron_id):
    """A plan that ran to its end must also have shown a destructive change to the device."""
    changes = [c for each in hearing.documents for c in each["changes"] if c["destructive"]]
    device = hearing.start.devices[neuron_id]
    roles = map(role_of, [neuron_id, *obstacles.takers(hearing.design, neuron_id, device)])
    words = "|".join([neuron_id, *(f"n{role}x?" for role in roles)])
    is_shown = re.search(rf"\b({words})\b", json.dumps(changes))
    return hearing.command.consents and bool(is_shown or not hearing.run.document)
