"""Which declared nodes can be worked on, and why the others cannot."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from lonform.engine.selection import Selection
from lonform.errors import LonformError
from lonform.lon.binder.connections import REPAIR_BY_XIF
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.interface import Interface, NetworkVariable, format_program_id
from lonform.lon.features.registry import Features
from lonform.lon.state.conformity import has_xif, remedy_for_type, require_its_nvs
from lonform.lon.state.identity import has_its_nvs
from lonform.lon.state.image import NetworkImage, factory_tables, image_of
from lonform.lon.state.misplaced import misplacement
from lonform.lon.state.observed import WRONG_KEY, Donor, ObservedNetwork, ObservedNode
from lonform.lon.state.reloads import application_address, is_reloaded
from lonform.lon.wire.tables import NodeState, NvEntry, Service, Tables


@dataclass(slots=True)
class PlannableNode:
    declared: DeclaredNode
    observed: ObservedNode
    interface: Interface
    image: NetworkImage
    tables: Tables  # its own, or what it will have once its application is loaded
    is_loaded: bool  # it runs the application of its type already
    predecessor: ObservedNode | None = None  # answers at its address, and is to be retired
    donor: Donor | None = None

    @property
    def is_in_service(self) -> bool:
        """Configured, with the right application, in a domain that the manifest gives it."""
        declared = {membership.domain.id for membership in self.declared.memberships}
        is_member = any(entry and entry.id in declared for entry in self.tables.domains)
        return self.image.is_configured and is_member

    @property
    def is_at_its_address(self) -> bool:
        return all(m.entry in self.tables.domains for m in self.declared.memberships)


@dataclass
class Eligibility:
    plannable: dict[str, PlannableNode] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # or silent; with the reason
    deferred: set[str] = field(default_factory=set)  # of those: behind a router that is not set up
    other_builds: set[str] = field(default_factory=set)  # of those: with other NVs than declared
    awaiting: list[str] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)  # left out of the read, and of the plan


def decide_eligibility(
    features: Features, observed: ObservedNetwork, cut_off: Collection[str], selection: Selection
) -> Eligibility:
    site = features.site
    eligibility, doubted = Eligibility(), _doubted_keys(site, observed, selection)
    sound: set[tuple[int, int]] = set()  # pairs of interfaces that agree: most nodes share one
    eligibility.unread = {n for n, node in site.nodes.items() if node.neuron_id in observed.unread}
    for name in (name for name in site.nodes if name not in eligibility.unread):
        declared, found = site.nodes[name], observed.nodes.get(name)
        if declared.neuron_id is None:
            eligibility.awaiting += [] if declared.is_absent else [name]
        elif found is None and declared.channel in cut_off:
            eligibility.refused[name] = (
                f"channel '{declared.channel}' is behind a router to be set up"
            )
            eligibility.deferred.add(name)
        elif found is None:
            eligibility.refused[name] = observed.unreadable.get(name, "it is not in the snapshot")
        elif doubts := [
            doubted[m.domain.id] for m in declared.memberships if m.domain.id in doubted
        ]:
            eligibility.refused[name] = doubts[0]
        elif not (declared.is_absent and found.state is NodeState.APPLICATIONLESS):
            try:
                reloads = is_reloaded(declared, selection)
                node = _plannable(declared, found, observed.predecessors.get(name), reloads)
                node.donor = observed.donors.get(name)
                if node.is_loaded:
                    pair = id(declared.interface), id(found.interface)
                    if pair not in sound:
                        require_its_nvs(site, declared, found)
                        sound.add(pair)
                    _check_directions(node, has_xif(site, declared))
                elif not selection.is_excluded(application_address(declared)):
                    features.downloads.require_loadable(declared, found)
                eligibility.plannable[name] = node
            except LonformError as error:
                eligibility.refused[name] = str(error)
                if found.tables and not has_its_nvs(site, declared, found):
                    eligibility.other_builds.add(name)
    return eligibility


def _doubted_keys(site: Site, observed: ObservedNetwork, selection: Selection) -> dict[bytes, str]:
    """The domains in use whose key one device refuses and none has. It is given to nobody."""
    refusers = {
        membership.domain: node
        for name, reason in sorted(observed.unreadable.items(), reverse=True)
        if reason.startswith(WRONG_KEY) and (node := site.nodes.get(name))
        if not selection.is_excluded(node.resource)
        for membership in node.memberships
        if membership.domain.model.key
    }
    known = (*observed.devices.values(), *observed.remembered.values()) if refusers else ()
    in_use = {address[0] for device in known for address in device.addresses}
    confirmed = {
        entry.id
        for device in (observed.devices.values() if refusers else ())
        for entry, key in zip(image_of(device).tables.domains, device.keys, strict=False)
        if entry and key.is_given
    }
    return {
        domain.id: f"the key of domain '{domain.name}' may be mistyped: no device has it, and "
        f"{node.resource} refuses it. Check it, or leave that node out with --exclude"
        for domain, node in refusers.items()
        if domain.id in in_use - confirmed
    }


def _plannable(
    declared: DeclaredNode, found: ObservedNode, predecessor: ObservedNode | None, reloads: bool
) -> PlannableNode:
    # It would get a subnet of another channel, which routers keep its traffic from.
    if not declared.is_absent and (fault := misplacement(found, declared.channel)):
        raise fault
    expected = declared.interface
    if (
        not reloads
        and found.tables
        and found.interface
        and (not expected or expected.program_id == found.program_id)
    ):
        interface, tables = _interface(expected, found.interface, found.tables), found.tables
    elif expected and declared.type and declared.type.image and not declared.is_absent:
        if found.interface and found.interface.host_based:
            raise LonformError(
                f"it is host-based and runs {format_program_id(found.program_id)}, so its type's "
                "image cannot be loaded",
                "Check its 'neuron_id' and 'type'.",
            )
        interface, tables = expected, factory_tables(expected)
        found = replace(found, application={})  # a load puts every setting back to its default
    elif expected and found.tables:
        raise LonformError(
            f"wrong program ID: it runs {format_program_id(found.program_id)}, and its type "
            f"expects {format_program_id(expected.program_id)}",
            "Check its 'neuron_id' and 'type', or give the type an 'image' to load.",
        )
    else:
        raise LonformError("it is applicationless", "Give its type an 'image' to load.")
    if len(declared.memberships) > len(tables.domains):
        raise LonformError("it has room for one domain only", "Remove its 'second_domain'.")
    if (declared.model.priority_slot or 0) > found.priority_slots:
        raise LonformError(
            f"its channel has {found.priority_slots} priority slots", "Lower its 'priority_slot'."
        )
    if predecessor and (predecessor.program_id != interface.program_id or not predecessor.tables):
        raise LonformError(
            f"its address belongs to {predecessor.neuron_id.hex().upper()}, an undeclared device "
            f"of another kind ({format_program_id(predecessor.program_id)})",
            "Choose another address, or first remove that device by declaring it 'state: absent'.",
        )
    is_loaded = tables is found.tables
    return PlannableNode(
        declared, found, interface, image_of(found), tables, is_loaded, predecessor
    )


def _interface(expected: Interface | None, found: Interface, tables: Tables) -> Interface:
    """The declared names and types, as far as they go, and the device's own table sizes."""
    declared = expected.nvs if expected else ()
    if len(declared) > len(tables.nvs) or len(found.nvs) != len(tables.nvs):
        described = len(declared) if len(declared) > len(tables.nvs) else len(found.nvs)
        raise LonformError(
            f"it has {len(tables.nvs)} NVs, and its interface describes {described}",
            "Correct its type.",
        )
    if len(declared) == len(found.nvs):
        return found if found.nvs is declared else replace(found, nvs=declared, dynamic_slots=0)
    rest = zip(found.nvs[len(declared) :], tables.nvs[len(declared) :], strict=True)
    nvs = (*declared, *(as_set(nv, entry) for nv, entry in rest))
    return replace(found, nvs=nvs, dynamic_slots=sum(nv.dynamic for nv in nvs))


def _check_directions(node: PlannableNode, is_makers: bool) -> None:
    declared, found = node.declared, node.observed
    if declared.type and declared.type.image and found.state is NodeState.UNCONFIGURED:
        return  # a freshly loaded application has tables that nobody has written yet
    for nv, entry in zip(node.interface.nvs, node.tables.nvs, strict=True):
        if nv.output == entry.output or nv.dynamic or _is_torn(entry):
            continue
        is_damaged = nv.index in found.flipped  # the device's own description sides with the type
        if not (is_damaged and is_makers):
            actual = "output" if entry.output else "input"
            raise LonformError(
                f"its NV {nv.label} (#{nv.index}) is an {actual}, unlike in its type",
                REPAIR_BY_XIF if is_damaged else remedy_for_type(is_makers),
            )


def _is_torn(entry: NvEntry) -> bool:
    """A write cut short leaves 0xFF, which in the first byte also sets the direction."""
    return entry.priority and entry.output and entry.selector >> 8 == 0x3F


def as_set(nv: NetworkVariable, entry: NvEntry) -> NetworkVariable:
    """Self-identification says what the maker has fixed, and only the table says to what."""
    if nv.dynamic:  # its descriptor says all
        return nv
    is_garbled = entry.service is Service.REQUEST  # no NV is made with that
    return replace(
        nv,
        output=entry.output,
        service=nv.service if nv.service_configurable or is_garbled else entry.service,
        priority=nv.priority if nv.priority_configurable else entry.priority,
        authenticated=nv.authenticated if nv.authentication_configurable else entry.authenticated,
    )
