"""A transition as steps: offline, change, checksum, reset, online."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from lonform.engine.plan import JsonObject, Step
from lonform.lon.declared.notation import location_text
from lonform.lon.device.interface import Interface
from lonform.lon.features.operations import Operation
from lonform.lon.plan.order import Schedule, Stage, Visit
from lonform.lon.plan.table_writes import (
    Slot,
    Write,
    early_writes,
    every_entry,
    table_writes,
    written,
)
from lonform.lon.state.image import Transition
from lonform.lon.state.wording import entry_text, slot_name, state_text
from lonform.lon.wire.tables import (
    RECEIVE_MS,
    AddressEntry,
    AliasEntry,
    DomainEntry,
    NodeState,
    NvEntry,
    Tables,
    encode_address,
    encode_alias,
    encode_domain,
    encode_nv,
)

_WRITE_ACTIONS = {
    "domains": "write_domain",
    "addresses": "write_address",
    "nvs": "write_nv",
    "aliases": "write_alias",
}
TABLE_ACTIONS = frozenset(_WRITE_ACTIONS.values())
_encode_address = lru_cache(maxsize=4096)(encode_address)  # many nodes send to one


@dataclass(slots=True)
class Itinerary:
    """A transition, with what its steps need to be described."""

    transition: Transition
    interface: Interface
    always_reset: bool
    served: Mapping[Slot, tuple[str, ...]] = field(default_factory=dict)
    # Bindings that change through this visit although none of their own entries does.
    completes: list[str] = field(default_factory=list)

    @property
    def resets(self) -> bool:
        transition = self.transition
        old, new = transition.old, transition.new
        # An apply that was cut short leaves a node soft offline, and may have owed it a reset.
        was_interrupted = state_text(old) == "soft-offline" and new.online
        return (
            self.always_reset
            or was_interrupted
            or transition.is_reloaded
            or transition.work.needs_reset
            or old.is_configured != new.is_configured
            or old.tables.domains != new.tables.domains
            or old.priority_slot != new.priority_slot
        )

    @property
    def phases(self) -> str:
        last = ["reset"] * self.resets + ["online"] * self.transition.new.online
        return " → ".join(["offline", "change", "checksum", *last])


class Steps:
    """Builds the plan's steps, and the states that the network passes through on the way."""

    def __init__(self, itineraries: Mapping[str, Itinerary], schedule: Schedule) -> None:
        self.steps: list[Step] = []
        # After each step that changes who hears what: the node, and its tables while in service.
        self.states: list[tuple[Step, str, Tables | None]] = []
        self._last: dict[Visit, str] = {}
        builders = {name: _Builder(itinerary, self) for name, itinerary in itineraries.items()}
        for visit, awaited in schedule.visits.items():
            builder = builders[visit.name]
            builder.begin(visit, tuple(self._last[other] for other in awaited))
            if visit.stage is Stage.CHANGE:
                builder.change()
            else:
                builder.unbind(schedule.unbind_early.get(visit, []))
            self._last[visit] = self.steps[-1].id
        # Last of all, so that no node's wait for its storage holds up another's visit.
        for visit, last in self._last.items():
            if visit.stage is Stage.CHANGE:
                builders[visit.name].confirm(last)


class _Builder:
    def __init__(self, itinerary: Itinerary, output: Steps) -> None:
        self.itinerary, self.output = itinerary, output
        self.transition = itinerary.transition
        self.tables = self.transition.old.tables
        self.in_service = self.transition.old.is_configured
        self.resource = self.transition.resource
        self.identity = {"neuron_id": self.transition.neuron_id.hex().upper()}
        self.count = 0
        self.visit = ""
        self.needs: tuple[str, ...] = ()

    def begin(self, visit: Visit, needs: tuple[str, ...]) -> None:
        self.visit = f"{self.resource}/{visit.stage.name.lower()}"
        self.needs = needs

    def _add(
        self,
        action: str,
        summary: str,
        data: JsonObject | None = None,
        serves: tuple[str, ...] = (),
    ) -> Step:
        self.count += 1
        step = Step(
            f"{self.resource}/{self.count}",
            self.resource,
            action,
            summary,
            self.identity | data if data else dict(self.identity),
            self.needs,
            self.visit,
            serves or (self.resource,),
        )
        self.needs = ()
        self.output.steps.append(step)
        return step

    def _reached(self, step: Step) -> None:
        tables = self.tables if self.in_service else None
        self.output.states.append((step, self.transition.name, tables))

    def unbind(self, slots: list[Slot]) -> None:
        self._add("offline", "go offline")
        for write in early_writes(self.tables, self.transition.new.tables, slots):
            self._write(write)
        self._add("checksum", "recalculate the checksum")
        if self.transition.old.online:
            self._add("online", "go online")

    def change(self) -> None:
        transition = self.transition
        if transition.needs_visit:
            self._add("offline", "go offline")
            self._change_offline()
            self._add("checksum", "recalculate the checksum")
            if self.itinerary.resets:
                self._add("reset", "reset")
            if transition.new.online:
                self._add("online", "go online")
            elif transition.new.state is NodeState.CONFIGURED:
                self._add("stay_offline", "stay offline")
        self._operate(transition.work.online)

    def _change_offline(self) -> None:
        transition = self.transition
        old, new = transition.old, transition.new
        is_leaving = self.in_service and not (new.is_configured or transition.is_reloaded)
        if transition.is_reloaded:
            self.in_service, self.tables = False, new.tables
            self._operate(transition.work.download)
            self._reached(self.output.steps[-1])
        elif is_leaving:
            self._operate(transition.work.offline)  # NV updates need the domain that it leaves
            self._set_state()
        for action, summary, data in self._settings(before_tables=True):
            self._add(action, summary, data)
        if transition.is_reloaded:
            writes = every_entry(new.tables)
        else:
            writes = table_writes(self.tables, new.tables, in_service=self.in_service)
        for write in writes:
            self._write(write)
        self.tables = new.tables
        for action, summary, data in self._settings(before_tables=False):
            self._add(action, summary, data)
        self._operate([] if is_leaving else transition.work.offline)
        if new.is_configured and (old.state is not new.state or transition.is_reloaded):
            self._set_state()

    def _settings(self, *, before_tables: bool) -> Iterator[tuple[str, str, JsonObject]]:
        """Authentication goes off first and on last, so that no interruption locks us out."""
        transition = self.transition
        old, new, is_reloaded = transition.old, transition.new, transition.is_reloaded
        if before_tables:
            if not new.authenticate and (old.authenticate or is_reloaded):
                yield "write_authentication", "turn authentication off", {"on": False}
            if old.non_group_timer != new.non_group_timer or is_reloaded:
                summary = f"set the receive timer to {RECEIVE_MS[new.non_group_timer]} ms"
                yield "write_timer", summary, {"code": new.non_group_timer}
            return
        for index, can_rotate in transition.keys.items():
            entry = new.tables.domains[index]
            assert entry is not None
            summary = f"{'rotate' if can_rotate else 'set'} the key of domain#{index}"
            yield "write_key", summary, {"index": index, "domain": entry.id.hex().upper()}
        if old.location != new.location or is_reloaded:
            summary = f"set the location to '{location_text(new.location)}'"
            yield "write_location", summary, {"location": new.location.hex()}
        if old.priority_slot != new.priority_slot:
            summary = f"take priority slot {new.priority_slot}"
            yield "write_priority", summary, {"slot": new.priority_slot}
        if new.authenticate and (not old.authenticate or is_reloaded):
            yield "write_authentication", "turn authentication on", {"on": True}

    def _set_state(self) -> None:
        new = self.transition.new
        name = new.state.name.lower()
        self.in_service = new.is_configured
        self._reached(self._add("set_state", f"become {name.replace('_', ' ')}", {"state": name}))

    def _write(self, write: Write) -> None:
        itinerary = self.itinerary
        data: JsonObject = {"index": write.slot, "entry": _encoded(write)}
        if write.table == "aliases":
            data["nv_count"] = len(self.tables.nvs)
        if itinerary.interface.extended_address_entries and write.table in ("nvs", "aliases"):
            data["extended"] = True
            nv = write.entry.nv if isinstance(write.entry, AliasEntry) else write.entry
            data["address"] = nv.address if isinstance(nv, NvEntry) else None
        slot, label = write[:2], itinerary.interface.label
        summary = f"{slot_name(slot, label)}: {entry_text(write.entry, label)}"
        serves = itinerary.served.get(slot, ())
        step = self._add(_WRITE_ACTIONS[write.table], summary, data, serves)
        if self.in_service:  # or else nothing passes through its tables until they are whole
            self.tables = written(self.tables, write)
            self._reached(step)

    def _operate(self, operations: list[Operation]) -> None:
        for operation in operations:
            self._add(operation.action, operation.summary, operation.data, tuple(operation.changes))

    def confirm(self, last: str) -> None:
        new = self.transition.new
        self.visit, self.needs = "", (last,)
        data = {"state": new.state.name.lower(), "online": new.online}
        serves = (self.resource, *self.itinerary.completes)
        self._add("confirm", "check that it has kept its configuration", data, serves)


def _encoded(write: Write) -> str | None:
    entry = write.entry
    if isinstance(entry, NvEntry):
        return encode_nv(entry).hex()
    if isinstance(entry, AddressEntry):
        return _encode_address(entry).hex()
    if isinstance(entry, DomainEntry):
        return encode_domain(entry).hex()
    return encode_alias(entry).hex() if entry else None
