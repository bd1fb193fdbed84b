"""From the settings of a node and what was read of it, to its change and its steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.declared.values import as_text
from lonform.lon.device.properties import Catalog
from lonform.lon.device.template import Flag
from lonform.lon.features.goal import FeaturePlan
from lonform.lon.features.properties.record import Record
from lonform.lon.features.properties.settings import Declared, Setting
from lonform.lon.procedures.files import needs_transfer
from lonform.lon.steps import EnableBlocks, LonStep, Reset, WriteProperties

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

    def add_to(self, work: FeaturePlan, verb: str) -> list[Change]:
        """Adds its steps to the node's work, and gives the change that they serve, if any."""
        served = (self._address,)
        work.needs_reset |= self._offline.resets
        for batch, steps in ((self._offline, work.offline), (self._online, work.online)):
            if batch.values:
                write = WriteProperties(batch.values, batch.resets)
                steps.append(LonStep(write, f"set {_listed(batch.names)}", served))
        if self._online.resets:
            work.online.append(LonStep(Reset(), "reset", served))
        if self._enabled:
            work.online.append(LonStep(EnableBlocks(self._enabled), self._enabling, served))
        return [self._change(verb)] if self._after or self._enabled else []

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
