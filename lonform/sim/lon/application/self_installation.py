"""A simulated device that installs itself until a tool says otherwise.

It behaves as Echelon's ISI examples do. The first start of its application sets its configuration
source to CFG_LOCAL. Each reset that finds that value gives it an address of its own choosing, and
so does an update back to that value, which also wipes its bindings.
"""

from lonform.engine.plan import JsonObject
from lonform.lon.wire.tables import UNUSED_ADDRESS, DomainEntry, NodeState
from lonform.sim.lon.application.property_layout import (
    CONSTANT,
    STANDARD_SCOPE,
    AppliesTo,
    PropertyLayout,
)
from lonform.sim.lon.application.property_record import recorded_config_sources
from lonform.sim.lon.core import Arrival
from lonform.sim.lon.image import unbound_nvs
from lonform.sim.lon.plugin import Application, Event

OWN_DOMAIN = b"ISI"
LOCAL, EXTERNAL = b"\x00", b"\x01"

_SNVT_CONFIG_SRC = 69
_ITS_TYPES = ((STANDARD_SCOPE, 25), (STANDARD_SCOPE, 0))  # SCPTnwrkCnfg, or none that it tells


class SelfInstallation(Application):
    def __init__(self, layout: PropertyLayout) -> None:
        sources = (
            prop.nv
            for prop in layout.properties
            if prop.nv is not None and layout.interface.nvs[prop.nv].snvt_index == _SNVT_CONFIG_SRC
            if (prop.scope, prop.type_index) in _ITS_TYPES and prop.applies_to is not AppliesTo.NVS
            if not prop.flags & CONSTANT
        )
        self._nv = next(sources, None)
        self._has_started = True
        self.is_running = False  # its engine

    def on_event(self, event: Event) -> None:
        if self._nv is None:
            return
        is_loading = self.node.state is NodeState.APPLICATIONLESS
        if event is Event.START:
            self._has_started = self.is_running = not is_loading  # a new one ran at the factory
            if self._has_started:
                self.node.values[self._nv] = LOCAL
        elif event is Event.RESET and not is_loading:
            if not self._has_started:
                self._has_started, self.node.values[self._nv] = True, LOCAL
            self._follow(self.node.values[self._nv])

    def on_update(self, index: int, value: bytes, arrival: Arrival) -> None:
        if index == self._nv and (value == LOCAL) != self.is_running:
            self._follow(value)

    def copy_snapshot(self, observed: JsonObject) -> None:
        """A device in service whose value was not read is taken to leave its address alone."""
        if self._nv is not None:
            usual = EXTERNAL if self.node.configured else LOCAL
            self.node.values[self._nv] = recorded_config_sources(observed).get(
                f"#{self._nv}", usual
            )
            self.is_running = self.node.values[self._nv] == LOCAL

    def dump(self) -> JsonObject:
        if self._nv is None:
            return {}
        return {"has_started": self._has_started, "is_running": self.is_running}

    def load(self, state: JsonObject) -> None:
        if self._nv is not None:
            self._has_started = bool(state.get("has_started", True))
            self.is_running = bool(state.get("is_running", self.node.values[self._nv] == LOCAL))

    def _follow(self, source: bytes) -> None:
        was_running, self.is_running = self.is_running, source == LOCAL
        if self.is_running:
            if not was_running:
                self._unbind()
            self._take_own_address()

    def _unbind(self) -> None:
        image = self.node.image
        for index, row in enumerate(unbound_nvs(self.node.interface)):
            image.write("nvs", index, row)
        for index in range(len(image.address_entries)):
            image.set_address(index, UNUSED_ADDRESS)
        for index in range(len(image.rows["aliases"])):
            image.set_alias(index, None)

    def _take_own_address(self) -> None:
        node = self.node
        subnet, number = 64 + node.neuron_id[-2] % 64, 2 + node.neuron_id[-1] % 124
        node.image.set_domain(0, DomainEntry(OWN_DOMAIN, subnet, number))
        node.set_state(NodeState.CONFIGURED)
        node.soft_offline = False
