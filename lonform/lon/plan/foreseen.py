"""What a written device may hold if the apply never gets to read it again.

Should it then fall silent, its backup would show it without the entries that it was given, and a
later plan could give their numbers a new meaning.
"""

from dataclasses import replace

from lonform.lon.features.goal import NodeUpdate
from lonform.lon.state.image import is_bound
from lonform.lon.state.observed import KeyMatch, ObservedNode
from lonform.lon.wire.tables import UNUSED_ADDRESS, Tables


def foreseen(update: NodeUpdate) -> ObservedNode | None:
    """None if its backup shows as much. Nothing of an application is foreseen."""
    found, old, new = update.found, update.old, update.new
    if not new.is_configured:
        return None
    if old.is_configured:
        tables = old.tables if update.moves else _with_additions(old.tables, new.tables)
        return None if tables == old.tables else replace(found, tables=tables, raw=None)
    keys = dict(enumerate(found.keys)) | dict.fromkeys(update.keys, KeyMatch.CURRENT)
    return replace(
        found,
        program_id=update.interface.program_id,
        interface=update.interface,
        state=new.state,
        ecs_locked=new.ecs_locked,
        tables=new.tables,
        raw=None,
        keys=tuple(keys.get(i, KeyMatch.UNDECLARED) for i in range(len(new.tables.domains))),
    )


def rewritten_tags(update: NodeUpdate) -> list[int]:
    """A restore of the backup takes these back, whether or not a binding still declares them."""
    count = update.interface.message_tags if update.old.is_configured else 0
    entries = zip(update.old.tables.addresses[:count], update.new.tables.addresses, strict=False)
    return [number for number, (old, new) in enumerate(entries) if old != new]


def _with_additions(old: Tables, new: Tables) -> Tables:
    """The old entries, and the new ones that take free places."""
    addresses = tuple(
        now if was == UNUSED_ADDRESS else was
        for was, now in zip(old.addresses, new.addresses, strict=True)
    )
    nvs = tuple(was if is_bound(was) else now for was, now in zip(old.nvs, new.nvs, strict=True))
    aliases = tuple(was or now for was, now in zip(old.aliases, new.aliases, strict=True))
    return Tables(old.domains, addresses, nvs, aliases)
