"""The table writes on either side of a node's definitions and removals of dynamic NVs.

A device keeps a slot's aliases for the next NV there. So all else is written first, with those
slots unbound, and they are bound once they hold their new NVs.
"""

from lonform.lon.features.goal import NodeUpdate
from lonform.lon.plan.table_writes import release, table_writes
from lonform.lon.state.dynamic_nvs import with_unbound_slots, without_aliases_of
from lonform.lon.state.image import Write, is_bound, written
from lonform.lon.wire.tables import Tables


def before_definitions(update: NodeUpdate, now: Tables, new: Tables) -> Tables:
    """The new tables, but with the NVs that are yet to be defined or removed unbound."""
    slots = update.work.redefined
    if not slots:
        return new
    nvs = list(new.nvs)
    for index in slots:
        unbound = written(now, release(now, ("nvs", index))) if is_bound(now.nvs[index]) else now
        nvs[index] = unbound.nvs[index]
    return without_aliases_of(new._replace(nvs=tuple(nvs)), slots)


def after_definitions(update: NodeUpdate, new: Tables) -> list[Write]:
    """Each new NV's entry is written, since a definition may leave it with the wrong direction."""
    slots = update.work.redefined
    if not slots:
        return []
    cleared = without_aliases_of(with_unbound_slots(new, slots), slots)
    writes = table_writes(cleared, new, in_service=False)
    defined = (index for index in sorted(slots) if not update.interface.nvs[index].is_empty_slot)
    same = [Write("nvs", i, new.nvs[i]) for i in defined if new.nvs[i] == cleared.nvs[i]]
    return same + writes
