"""The image that each device is to go back to: the backup's, with what the manifest keeps."""

from functools import cached_property

from lonform.errors import LonformError
from lonform.lon.binder.connections import Connections
from lonform.lon.declared.references import Kept
from lonform.lon.device.agreement import contradiction
from lonform.lon.device.dynamic_nvs import changed_slots
from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import tag_end
from lonform.lon.features.registry import Features
from lonform.lon.plan import desired
from lonform.lon.plan.former_slots import former_interface
from lonform.lon.plan.kept_entries import NoRoom, with_kept_entries
from lonform.lon.plan.locking import restorable
from lonform.lon.plan.waiting import Listing, Obstacle
from lonform.lon.state.dynamic_nvs import with_unbound_slots
from lonform.lon.state.identity import named_like, replaced_node
from lonform.lon.state.image import (
    NO_TABLES,
    NetworkImage,
    groups_of,
    image_of,
    same_size,
)
from lonform.lon.state.observed import ObservedNetwork, ObservedNode, node_address, node_name
from lonform.lon.state.wording import few, slot_name
from lonform.lon.verifier.site import Presence, site_state
from lonform.lon.verifier.tags import tag_destinations
from lonform.lon.verifier.wiring import Wiring
from lonform.lon.wire.tables import AddressKind, Tables


class FormerImages:
    """`images` has each device that can go back. `waiting` and `notes` tell of the others."""

    def __init__(
        self,
        features: Features,
        observed: ObservedNetwork,
        backup: ObservedNetwork,
        connections: Connections,
    ) -> None:
        site, topology = features.site, features.routers.topology
        self._site, self._features, self._connections = site, features, connections
        self._observed, self._devices = observed, observed.devices
        self.backup, names = named_like(backup, observed, site)
        # Undeclared devices that had a declared node's place, or were to take it, and that node.
        self.stand_ins = {
            names[name]: node
            for name in backup.devices
            if names[name] not in site.nodes and (node := replaced_node(site, backup, name))
        }
        self.pairings = [
            (names[name + ".previous"], names[name])
            for name in backup.predecessors
            if name in backup.nodes
        ]
        kept = self._connections.kept
        self.kept_nvs = {
            (name, index)
            for name in self._devices
            for index in kept.get(self.stand_ins.get(name, name), Kept()).nvs
        }
        self.wiring = Wiring.with_unseen(site_state(topology, observed), self.kept_nvs)
        self.images: dict[str, NetworkImage] = {}
        self.interfaces: dict[str, Interface] = {}  # of those with dynamic NVs
        self.notes: dict[str, str] = {}
        self.waiting: dict[str, Obstacle] = {}
        self.other_builds: set[str] = set()  # an index of the backup is another NV on these
        self._find_images()

    def _find_images(self) -> None:
        cut_off = self._features.routers.unreachable_channels(self._observed.routers)
        for name, was in self.backup.nodes.items():
            address, now = node_address(name), self._devices.get(name)
            declared = self._site.nodes.get(self.stand_ins.get(name, name))
            if now is None and declared is None:
                self.notes[name] = "the manifest no longer declares it, and it does not answer"
            elif now is None and declared and declared.channel in cut_off:
                reason = f"channel '{declared.channel}' is behind a router to be set up"
                self.waiting[address] = Obstacle(address, reason, Listing.DEFERRED)
            elif now is None:
                silence = f"no answer from Neuron ID {was.neuron_id.hex().upper()}"
                self.waiting[address] = Obstacle(
                    address, self._observed.unreadable.get(name, silence)
                )
            elif declared or image_of(was) != image_of(now) or _has_other_slots(was, now):
                try:
                    self.images[name] = self._image(name, was, now)
                except LonformError as error:
                    self.waiting[address] = Obstacle(address, str(error))
        for name, now in self._devices.items():
            if name not in self.backup.nodes and now.neuron_id not in self.backup.unread:
                self._add_newcomer(name, now)
        for old, new in self.pairings:
            if new in self.images and not self.images[new].is_configured:
                self.wiring.state.heirs.setdefault(new, old)

    def _add_newcomer(self, name: str, now: ObservedNode) -> None:
        """A replacement that the backup lacks makes way for the device that it replaced."""
        for old in self.images:
            was = self.backup.nodes.get(old)
            is_same_node = self.stand_ins.get(old, old) == node_name(name)
            if (
                was
                and is_same_node
                and was.program_id == now.program_id
                and now.addresses
                and was.addresses
            ):
                self.images[name] = desired.decommissioned(now)
                self.stand_ins[name] = node_name(name)
                self.pairings.append((old, name))
                return
        if name in self._site.nodes:
            self.notes[name] = "the backup lacks it, so it stays as it is"

    def _image(self, name: str, was: ObservedNode, now: ObservedNode) -> NetworkImage:
        """Raises if the device cannot go back."""
        if name not in self._site.nodes and name not in self.stand_ins:
            self.notes[name] = "the manifest no longer declares it, and it is restored all the same"
        image, tables = restorable(image_of(was), now), now.tables or NO_TABLES
        if now.program_id != was.program_id or not same_size(image.tables, tables):
            self.other_builds.add(name)
            raise LonformError(
                "its application has been replaced, and a backup does not hold the old one"
            )
        nvs = [device.interface.nvs if device.interface else () for device in (was, now)]
        if problem := contradiction(*nvs, source="the backup"):
            self.other_builds.add(name)
            raise LonformError(f"it runs another build under the same program ID: {problem}")
        if was.interface and now.interface and now.interface.dynamic_slots:
            kept = {index for owner, index in self.kept_nvs if owner == name}
            interface = self.interfaces[name] = former_interface(was.interface, now.interface, kept)
            empty = {nv.index for nv in interface.nvs if nv.is_empty_slot}
            image = image._replace(tables=with_unbound_slots(image.tables, empty))
        keyless = {entry.id for entry in image.tables.domains if entry} - {
            domain.id for domain in self._site.domains.values() if domain.model.key
        }
        is_open_now = now.authenticate and now.addresses and tables.domains == image.tables.domains
        has_key = len(keyless) < len(was.addresses)
        if was.authenticate and was.addresses and not (has_key or is_open_now):
            raise LonformError(
                "the backup has it with authentication, and the manifest has no key for its domain",
                "Restore with the manifest of that time.",
            )
        if not image.is_configured:  # it has no key then, and a killed run may have left the bit
            image = image._replace(authenticate=image.authenticate and now.authenticate)
        if now.interface is None or not (now.addresses and image.is_configured):
            return image
        try:
            return image._replace(tables=self._with_kept(name, image, now, tables))
        except NoRoom:
            raise LonformError(
                "its tables have no room for both the backup's entries and the kept ones",
                "Take those out of 'keep' to restore it.",
            ) from None

    def _goes_back(self, node: str, neuron_id: bytes, tag: int) -> bool:
        """A tag may be another tool's, unless it is declared or the backup's run rewrote it."""
        is_declared = (node, tag_end(tag)) in self._connections.tags
        return is_declared or tag in self.backup.rewritten_tags.get(neuron_id, ())

    @cached_property
    def _groups_of_other_tags(self) -> set[tuple[bytes | str, int]]:
        """The receivers of a tag that is not restored stay in its group."""
        return {
            destination[1:3]
            for name, node in self.wiring.state.nodes.items()
            if node.presence is not Presence.REPLACED and node_name(name) in self._site.nodes
            for tags in [tag_destinations(node.image.active_tables, node.interface.message_tags)]
            for number, destination in tags.items()
            if destination[0] is AddressKind.GROUP
            and not self._goes_back(node_name(name), node.neuron_id, number)
        }

    def _with_kept(
        self, name: str, image: NetworkImage, now: ObservedNode, tables: Tables
    ) -> Tables:
        assert now.interface is not None
        kept = self._connections.kept.get(self.stand_ins.get(name, name), Kept())
        node, tags = self.stand_ins.get(name, name), range(now.interface.message_tags)
        ours = {tag for tag in tags if self._goes_back(node, now.neuron_id, tag)}
        kept = kept._replace(addresses=kept.addresses.union(set(tags) - ours))
        feeding = {
            carrier.destination[1:3]
            for pair in (self.wiring.pairs if kept.nvs else ())
            if any(nv[0] == name and nv in self.kept_nvs for nv in pair)
            for carrier in self.wiring.network.carriers(pair)
            if carrier.destination[0] is AddressKind.GROUP
        } | self._groups_of_other_tags
        groups = [tables.addresses.index(e) for g, e in groups_of(tables).items() if g in feeding]
        groups = [slot for slot in groups if slot not in ours]
        is_mixed = any(kept) or groups
        merged = with_kept_entries(image.tables, tables, kept, groups) if is_mixed else image.tables
        if left := [
            slot_name((table, index), now.interface.label)
            for table, indexes in kept._asdict().items()
            for index in sorted(indexes)
            if getattr(merged, table)[index : index + 1]
            != getattr(image.tables, table)[index : index + 1]
        ]:
            self.notes[name] = f"kept, and so not restored: {few(left)}"
        return merged


def _has_other_slots(was: ObservedNode, now: ObservedNode) -> bool:
    return bool(now.interface and changed_slots(was.interface, now.interface))
