"""Asks a device what it is: its chip, its table sizes, and its interface."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from lonform.errors import Malformed, Refused
from lonform.lon.device import self_identification as si
from lonform.lon.device.agreement import contradiction, is_named_as_output
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.platforms import FIRST_CUSTOM_VERSION, SERIES_6000
from lonform.lon.procedures.access import WrongKey
from lonform.lon.procedures.descriptions import Descriptions, confirm_description, read_description
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.memory import LONGEST_READ, read_memory
from lonform.lon.state.observed import Chip
from lonform.lon.wire import ecs
from lonform.lon.wire.expanded import QueryExpandedNv
from lonform.lon.wire.management import Memory
from lonform.lon.wire.structures import (
    HOST_BASED_POINTER,
    READ_ONLY_LENGTH,
    ReadOnlyData,
    Status,
    decode_read_only,
)
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES

_log = logging.getLogger(__name__)

_WITH_ALIAS_COUNT, _WITH_FULL_COUNTS = 0x26, 0x2B
_SI_POINTER = slice(0x0B, 0x0D)
_TOTAL_ADDRESS_ENTRIES_OFFSET = 0x2E
_MOST_BEFORE_CAPABILITIES = 7


class Expected(NamedTuple):
    """The interface that the manifest gives a node."""

    interface: Interface
    is_makers: bool  # from an XIF file, which has every NV under the device's own name

    def contradiction(self, own: Sequence[NetworkVariable]) -> str:
        return contradiction(self.interface.nvs, own, has_makers_names=self.is_makers)


class Identified(NamedTuple):
    interface: Interface
    own: si.SelfIdentification | None

    def own_direction(self, index: int) -> bool | None:
        """Whether the device calls the NV an output elsewhere than in its table, if it does."""
        if self.own is None or (nv := self.own.nvs[index]).dynamic:
            return None
        return nv.output if self.own.version == 2 and nv.bindable else is_named_as_output(nv)


async def read_identity(device: Device, status: Status) -> ReadOnlyData:
    """The read-only structure, with the table sizes from the best source that the device has."""
    data = await read_memory(device, Memory.READ_ONLY, 0, LONGEST_READ)
    is_host = int.from_bytes(data[_SI_POINTER]) == HOST_BASED_POINTER
    firmware = None if is_host else await _firmware_version(device, status)
    # No further than this firmware's structure goes: other data follows it.
    if is_host or 6 <= (firmware or 0) < 16:
        length = _WITH_ALIAS_COUNT
    else:
        length = _WITH_FULL_COUNTS if (firmware or 0) >= 16 else READ_ONLY_LENGTH
    data += await read_memory(device, Memory.READ_ONLY, len(data), length - len(data))
    identity = decode_read_only(data)._replace(firmware_version=firmware)
    return await _with_true_sizes(device, identity)


def chip_of(identity: ReadOnlyData) -> Chip:
    return Chip(identity.model, identity.firmware_version, identity.protected)


async def read_interface(
    device: Device, identity: ReadOnlyData, expected: Expected | None, known: Descriptions
) -> Identified:
    """The device's own interface, with the NVs of `expected` if it confirms them."""
    if expected and expected.interface.program_id != identity.program_id:
        expected = None
    own = await read_description(device, identity, known)
    # No device is called another build on the strength of a borrowed description.
    is_doubted = expected and own and expected.contradiction(own.nvs)
    if is_doubted and not await confirm_description(device, known):
        own = await read_description(device, identity, known)
    found = await _interface(device, identity, own or _instead_of_its_own(identity, expected))
    # A type that an earlier release imported lists the slots too, which then count as static.
    sizes = range(len(found.static_nvs), len(found.nvs) + 1)
    if expected is None or len(expected.interface.nvs) not in sizes:
        return Identified(found, own)
    nvs, documentation = expected.interface.nvs, expected.interface.documentation
    if problem := expected.contradiction(found.nvs):
        _log.info("%s does not have its type's interface: %s", device.neuron_id.hex(), problem)
        return Identified(found, own)
    slots = found.nvs[len(nvs) :]
    typed = replace(found, nvs=nvs + slots if slots else nvs, dynamic_slots=len(slots))
    return Identified(replace(typed, documentation=found.documentation or documentation), own)


async def _firmware_version(device: Device, status: Status) -> int | None:
    """A custom system image has a number of its own, and its firmware's at address 0."""
    version = status.firmware_version
    if version >= FIRST_CUSTOM_VERSION:
        with _if_it_can():
            version = (await read_memory(device, Memory.ABSOLUTE, 0, 1))[0]
    return version if version < FIRST_CUSTOM_VERSION else None


async def _with_true_sizes(device: Device, identity: ReadOnlyData) -> ReadOnlyData:
    """A host's read-only structure may claim 2 domains and 15 addresses, whatever it has."""
    domains, addresses = identity.domains, identity.address_entries
    with _if_it_can():
        if identity.host_based and identity.has_capabilities:
            found = device.facts.capabilities = await _read_capabilities(device)
            domains = min(found.domains, 2)
            addresses = max(found.extended_address_entries, found.address_entries)
        elif identity.model in SERIES_6000 and addresses == CLASSIC_ADDRESS_ENTRIES:
            total = await read_memory(device, Memory.READ_ONLY, _TOTAL_ADDRESS_ENTRIES_OFFSET, 1)
            addresses = max(addresses, total[0])
    return identity._replace(
        domains=domains,
        address_entries=min(addresses, CLASSIC_ADDRESS_ENTRIES),
        total_address_entries=addresses if addresses > CLASSIC_ADDRESS_ENTRIES else 0,
    )


async def _read_capabilities(device: Device) -> si.Capabilities:
    count = _MOST_BEFORE_CAPABILITIES + si.CAPABILITIES_LENGTH
    data = await device.call(ecs.QueryCapabilities(0, count))
    offset = si.capability_offset(data)
    found = si.decode_capabilities(data[offset:])
    if not found.domains or found.length < si.CAPABILITIES_LENGTH:
        raise Malformed("its capability record is not one")
    if found.length > si.TOTAL_ADDRESSES_OFFSET:  # LON Stack DX has the total only there
        query = ecs.QueryCapabilities(offset, si.TOTAL_ADDRESSES_OFFSET + 1)
        return si.decode_capabilities(await device.call(query))
    return found


def _instead_of_its_own(identity: ReadOnlyData, expected: Expected | None) -> si.SelfIdentification:
    """A chip still counts its NVs and aliases. For a host, only its maker's file can."""
    if expected and expected.is_makers:
        made = expected.interface
        if identity.host_based or identity.nv_count == len(made.nvs):
            aliases = made.aliases if identity.host_based or not identity.firmware_version else 0
            return si.SelfIdentification(
                0, len(made.nvs), made.message_tags, aliases, made.relaxed_binding, nvs=made.nvs
            )
    if identity.host_based:
        raise Refused(
            "it is host-based and does not describe its NVs",
            "Give it a type with its maker's XIF file, and check that the program IDs agree.",
        )
    nvs = tuple(NetworkVariable(index, "", False) for index in range(identity.nv_count))
    return si.SelfIdentification(0, len(nvs), identity.message_tags, nvs=nvs)


async def _interface(
    device: Device, identity: ReadOnlyData, block: si.SelfIdentification
) -> Interface:
    return Interface(
        identity.program_id,
        block.nvs,
        domains=identity.domains,
        address_entries=identity.address_entries,
        extended_address_entries=await _extended_address_entries(device, identity, block),
        aliases=block.aliases if identity.host_based else identity.aliases or block.aliases,
        message_tags=block.message_tags,
        relaxed_binding=block.relaxed_binding,
        host_based=identity.host_based,
        documentation=block.documentation,
        dynamic_slots=block.dynamic_slots,
    )


async def _extended_address_entries(
    device: Device, identity: ReadOnlyData, block: si.SelfIdentification
) -> int:
    """0 unless the table is larger than the classic one, and NVs can point into the rest."""
    total = identity.total_address_entries
    if block.capabilities and identity.address_entries == CLASSIC_ADDRESS_ENTRIES:
        stated = block.capabilities
        total = max(total, stated.extended_address_entries, stated.address_entries)
    if total > CLASSIC_ADDRESS_ENTRIES and block.nvs:
        with _if_it_can():
            await device.call(QueryExpandedNv(0))
            return min(total, 0xFF)
    return 0


@contextmanager
def _if_it_can() -> Iterator[None]:
    """For a question that not every device understands. Silence and a wrong key stay errors."""
    try:
        yield
    except WrongKey:
        raise
    except (Refused, Malformed) as error:
        _log.debug("going on without an answer: %s", error)
