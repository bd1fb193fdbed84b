"""How much of a site has to be read for a selection.

Whether an edge exists depends on its two ends and on the routers between them, and on nothing
else. So steps on some nodes can make, end or retype only edges that have an end on one of those.
And two nodes can share an edge only if they are *in touch*: one has an address entry that leads to
the other. That shows in a node's *outline*, its domain and address tables. The gate therefore
judges a draft as it would on a whole read once all nodes in touch with the written ones are read.

A read grows until the draft that is made of it lacks nothing:

    A draft with                needs
    only settings, or nothing   the neighbourhood: the selected nodes, the other ends of what is
                                selected of their bindings, and the routers on the way to them
    a bound NV in its scope,    also the outline of every other node, and all of those in touch
    table entries or NV types
    a new selector, or any      everything. That includes every kind of step not listed here
    other step

A bound NV counts even without a step, since a further sender with its selector leaves no trace in
the neighbourhood, and the plan would pass it for done.

In a neighbourhood, an entry that leads to an unread node looks like a stranger's. Such an entry is
of an NV that is not selected, and stays as it is. Should it get in the draft's way, the gate
objects, and a draft to which the gate has objected counts as one that writes table entries.

Outlines do not hold selectors, and what an unseen device sends shows only in the selectors of
those that hear it. Any node may hear a stranger's broadcast, so a new selector takes all of them.
So does a silent node. One with `keep` is known to have to do with strangers, so it is read.

An audit writes nothing, so it stays in the neighbourhood whatever its draft has. That is unless it
would blame a stranger or a group's size, since that may be only an unread node.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

from lonform.engine.selection import Selection, matches
from lonform.lon import steps
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.device.message_tags import tag_end
from lonform.lon.features.registry import Features
from lonform.lon.plan.draft import Draft
from lonform.lon.state.image import bound_entries, groups_of
from lonform.lon.state.observed import PREVIOUS, WRONG_KEY, GroupAddress, ObservedNetwork, node_name
from lonform.lon.steps import LonStep
from lonform.lon.verifier.site import Presence
from lonform.lon.verifier.tables import Destination, accepted_by, destination_of
from lonform.lon.wire.tables import AddressKind, NvEntry, Tables
from lonform.manifest.globs import literal_head

_SETTINGS = (
    steps.GoOffline
    | steps.GoOnline
    | steps.RecalculateChecksum
    | steps.Reset
    | steps.Confirm
    | steps.WriteLocation
    | steps.WriteReceiveTimer
    | steps.WritePrioritySlot
    | steps.EnableBlocks
)
_REWIRING = (
    steps.WriteNv
    | steps.WriteAlias
    | steps.WriteAddress
    | steps.WriteProperties
    | steps.ConfirmTypes
    | steps.ChangeProgram
)


def unread_nodes(site: Site, observed: ObservedNetwork) -> dict[str, bytes]:
    """The Neuron ID of each node that a read has left out, by name."""
    nodes = site.nodes.items() if observed.unread else ()
    return {name: i for name, node in nodes if (i := node.neuron_id) and i in observed.unread}


def declared_addresses(features: Features) -> list[str]:
    """All by which something of the manifest can be selected."""
    section, nodes = features.site.section, features.site.nodes.values()
    return [
        *(address for node in nodes for address in (node.resource, *features.resources(node))),
        *(f"lon.binding.{name}" for name in section.bindings),
        *(router.resource for router in features.routers.topology.routers.values()),
    ]


def selected_nodes(features: Features, selection: Selection) -> set[str]:
    """Those of which something is selected, and those at the ends of a selected binding."""
    site = features.site
    names = {
        name
        for name, node in site.nodes.items()
        if any(map(selection.wants, features.resources(node)))
        or any(_may_match(pattern, node, selection) for pattern in selection.targets)
    }
    for name, binding in site.section.bindings.items():
        if selection.wants(f"lon.binding.{name}"):
            names.update(end.rpartition(".")[0] for end in (*binding.sources, *binding.to))
    return names & site.nodes.keys()


def _may_match(pattern: str, node: DeclaredNode, selection: Selection) -> bool:
    """Also at an address that only a read shows: a replaced device's, or a surplus connection's."""
    own = [node.resource + part for part in ("", ".properties", PREVIOUS)]
    if any(map(selection.wants, own)):
        return True
    stem, head = f"lon.binding.{node.name}.", literal_head(pattern)
    if head.startswith((f"{node.resource}.", stem)):
        return True
    if not stem.startswith(head):
        return False
    if node.interface is None:
        return head != pattern or matches(pattern, stem)
    return any(matches(pattern, stem + nv.label) for nv in node.interface.nvs)


def selects_a_router(features: Features, selection: Selection) -> bool:
    """What a router has to forward follows from the tables of all nodes."""
    return any(selection.wants(r.resource) for r in features.routers.topology.routers.values())


def may_suffice(features: Features, unread: Collection[str], selection: Selection) -> bool:
    """Whether a read without these nodes has all that the manifest alone calls for."""
    return (
        bool(selection.targets)
        and not selects_a_router(features, selection)
        and selected_nodes(features, selection).isdisjoint(unread)
    )


class Extent:
    """What a draft that was made of a part of the site depends on."""

    def __init__(self, site: Site, draft: Draft) -> None:
        self._site, self._draft, self._observed = site, draft, draft.goal.observed
        self._unread = unread_nodes(site, self._observed)
        self._updates = draft.goal.nodes.values()

    def lacks_anything(self) -> bool:
        return bool(self.nodes_to_read() or self.nodes_to_outline() or self.needs_everything())

    def nodes_to_read(self) -> set[str]:
        outlines = self._observed.outlines
        names = {
            name
            for name, neuron_id in self._unread.items()
            if neuron_id in outlines and self.is_in_touch(outlines[neuron_id])
        }
        if self.rewires:
            names.update(name for name in self._unread if self._site.nodes[name].model.keep)
        return names.union(self._peers(), self._successors()) & self._unread.keys()

    def nodes_to_outline(self) -> set[str]:
        observed = self._observed
        if self.rewires or (self.selected_entries and not observed.is_for_audit):
            return {name for name, i in self._unread.items() if i not in observed.outlines}
        return set()

    def needs_everything(self) -> bool:
        """It holds for the draft that lacks nothing else."""
        draft = self._draft
        # Whether the manifest's key is mistyped shows in whether any device has it.
        if any(reason.startswith(WRONG_KEY) for reason in self._observed.unreadable.values()):
            return True
        is_doubtful = draft.gate.before.state.silent or draft.gate.breaches
        return self.is_surely_wide() or (self.rewires and bool(is_doubtful))

    def is_surely_wide(self) -> bool:
        """Whether it has a step that outlines cannot vouch for, so that they are not worth it."""
        is_local = all(map(_is_local, self._draft.steps))
        return self.rewires and (not is_local or self._takes_a_new_selector())

    @cached_property
    def rewires(self) -> bool:
        """Whether the draft may bear on an edge that its read does not show."""
        draft = self._draft
        if draft.was_objected_to:
            return True
        if self._observed.is_for_audit:
            return self._blames_the_unseen()
        return not all(map(_is_a_setting, draft.steps))

    @cached_property
    def selected_entries(self) -> list[tuple[Tables, NvEntry]]:
        """The live entries of the NVs and tags that the draft may change, with their tables."""
        intent = self._draft.goal.intent
        return [
            (tables, entry)
            for update in self._updates
            if (tables := update.old.active_tables)
            for index, entry in self._entries_of(update.name, tables, update.interface.message_tags)
            if (update.name, index) not in intent.held and (update.name, index) not in intent.kept
        ]

    def _entries_of(self, name: str, tables: Tables, tags: int) -> Iterator[tuple[int, NvEntry]]:
        """A declared tag counts as an output that sends through the tag's address entry."""
        yield from ((index, entry) for _, _, index, entry in bound_entries(tables))
        for number, address in enumerate(tables.addresses[:tags]):
            if address.kind and self._draft.connections.bindings_at((name, tag_end(number))):
                yield tag_end(number), NvEntry(0, True, number)

    def is_in_touch(self, tables: Tables) -> bool:
        """Whether a node with these tables can reach one in the draft's scope, or be reached."""
        accepted, addressed = self._reach
        return not (
            accepted.isdisjoint(_addressed(tables))
            and addressed.isdisjoint(accepted_by("", tables))
        )

    def open_groups(self) -> set[GroupAddress]:
        """Those that bear on the draft, and may have members that were not read."""
        vacant = self._draft.gate.before.vacancies
        used = {to[1:3] for to in self._selected_destinations() if to[0] is AddressKind.GROUP}
        return {
            group
            for update in self._updates
            if (tables := update.old.active_tables)
            for group, entry in groups_of(tables).items()
            if group in vacant or not entry.size
            if group in used or self.rewires or entry not in update.new.tables.addresses
        }

    @cached_property
    def _reach(self) -> tuple[set[Destination], set[Destination]]:
        """What the nodes in scope accept, and where they send. Midway, each is one of these."""
        every = [image.tables for update in self._updates for image in (update.old, update.new)]
        accepted = {to for tables in every for to in accepted_by("", tables)}
        return accepted, {to for tables in every for to in _addressed(tables)}

    def _takes_a_new_selector(self) -> bool:
        old = {s for update in self._updates for s in _selectors(update.old.tables)}
        return not all(old.issuperset(_selectors(update.new.tables)) for update in self._updates)

    def _selected_destinations(self) -> Iterator[Destination]:
        for tables, entry in self.selected_entries:
            if entry.address is not None and entry.address < len(tables.addresses):
                yield from filter(None, [destination_of(tables, tables.addresses[entry.address])])

    def _peers(self) -> Iterator[str]:
        """By the bindings that are in scope or wait, and by the live entries of their NVs."""
        findings = self._draft.goal.findings
        waiting = (remark.address for remark in (*findings.unknown, *findings.deferred))
        compared = {*findings.resources, *waiting}
        for binding in self._draft.connections.bindings.values():
            yield from binding.nodes if binding.resource in compared else ()
        places = {to[1:] for to in self._selected_destinations() if to[0] is AddressKind.NODE}
        yield from self.nodes_at(places)

    def _successors(self) -> Iterator[str]:
        """Whether a remembered device has been replaced shows in the node that has its place."""
        for name, device in self._observed.remembered.items():
            if name not in self._site.nodes and device.tables and self.is_in_touch(device.tables):
                yield node_name(name)
                yield from self.nodes_at(set(device.addresses))

    def nodes_at(self, addresses: Collection[object]) -> set[str]:
        """The unread nodes that are declared at these."""
        return {
            name
            for name in (self._unread if addresses else ())
            if any(m.entry[:3] in addresses for m in self._site.nodes[name].memberships)
        }

    def _blames_the_unseen(self) -> bool:
        gate = self._draft.gate
        state = gate.before.state
        return (
            bool(state.second_hand)
            or any(state.nodes[n].presence is Presence.PRESUMED for p in gate.lost for n, _ in p)
            or any(
                group in gate.before.vacancies and entry not in update.new.tables.addresses
                for update in self._updates
                if (tables := update.old.active_tables)
                for group, entry in groups_of(tables).items()
            )
        )


def outlined_groups(observed: ObservedNetwork) -> set[GroupAddress]:
    """Those to which a node belongs that was not read."""
    return {group for outline in observed.outlines.values() for group in groups_of(outline)}


def _addressed(tables: Tables) -> Iterable[Destination]:
    return filter(None, (destination_of(tables, entry) for entry in tables.addresses))


def _selectors(tables: Tables) -> set[int]:
    return {entry.selector for *_, entry in bound_entries(tables)}


def _is_a_setting(step: LonStep) -> bool:
    operation = step.operation
    is_plain = isinstance(operation, steps.WriteProperties) and not operation.retypes
    return step.channel is None and (is_plain or isinstance(operation, _SETTINGS))


def _is_local(step: LonStep) -> bool:
    return step.channel is None and isinstance(step.operation, _SETTINGS | _REWIRING)
