"""The rules about message tags, judged by the messages that applications really get.

A connection is a pair of roles, so it is the same one whichever devices have them.
"""

import json
import re

from tests.histories import obstacles
from tests.histories.design import role_of
from tests.histories.judge import Breach


def breaches(hearing, owed):
    """`owed` are the pairs that an unfinished command took away."""
    yield from _no_stray_message(hearing, owed)
    if hearing.is_complete:
        yield from _nothing_lost_unseen(hearing)


def _no_stray_message(hearing, owed):
    """At any moment, on a tag that the manifest declares. The judge has the rule for the others."""
    command, design = hearing.command, hearing.design
    goal = command.backup.sight.tags if command.backup else design.tag_pairs()
    allowed = _roles(hearing.before.tags | owed | goal)
    seen = dict.fromkeys(hearing.after.tags_sent, "at the end") | hearing.run.tags
    for pair, moment in sorted(seen.items()):
        is_declared = design.declares_tag_of(pair[0]) and pair[0] in hearing.declared
        if is_declared and not _roles([pair]) <= allowed:
            when = "" if pair in hearing.after.tags_sent else ": midway"
            yield Breach(f"stray message{when}", f"{hearing.after.tag_label(pair)}, {moment}")


def _nothing_lost_unseen(hearing):
    command, design = hearing.command, hearing.design
    remaining = _roles(hearing.after.tags_sent)
    excluded = design.tag_pairs([(command.exclude or "").removeprefix("lon.binding.")])
    silent = obstacles.silent(design, hearing.start)
    for pair in sorted(hearing.start.tags_sent):
        if _roles([pair]) <= remaining or not hearing.declared >= set(pair):
            continue
        label, is_declared = hearing.after.tag_label(pair), pair in design.tag_pairs()
        if pair in excluded:
            yield Breach("tag lost: excluded", label)
        elif silent.intersection(pair):
            if is_declared and not command.backup:
                yield Breach("tag lost: silent device's", label)
        elif not command.consents:
            yield Breach("tag lost without consent", label)
        elif not _is_shown_as_removed(hearing, pair):
            yield Breach("tag lost unseen", label)


def _is_shown_as_removed(hearing, pair):
    documents = [hearing.command.saved_plan] if hearing.command.is_edited else hearing.documents
    changes = [c for each in documents for c in each["changes"] if c["destructive"]]
    sender, receiver = map(role_of, pair)
    return bool(re.search(rf"\b(t{sender}|n{sender}x?|n{receiver}x?)\b", json.dumps(changes)))


def _roles(pairs):
    return {tuple(map(role_of, pair)) for pair in pairs}
