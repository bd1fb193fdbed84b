"""Make a simulated node equal to one that was read from a real network."""

from collections.abc import Sequence
from dataclasses import replace

from lonform.lon.declared.site import Site
from lonform.lon.device.platforms import Platform
from lonform.lon.state.observed import Chip, KeyMatch, ObservedNode
from lonform.lon.wire.structures import (
    LOCATION_LENGTH,
    LOCATION_OFFSET,
    PRIORITY_SLOT_OFFSET,
    TIMER_AND_AUTHENTICATION_OFFSET,
)
from lonform.lon.wire.tables import (
    KEY_LENGTH,
    UNUSED_ADDRESS,
    NodeState,
    Tables,
    domain_flags,
)
from lonform.sim.lon.host import HostNode
from lonform.sim.lon.neuron import NeuronNode
from lonform.sim.lon.node import Node

_UNKNOWN_KEY = b"\xff" * KEY_LENGTH


def keys_of(observed: ObservedNode, site: Site) -> list[bytes]:
    """By domain index. A snapshot says only which of the manifest's keys a node has."""
    by_id = {domain.id: domain for domain in site.domains.values()}
    keys = []
    for entry, match in zip(observed.tables.domains if observed.tables else (), observed.keys):  # noqa: B905
        key = None
        if entry and (domain := by_id.get(entry.id)) and match.is_given:
            key = _key_like(match, site.key(domain) or b"", site.previous_key(domain) or b"")
        keys.append(key or _UNKNOWN_KEY)
    return keys


def _key_like(match: KeyMatch, key: bytes, previous: bytes) -> bytes | None:
    """One of 6 or 12 bytes that stands so to the manifest's keys."""
    zeros = bytes(KEY_LENGTH)
    return {
        KeyMatch.CURRENT: key,
        KeyMatch.PADDED: key,
        KeyMatch.PREVIOUS: previous,
        KeyMatch.HALF: key[:KEY_LENGTH],
        KeyMatch.EXTENDED: previous if previous.startswith(key) else key + zeros,
        KeyMatch.PREVIOUS_HALF: previous[:KEY_LENGTH],
        KeyMatch.PREVIOUS_EXTENDED: previous + zeros,
    }.get(match, (previous or key)[:KEY_LENGTH])


def copy_node(node: Node, observed: ObservedNode, keys: Sequence[bytes] = ()) -> None:
    """The node keeps its personality, and its interface if none was observed."""
    interface = replace(observed.interface or node.interface, program_id=observed.program_id)
    if tables := observed.tables:
        interface = replace(interface, domains=len(tables.domains), aliases=len(tables.aliases))
    node.install(interface)
    if isinstance(node, HostNode):
        node.dynamic_nvs.adopt(interface.nvs)
        node.locked = observed.ecs_locked
    if observed.chip and isinstance(node, NeuronNode):
        _copy_chip(node, observed.chip)
    if tables:
        _copy_tables(node, tables, [key[:KEY_LENGTH] for key in keys])
    for index, row in enumerate(observed.raw.domains if observed.raw else ()):
        if domain_flags(row):
            node.image.write("domains", index, row[:-KEY_LENGTH] + node.image.key(index))
    if long_key := next((key for key in keys if len(key) > KEY_LENGTH), None):
        node.set_long_key(long_key)
    configuration = node.image.configuration
    location = observed.location.ljust(LOCATION_LENGTH, b"\0")[:LOCATION_LENGTH]
    configuration[LOCATION_OFFSET : LOCATION_OFFSET + LOCATION_LENGTH] = location
    configuration[PRIORITY_SLOT_OFFSET] = observed.priority_slot
    configuration[PRIORITY_SLOT_OFFSET + 1] = observed.priority_slots
    shared = observed.non_group_timer << 4 | observed.authenticate << 3
    configuration[TIMER_AND_AUTHENTICATION_OFFSET] = shared
    node.set_state(observed.state)
    if observed.state is NodeState.CONFIGURED:
        node.set_online(observed.online)
    node.application.copy_snapshot(observed.application)


def _copy_chip(node: NeuronNode, chip: Chip) -> None:
    node.fit(Platform(chip.model, chip.firmware or node.platform.firmware))
    if chip.protected:
        node.protect()


def _copy_tables(node: Node, tables: Tables, keys: Sequence[bytes]) -> None:
    image = node.image
    for index, domain in enumerate(tables.domains):
        if domain or image.domain(index):  # LON Stack DX leaves the factory in two domains
            image.set_domain(index, domain, keys[index] if index < len(keys) else _UNKNOWN_KEY)
    for index, address in enumerate(tables.addresses[: len(image.address_entries)]):
        if address != UNUSED_ADDRESS:
            image.set_address(index, address)
    for index, nv in enumerate(tables.nvs[: len(node.interface.nvs)]):
        image.set_nv(index, nv)
    for index, alias in enumerate(tables.aliases):
        if alias:
            image.set_alias(index, alias)
