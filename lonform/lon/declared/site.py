"""The `lon` section with its names resolved and its interface files read."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from lonform.errors import InvalidInput
from lonform.lon.declared.model import DeclaredState, DomainModel, LonSection, NodeModel
from lonform.lon.declared.notation import SubnetNode, parse_hex
from lonform.lon.device.dynamic_nvs import DynamicNv, first_slot, with_dynamic_nvs
from lonform.lon.device.interface import Interface
from lonform.lon.device.resource_set import NO_RESOURCES, Resources
from lonform.lon.wire.tables import KEY_LENGTH, DomainEntry
from lonform.manifest.source import Source

_KEY_LENGTHS = (KEY_LENGTH, 2 * KEY_LENGTH)


@dataclass(frozen=True, eq=False)
class Domain:
    name: str
    model: DomainModel
    home_subnet: int = 1

    @property
    def id(self) -> bytes:
        return self.model.id

    @property
    def manager(self) -> SubnetNode:
        """lonform's address as plans see it. Node 0, which no device has, stands for any."""
        return self.model.manager or SubnetNode(self.home_subnet, 0)

    @cached_property
    def reserved_groups(self) -> frozenset[int]:
        return frozenset(n for a, b in self.model.reserved.groups for n in range(a, b + 1))

    @cached_property
    def reserved_selectors(self) -> frozenset[int]:
        return frozenset(n for a, b in self.model.reserved.selectors for n in range(a, b + 1))


class Membership(NamedTuple):
    domain: Domain
    address: SubnetNode

    @property
    def entry(self) -> DomainEntry:
        return DomainEntry(self.domain.id, *self.address)


@dataclass(frozen=True)
class DeviceType:
    name: str
    interface: Interface
    image: Path | None = None


@dataclass(frozen=True, eq=False)
class DeclaredNode:
    name: str
    model: NodeModel
    type: DeviceType | None
    memberships: tuple[Membership, ...]  # the first is where it is managed; none if it is absent
    channel: str | None  # None when the site declares no channels
    dynamic_nvs: tuple[DynamicNv, ...] = ()  # their indexes say nothing: a plan chooses them

    @property
    def resource(self) -> str:
        return f"lon.node.{self.name}"

    @property
    def neuron_id(self) -> bytes | None:
        return self.model.neuron_id

    @property
    def interface(self) -> Interface | None:
        return self.type.interface if self.type else None

    @cached_property
    def full_interface(self) -> Interface | None:
        """Its type's with its dynamic NVs, for checks that need their names and not their slots."""
        if not (self.type and self.dynamic_nvs):
            return self.interface
        typed, placed = self.type.interface, []
        index = first_slot(typed)
        for each in self.dynamic_nvs:
            while any(f"#{slot}" in self.model.keep for slot in each.at(index).slots):
                index += 1
            placed.append(each.at(index))
            index += len(each.nvs)
        room = max(typed.dynamic_slots, index - first_slot(typed))
        return with_dynamic_nvs(replace(typed, dynamic_slots=room), placed)

    @property
    def is_absent(self) -> bool:
        return self.model.state is DeclaredState.ABSENT


@dataclass(frozen=True, eq=False)
class Site:
    """Names are in sorted order, so nothing depends on the order of the YAML keys."""

    section: LonSection
    source: Source
    domains: dict[str, Domain]
    types: dict[str, DeviceType]
    nodes: dict[str, DeclaredNode]
    resources: Resources = NO_RESOURCES  # `lon.resources`, and then those of the packages

    @cached_property
    def domain_ids(self) -> frozenset[bytes]:
        return frozenset(domain.id for domain in self.domains.values())

    def manager_in(self, domain_id: bytes) -> SubnetNode:
        """lonform's address as plans see it. An undeclared domain has the first one's subnet."""
        managers = {domain.id: domain.manager for domain in self.domains.values()}
        return managers.get(domain_id) or next(iter(managers.values()), SubnetNode(1, 0))

    def with_resources(self, interface: Interface, typed: Interface | None) -> Interface:
        """A device's own interface, with the resources of its declared type or else of the site."""
        is_its_type = typed is not None and typed.program_id == interface.program_id
        resources = typed.resources if typed and is_its_type else self.resources
        if interface.resources is resources:
            return interface
        return replace(interface, resources=resources)

    def key(self, domain: Domain) -> bytes | None:
        """Read from its secret only now, so that `validate` needs none."""
        return self._read_key(domain, "key")

    def previous_key(self, domain: Domain) -> bytes | None:
        return self._read_key(domain, "previous_key")

    def _read_key(self, domain: Domain, field: str) -> bytes | None:
        secret = getattr(domain.model, field)
        if secret is None:
            return None
        keys = ("lon", "domains", domain.name, field)
        try:
            text = self.source.secret(keys, secret)
            example = "what `openssl rand -hex 6` prints, or `-hex 12` for 96 bits"
            return parse_hex(text, "a key", _KEY_LENGTHS, example)
        except ValueError as error:
            raise InvalidInput(self.source.error(keys, str(error))) from None


def stated_store_seconds(site: Site, node: DeclaredNode) -> float | None:
    return site.section.types[node.type.name].store_seconds if node.type else None
