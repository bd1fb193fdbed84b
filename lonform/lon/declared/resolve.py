"""From the `lon` section to a Site: look up names, read XIF files, find duplicates."""

from collections.abc import Collection, Hashable
from dataclasses import replace

from lonform.errors import Diagnostic, did_you_mean
from lonform.lon.declared.bulk import spelled_out
from lonform.lon.declared.dynamic_nvs import resolve_dynamic_nvs
from lonform.lon.declared.home_subnet import home_subnet
from lonform.lon.declared.makers_files import MakersFiles
from lonform.lon.declared.model import (
    DeclaredState,
    Direction,
    LonSection,
    NodeModel,
    NvModel,
    TypeModel,
)
from lonform.lon.declared.site import DeclaredNode, DeviceType, Domain, Membership, Site
from lonform.lon.device.interface import MAX_NVS, Interface, NetworkVariable
from lonform.lon.device.message_tags import MSG_IN_NAME, MessageTag
from lonform.lon.device.standard_types import snvt_by_name, snvt_names
from lonform.lon.wire.tables import CLASSIC_ADDRESS_ENTRIES, Service
from lonform.manifest.source import Keys, Source


def resolve_site(section: LonSection, source: Source) -> tuple[Site, list[Diagnostic]]:
    """What cannot be resolved is reported and left out, so that the rest can still be checked."""
    resolver = _Resolver(section, source)
    site, problems = spelled_out(resolver.site())
    return site, resolver.problems + problems


def unknown_name(
    source: Source, keys: Keys, kind: str, name: str, known: Collection[str]
) -> list[Diagnostic]:
    """An error, unless `name` is declared and has already been reported as broken."""
    if name in known or source.was_dropped(("lon", f"{kind}s", name)):
        return []
    remedy = did_you_mean(name, known) or f"Declare it under lon.{kind}s."
    return [source.error(keys, f"there is no {kind} '{name}'", remedy)]


class _Resolver:
    def __init__(self, section: LonSection, source: Source) -> None:
        self.section = section
        self.source = source
        self._files = MakersFiles(source, section.resources)
        self.problems = self._files.problems
        self.domains = {
            name: Domain(name, model, home_subnet(section, name))
            for name, model in sorted(section.domains.items())
        }
        self.types: dict[str, DeviceType] = {}
        self._owners: dict[Hashable, tuple[str, Keys]] = {}

    def site(self) -> Site:
        for name, domain in self.domains.items():
            keys = ("lon", "domains", name)
            shown = f"domain ID '{domain.id.hex().upper()}'"
            self._claim(("domain", domain.id), shown, f"domain '{name}'", (*keys, "id"))
            self._owners[name, domain.manager] = ("lonform, as `manager`", (*keys, "manager"))
        for name, model in sorted(self.section.types.items()):
            self._add_type(name, model)
        # In the file's order, so that the second of two duplicates is the one reported.
        nodes = {name: self._node(name, model) for name, model in self.section.nodes.items()}
        return Site(
            self.section,
            self.source,
            self.domains,
            self.types,
            dict(sorted(nodes.items())),
            resources=self._files.all_resources,
        )

    def _error(self, keys: Keys, message: str, remedy: str = "") -> None:
        self.problems.append(self.source.error(keys, message, remedy))

    def _claim(self, thing: Hashable, shown: str, owner: str, keys: Keys) -> None:
        first, first_keys = self._owners.setdefault(thing, (owner, keys))
        if first_keys != keys:
            place = self.source.position(first_keys)
            self._error(
                keys, f"duplicate {shown}: it already belongs to {first} at {place}", "Change one."
            )

    def _add_type(self, name: str, model: TypeModel) -> None:
        keys = ("lon", "types", name)
        image = self.source.file((*keys, "image"), model.image) if model.image else None
        if model.xif is None:
            interface = self._described(keys, model)
        elif read := self._files.interface((*keys, "xif"), model.xif):
            interface = read
        else:
            return
        if model.host_based:
            interface = replace(interface, host_based=True)
        self.types[name] = DeviceType(name, interface, image)

    def _described(self, keys: Keys, model: TypeModel) -> Interface:
        if model.dynamic_nvs > (room := max(MAX_NVS - len(model.nvs), 0)):
            message = f"a device has at most {MAX_NVS} NVs, counting its static ones"
            self._error((*keys, "dynamic_nvs"), message, f"Give it room for {room} at most.")
        is_extended = model.address_entries > CLASSIC_ADDRESS_ENTRIES
        return Interface(
            model.program_id or b"",
            tuple(self._nv((*keys, "nvs", i), i, nv) for i, nv in enumerate(model.nvs)),
            domains=model.domains,
            address_entries=min(model.address_entries, CLASSIC_ADDRESS_ENTRIES),
            extended_address_entries=model.address_entries if is_extended else 0,
            aliases=model.aliases,
            dynamic_slots=model.dynamic_nvs,
            message_tags=max(model.message_tags, len(model.tag_names)),
            tags=tuple(
                self._tag((*keys, "tag_names", i), i, n) for i, n in enumerate(model.tag_names)
            ),
            documentation=model.documentation.encode("latin-1", "replace"),
            resources=self._files.shared,
        )

    def _tag(self, keys: Keys, number: int, name: str) -> MessageTag:
        """It shares its names with the NVs, as a binding names either."""
        self._claim(((*keys[:-2], "nvs"), name), f"name '{name}'", "this type", keys)
        if name == MSG_IN_NAME:
            self._error(keys, f"'{name}' is where every tag's messages arrive", "Change it.")
        return MessageTag(number, name)

    def _nv(self, keys: Keys, index: int, model: NvModel) -> NetworkVariable:
        if model.name:
            self._claim((keys[:-1], model.name), f"NV '{model.name}'", "this type", (*keys, "name"))
        snvt = snvt_by_name(model.type) if model.type else None
        if model.type and snvt is None:
            remedy = did_you_mean(model.type, snvt_names()) or "Give its 'length' instead."
            self._error((*keys, "type"), f"'{model.type}' is not a standard type", remedy)
        if snvt and snvt.size and model.length not in (None, snvt.size):
            message = f"{snvt.name} is {snvt.size} bytes long, not {model.length}"
            self._error((*keys, "length"), message, "Remove 'length'.")
        fixed = model.fixed
        return NetworkVariable(
            index,
            model.name,
            model.direction is Direction.OUTPUT,
            snvt.index if snvt else 0,
            (snvt.size if snvt else None) or model.length,
            polled=model.polled,
            service=fixed.service.code if fixed.service else Service.ACKNOWLEDGED,
            service_configurable=fixed.service is None,
            priority=bool(fixed.priority),
            priority_configurable=fixed.priority is None,
            authenticated=bool(fixed.authenticate),
            authentication_configurable=fixed.authenticate is None,
            configuration=model.configuration,
            documentation=model.documentation.encode("latin-1", "replace"),
        )

    def _node(self, name: str, model: NodeModel) -> DeclaredNode:
        keys = ("lon", "nodes", name)
        if model.type is not None:
            self._look_up((*keys, "type"), "type", model.type, self.section.types)
        if model.neuron_id is not None:
            shown = f"Neuron ID {model.neuron_id.hex().upper()}"
            self._claim(("id", model.neuron_id), shown, f"node '{name}'", (*keys, "neuron_id"))
        memberships = self._memberships(name, model)
        device_type = self.types.get(model.type or "")
        if device_type and len(memberships) > device_type.interface.domains:
            message = f"a '{device_type.name}' has room for one domain only"
            self._error((*keys, "second_domain"), message, "Remove 'second_domain'.")
        if model.authenticate and any(not m.domain.model.key for m in memberships):
            message = f"node '{name}' cannot authenticate in a domain that has no key"
            self._error((*keys, "authenticate"), message, "Give the domain a 'key'.")
        channels = self.section.channels
        channel = model.channel or (next(iter(channels)) if len(channels) == 1 else None)
        if model.priority_slot:
            slot, shown = model.priority_slot, f"priority slot {model.priority_slot}"
            self._claim(("slot", channel, slot), shown, f"node '{name}'", (*keys, "priority_slot"))
        if model.neuron_id is None and model.state is DeclaredState.ABSENT:
            message = f"node '{name}' is absent and has no 'neuron_id', so no device is looked at"
            remedy = "Keep its ID until an apply has decommissioned it."
            self.problems.append(self.source.warning((*keys, "state"), message, remedy))
        if model.keep and model.state is DeclaredState.ABSENT:
            self._error((*keys, "keep"), "an absent node keeps nothing", "Remove 'keep'.")
        node = DeclaredNode(name, model, device_type, memberships, channel)
        if not model.dynamic_nvs:
            return node
        dynamic, problems = resolve_dynamic_nvs(
            name, model.dynamic_nvs, node.interface, self.source
        )
        self.problems += problems
        return replace(node, dynamic_nvs=dynamic)

    def _look_up(self, keys: Keys, kind: str, name: str, known: Collection[str]) -> None:
        self.problems += unknown_name(self.source, keys, kind, name, known)

    def _memberships(self, name: str, model: NodeModel) -> tuple[Membership, ...]:
        keys: Keys = ("lon", "nodes", name)
        if model.state is DeclaredState.ABSENT or model.address is None:
            return ()
        wanted = [(keys, model.domain or self._only_domain(keys), model.address)]
        if second := model.second_domain:
            wanted.append(((*keys, "second_domain"), second.domain, second.address))
            if second.domain == wanted[0][1]:
                message = f"node '{name}' is already in domain '{second.domain}'"
                self._error(wanted.pop()[0], message, "Name another domain.")
        memberships = []
        for place, domain, address in wanted:
            if domain in self.domains:
                shown = f"address {address}"
                self._claim((domain, address), shown, f"node '{name}'", (*place, "address"))
                memberships.append(Membership(self.domains[domain], address))
            elif domain:
                self._look_up((*place, "domain"), "domain", domain, self.domains)
        return tuple(memberships)

    def _only_domain(self, keys: Keys) -> str:
        if len(self.domains) == 1:
            return next(iter(self.domains))
        if self.domains:
            remedy = f"Add 'domain', one of {', '.join(self.domains)}."
            self._error(keys, f"node '{keys[-1]}' does not say which domain it is in", remedy)
        elif not self.source.was_dropped(("lon", "domains")) and "domains" not in self._owners:
            self._owners["domains"] = ("", keys)
            self._error(keys, "there is no usable domain", "Declare one under lon.domains.")
        return ""
