"""Bindings of message tags, rebuilt from the address tables."""

from collections.abc import Collection, Iterable, Mapping

from lonform.engine.plan import JsonObject
from lonform.lon.binder.problem import NvRef
from lonform.lon.declared.site import Site
from lonform.lon.declared.tag_references import is_kept, name_of_end
from lonform.lon.device.interface import Interface
from lonform.lon.device.message_tags import MSG_IN, tag_end, tag_number
from lonform.lon.importing.bindings import Rebuilt, Style, as_bindings, one_or_list
from lonform.lon.importing.naming import Names, slug
from lonform.lon.verifier.tables import Destination, accepted_by, destination_of
from lonform.lon.verifier.tags import tag_destinations
from lonform.lon.wire.tables import AddressKind, Service, Tables


def bound_tags(tables: Mapping[str, Tables], interfaces: Mapping[str, Interface]) -> list[NvRef]:
    return [
        (name, tag_end(number))
        for name, each in tables.items()
        for number in tag_destinations(each, interfaces[name].message_tags)
    ]


def may_be_declared(site: Site, tag: NvRef) -> bool:
    node = site.nodes[tag[0]]
    typed = node.interface
    if typed and tag_number(tag[1]) >= typed.message_tags:
        return False
    fixed = [tag_end(each.number) for each in (typed.tags if typed else ()) if not each.bindable]
    return tag[1] not in fixed and not is_kept(node, tag[1])


class TagTables:
    """The tables of the nodes whose tags, and whose receiving, a manifest may describe."""

    def __init__(self, site: Site, tables: Mapping[str, Tables]) -> None:
        self._site, self._tables = site, tables
        self._hearing: dict[Destination, list[str]] = {}
        for name, each in sorted(tables.items()):
            for destination in accepted_by(name, each):
                self._hearing.setdefault(destination, []).append(name)

    def rebuild(self, tags: Iterable[NvRef]) -> list[Rebuilt]:
        """Bindings for those of the tags that are just as a binding would have them."""
        unicasts, groups = [], dict[Destination, list[NvRef]]()
        for tag in sorted(tags):
            own = self._tables[tag[0]]
            to = destination_of(own, own.addresses[tag_number(tag[1])])
            others = [name for name in self._hearing.get(to, ()) if name != tag[0]] if to else []
            if not (to and others and to[1] in self._site.domain_ids):
                continue
            if to[0] is AddressKind.NODE and len(others) == 1:
                unicasts.append((tag, (others[0], MSG_IN), _style(to)))
            elif to[0] is AddressKind.GROUP and tag[0] in self._hearing[to]:
                groups.setdefault(to, []).append(tag)
        regular = (self._of_group(g, own) for g, own in groups.items() if self._is_regular(g))
        return [*as_bindings(unicasts), *regular]

    def _is_regular(self, group: Destination) -> bool:
        """Whether it is not reserved, and is open or else has all its members, each numbered."""
        members = self._hearing[group]
        entries = [
            entry
            for tables in map(self._tables.__getitem__, members)
            for entry in tables.addresses
            if destination_of(tables, entry) == group
        ]
        domain = next(each for each in self._site.domains.values() if each.id == group[1])
        sizes, numbers = {entry.size for entry in entries}, {entry.member for entry in entries}
        is_whole = sizes == {0} or sizes == {len(members)} == {len(numbers)}
        return is_whole and group[2] not in domain.reserved_groups

    def _of_group(self, group: Destination, tags: list[NvRef]) -> Rebuilt:
        """From the tags of the first node, to the other tags and the members that only listen."""
        sources = [tag for tag in tags if tag[0] == tags[0][0]]
        senders = {name for name, _ in tags}
        listeners = [(name, MSG_IN) for name in self._hearing[group] if name not in senders]
        targets = sorted(tags[len(sources) :] + listeners)
        return Rebuilt(tuple(sources), tuple(targets), _style(group))


def _style(destination: Destination) -> Style:
    domain = destination[1]
    assert isinstance(domain, bytes)
    return Style(domain, Service.ACKNOWLEDGED, False, False)


def tags_of(binding: Rebuilt) -> list[NvRef]:
    return [end for end in binding.ends if end[1] != MSG_IN]


def name_tag_binding(site: Site, binding: Rebuilt, names: Names) -> str:
    node, end = binding.sources[0]
    return names.take(f"{node}-{slug(name_of_end(site.nodes[node], end))}"[:48])


def end_texts(site: Site, ends: Collection[NvRef]) -> list[str]:
    return [f"{name}.{name_of_end(site.nodes[name], end)}" for name, end in ends]


def tag_binding_entry(site: Site, binding: Rebuilt) -> JsonObject:
    entry: JsonObject = {
        "from": one_or_list(end_texts(site, binding.sources)),
        "to": one_or_list(end_texts(site, binding.targets)),
    }
    if len(site.domains) > 1:
        entry["domain"] = next(n for n, d in site.domains.items() if d.id == binding.style.domain)
    return entry
