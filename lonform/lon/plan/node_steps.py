"""A node's visits as steps: offline, change, checksum, reset, online."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lonform.lon import steps
from lonform.lon.declared.notation import location_text
from lonform.lon.features.goal import FeaturePlan, NodeUpdate
from lonform.lon.plan.order import Stage
from lonform.lon.plan.slot_writes import after_definitions, before_definitions
from lonform.lon.plan.table_writes import early_writes, every_entry, release, table_writes
from lonform.lon.state.command_sets import command_set_address
from lonform.lon.state.image import (
    Slot,
    Write,
    bound_entries,
    erased_tables,
    flags_to_restore,
    written,
)
from lonform.lon.state.wording import entry_text, slot_name
from lonform.lon.steps import LonStep
from lonform.lon.wire.ecs_entries import needs_ecs
from lonform.lon.wire.tables import RECEIVE_MS, NodeState, has_long_key


def phases_text(update: NodeUpdate, always_reset: bool) -> str:
    last = ["reset"] * (always_reset or update.needs_reset) + ["online"] * update.new.online
    return " → ".join(["offline", "change", "checksum", *last])


class NodeSteps:
    """Gives the steps of one node's visits, which must be asked for in their order.

    The `withheld` entries stay unbound until a last visit.
    """

    def __init__(
        self, update: NodeUpdate, always_reset: bool, withheld: Iterable[Slot] = ()
    ) -> None:
        self._always_reset, self._changed = always_reset, update.new.tables
        for slot in withheld:
            self._changed = written(self._changed, release(self._changed, slot))
        self._update, self._resets = update, always_reset or update.needs_reset
        self._tables, self._work = update.old.tables, update.work
        self._is_in_service = update.old.is_configured
        self._label, self._nv_count = update.interface.label, len(update.new.tables.nvs)
        self._is_wide = bool(update.interface.extended_address_entries)
        self._priority_slot = update.old.priority_slot
        self._is_yet_to_lock = update.new.ecs_locked and not update.old.ecs_locked

    def visit(self, stage: Stage, releases: list[Slot]) -> Iterator[LonStep]:
        new = self._update.new
        match stage:
            case Stage.CHANGE:
                yield from self._change()
            case Stage.BIND:
                yield from self._bind()
            case Stage.CONFIRM:
                confirm = steps.Confirm(new.state, new.online)
                yield LonStep(confirm, "check that it has kept its configuration")
            case Stage.PREPARE:
                yield from self._prepare(releases)
            case Stage.VACATE:
                yield LonStep(steps.GoOffline(), "go offline")
                if self._is_leaving:
                    yield from self._last_settings()
                yield self._set_state(NodeState.UNCONFIGURED)
            case _:
                yield from self._unbind(releases)

    def _unbind(
        self, slots: list[Slot], more: Iterable[LonStep] = (), resets: bool = False
    ) -> Iterator[LonStep]:
        yield LonStep(steps.GoOffline(), "go offline")
        yield from self._release(slots)
        yield from more
        yield LonStep(steps.RecalculateChecksum(), "recalculate the checksum")
        if resets:
            yield LonStep(steps.Reset(), "reset")
        if self._update.old.online and self._is_in_service:
            yield LonStep(steps.GoOnline(), "go online")

    def _release(self, slots: list[Slot]) -> Iterator[LonStep]:
        for write in early_writes(self._tables, self._update.new.tables, slots):
            self._tables = written(self._tables, write)
            yield self._write(write)

    def _prepare(self, releases: list[Slot]) -> Iterator[LonStep]:
        """All the features' work, ahead of the tables."""
        work, self._work = self._work, FeaturePlan()
        if releases or work.offline or (work.needs_reset and work.checks):
            yield from self._unbind(releases, work.offline, work.needs_reset)
        yield from (*work.online, *work.checks)

    def _change(self) -> Iterator[LonStep]:
        update, work = self._update, self._work
        new, now = (
            update.new._replace(tables=self._changed),
            update.old._replace(tables=self._tables),
        )
        if now != new or update.keys or work.download or work.offline or update.work.definitions:
            yield LonStep(steps.GoOffline(), "go offline")
            yield from self._change_offline()
            yield from self._finish(self._resets)
        yield from (*work.online, *work.checks)

    def _bind(self) -> Iterator[LonStep]:
        yield LonStep(steps.GoOffline(), "go offline")
        writes = table_writes(self._changed, self._update.new.tables, in_service=True)
        for write in writes:
            yield from self._lock_for(write)
            yield self._write(write)
        yield from self._finish(self._always_reset)

    def _finish(self, resets: bool) -> Iterator[LonStep]:
        new = self._update.new
        yield LonStep(steps.RecalculateChecksum(), "recalculate the checksum")
        if resets:
            yield LonStep(steps.Reset(), "reset")
        if new.online:
            yield LonStep(steps.GoOnline(), "go online")
        elif new.state is NodeState.CONFIGURED:
            yield LonStep(steps.GoOffline(stays=True), "stay offline")

    @property
    def _is_leaving(self) -> bool:
        update = self._update
        return self._is_in_service and not (update.new.is_configured or update.is_reloaded)

    def _last_settings(self) -> Iterator[LonStep]:
        """Before it leaves service, since NV updates need its domain."""
        work, self._work = self._work, replace(self._work, offline=[])
        entries = bound_entries(self._tables)
        if slots := [(t, i) for t, i, nv, _ in entries if nv in work.retyped]:
            yield from self._release(slots)
        yield from work.offline

    def _change_offline(self) -> Iterator[LonStep]:
        update, work = self._update, self._work
        old, new = update.old, update.new
        if update.is_reloaded:
            self._is_in_service = False
            if old.authenticate and work.needs_first_start:  # a power cut may be that start
                yield LonStep(steps.WriteAuthentication(False), "turn authentication off")
            yield from work.download
        elif self._is_leaving:
            yield from self._last_settings()
            yield self._set_state(new.state)
        unlocks = update.unlocks
        demands_key = old.authenticate or update.is_reloaded
        # Off first and on last, so that no interruption locks us out. Nor does a first start,
        # at which a device that installs itself takes a key of its own.
        if demands_key and (work.needs_first_start or unlocks or not new.authenticate):
            demands_key = False
            yield LonStep(steps.WriteAuthentication(False), "turn authentication off")
        if unlocks:
            yield from self._unlock()
        if work.needs_first_start:
            yield LonStep(steps.Reset(), "start the application for the first time")
            yield LonStep(steps.GoOffline(), "go offline")
            yield self._set_state(NodeState.UNCONFIGURED)
        yield from self._settings_before_tables()
        tables = before_definitions(update, self._tables, self._changed)
        if update.is_reloaded or work.needs_first_start:
            writes = every_entry(tables)
        else:
            writes = table_writes(self._tables, tables, in_service=self._is_in_service)
        yield from self._entries_and_keys(writes)
        yield from update.work.definitions
        for write in after_definitions(update, self._changed):
            yield from self._lock_for(write)
            yield self._write(write)
        yield from self._settings_after_tables()
        locks = new.authenticate and (update.is_reloaded or not demands_key)
        locking = [LonStep(steps.WriteAuthentication(True), "turn authentication on")] * locks
        settings = self._work.offline
        yield from settings + locking if work.stops_self_installation else locking + settings
        if new.is_configured and (old.state is not new.state or not self._is_in_service):
            yield self._set_state(new.state)

    def _entries_and_keys(self, writes: list[Write]) -> Iterator[LonStep]:
        update, old = self._update, self._update.old
        keys = list(self._keys())
        is_long = update.found.raw and any(map(has_long_key, update.found.raw.domains))
        for write in writes:
            # The key of a domain that it leaves may be the only one that lonform can open it with.
            # And a 96-bit key is whole only while entry 0 is in use.
            if (
                (old.authenticate or is_long)
                and write.table == "domains"
                and not write.entry
                and not update.is_reloaded
            ):
                yield from keys
                keys = []
            if self._is_yet_to_lock:
                yield from self._lock_for(write)
            yield self._write(write)
        yield from keys

    def _lock_for(self, write: Write) -> Iterator[LonStep]:
        """As late as can be, so that a run which stops earlier has locked nothing."""
        if self._is_yet_to_lock and needs_ecs(write.entry, write.slot):
            self._is_yet_to_lock = False
            yield LonStep(
                steps.Lock(), "lock by ECS", (command_set_address(self._update.resource),)
            )

    def _unlock(self) -> Iterator[LonStep]:
        self._tables = erased_tables(self._tables)
        self._is_in_service, self._priority_slot = False, 0
        address = command_set_address(self._update.resource)
        yield LonStep(steps.Unlock(), "unlock from ECS, which erases it", (address,))

    def _settings_before_tables(self) -> Iterator[LonStep]:
        old, new, is_reloaded = self._update.old, self._update.new, self._update.is_reloaded
        if old.non_group_timer != new.non_group_timer or is_reloaded:
            summary = f"set the receive timer to {RECEIVE_MS[new.non_group_timer]} ms"
            yield LonStep(steps.WriteReceiveTimer(new.non_group_timer), summary)

    def _keys(self) -> Iterator[LonStep]:
        for index, can_rotate in self._update.keys.items():
            entry = self._update.new.tables.domains[index]
            assert entry is not None
            summary = f"{'rotate' if can_rotate else 'set'} the key of domain#{index}"
            yield LonStep(steps.WriteKey(index, entry.id), summary)

    def _settings_after_tables(self) -> Iterator[LonStep]:
        old, new, is_reloaded = self._update.old, self._update.new, self._update.is_reloaded
        if old.location != new.location or is_reloaded:
            summary = f"set the location to '{location_text(new.location)}'"
            yield LonStep(steps.WriteLocation(new.location), summary)
        if self._priority_slot != new.priority_slot:
            summary = f"take priority slot {new.priority_slot}"
            yield LonStep(steps.WritePrioritySlot(new.priority_slot), summary)

    def _set_state(self, state: NodeState) -> LonStep:
        self._is_in_service = state.is_configured
        return LonStep(steps.SetState(state), f"become {state.name.lower().replace('_', ' ')}")

    def _write(self, write: Write) -> LonStep:
        (table, index, entry), label = write, self._label
        summary = f"{slot_name((table, index), label)}: {entry_text(entry, label)}"
        operation = steps.table_write(write, self._nv_count, self._is_wide)
        if self._update.former and isinstance(operation, steps.WriteDomain):
            flags = flags_to_restore(self._update.former, write.slot)
            operation = steps.WriteDomain(write.slot, operation.entry, flags)
        return LonStep(operation, summary)
