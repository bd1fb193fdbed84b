"""From the settings of a node and what was read of it, to its change and its operations."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.declared.values import as_text
from lonform.lon.device.properties import Catalog
from lonform.lon.device.template import Flag
from lonform.lon.features.operations import NodeWork, Operation
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.settings import Declared, Setting
from lonform.lon.procedures.files import needs_transfer

WRITE = "write_properties"

_NAMED_IN_A_SUMMARY = 3


@dataclass
class _Batch:
    """What one step writes. The step finds each name in the device's own template again."""

    values: dict[str, Declared] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    resets: bool = False


class Difference:
    def __init__(self, address: str, catalog: Catalog, record: Record) -> None:
        self._address, self._catalog, self._record = address, catalog, record
        self._before: JsonObject = {}
        self._after: JsonObject = {}
        self._offline, self._online = _Batch(), _Batch()
        self._by_transfer = needs_transfer(catalog.interface)
        self._enabled: list[int] = []

    def compare(self, setting: Setting) -> None:
        """By bytes, so that a value that is rounded to fit differs only once."""
        prop = setting.property
        current = self._record.value(self._catalog, prop)
        wanted = setting.applied_to(current)
        if wanted == current:
            return
        self._before[setting.name] = None if current is None else setting.shown(current)
        self._after[setting.name] = setting.shown(wanted)
        batch = self._online if self._by_transfer and prop.nv is None else self._offline
        batch.names.append(setting.name)
        batch.resets |= bool(prop.flags & Flag.RESET)
        name = self._catalog.name_of(prop)
        for position, value in setting.elements.items():
            batch.values[f"{name}[{position}]" if prop.count > 1 else name] = value

    def add_unlisted(self, name: str, declared: Declared) -> None:
        """One of a template that cannot be read yet."""
        self._before[name], self._after[name] = None, as_text(declared)
        batch = self._online if self._by_transfer else self._offline
        batch.names.append(name)
        batch.values[name] = declared

    def enable(self, blocks: Iterable[int]) -> None:
        """An apply that was cut short may have left them disabled."""
        self._enabled += blocks

    def work(self, verb: str) -> NodeWork:
        work, served = NodeWork(needs_reset=self._offline.resets), (self._address,)
        for batch, operations in ((self._offline, work.offline), (self._online, work.online)):
            if batch.values:
                data = {"values": batch.values, "reset_follows": batch.resets}
                operations.append(Operation(WRITE, f"set {_listed(batch.names)}", data, served))
        if self._online.resets:
            work.online.append(Operation("reset", "reset", {}, served))
        if self._enabled:
            data = {"values": {}, "enable": self._enabled}
            work.online.append(Operation(WRITE, self._enabling, data, served))
        if work.offline or work.online:
            work.changes.append(self._change(verb))
        return work

    @property
    def _enabling(self) -> str:
        return f"enable {', '.join(f'block#{block}' for block in self._enabled)}"

    def _change(self, verb: str) -> Change:
        summaries, detail = [], ""
        if self._after:
            summaries.append(f"{verb} {_listed(list(self._after))}")
        if len(self._after) == 1:
            [(name, after)] = self._after.items()
            detail = f"{self._before[name] or 'not read yet'} → {after}"
        if self._enabled:
            summaries.append(self._enabling)
        blocks = [f"block#{block}" for block in self._enabled]
        before = self._before | dict.fromkeys(blocks, "disabled")
        after = self._after | dict.fromkeys(blocks, "enabled")
        return Change(self._address, Action.UPDATE, before, after, ", ".join(summaries), detail)


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _NAMED_IN_A_SUMMARY else f"{len(names)} properties"
