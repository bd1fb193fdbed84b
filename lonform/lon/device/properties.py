"""A device's configuration properties: what each applies to, where it is kept, and its names."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

from lonform.errors import Malformed
from lonform.lon.device.data_types import STANDARD_SCOPE, DataType
from lonform.lon.device.documentation import blocks_of, is_changeable
from lonform.lon.device.interface import FileType, Interface
from lonform.lon.device.resources import Typing, fitted, nv_type, principal_nv, property_type
from lonform.lon.device.standard_types import inherited_type, scpt_by_index
from lonform.lon.device.template import (
    Declaration,
    Flag,
    Target,
    parse_nv_declaration,
    parse_template,
)

SNVT_CONFIG_SRC = 69
CFG_EXTERNAL = b"\x01"  # a tool manages the device's network image

_SCPT_NWRK_CNFG = 25
_CATALOGS_KEPT = 128
_UNDECLARED = Declaration(Target.DEVICE, (), True, STANDARD_SCOPE, Flag(0), type_index=0)


@dataclass(frozen=True)
class Property:
    """It is kept in a configuration NV, or else at an offset in a value file."""

    target: Target
    selected: tuple[int, ...]  # the blocks or NVs that it applies to
    scope: int
    type_index: int  # 0 for a configuration NV that does not say
    flags: Flag
    length: int  # of an element; 0 for an NV whose length is not known
    count: int = 1
    nv: int | None = None
    file: int = 0
    offset: int = 0

    @property
    def size(self) -> int:
        return self.length * self.count

    @property
    def type_name(self) -> str:
        if self.scope != STANDARD_SCOPE:
            return f"UCPT#{self.type_index}"
        scpt = scpt_by_index(self.type_index)
        return scpt.name if scpt else f"SCPT#{self.type_index}"


class Catalog:
    """`value_files` are the value files' indexes. Raises Malformed for an unclear template."""

    def __init__(
        self, interface: Interface, template: bytes = b"", value_files: Sequence[int] = ()
    ) -> None:
        self.interface = interface
        self.blocks = blocks_of(interface)
        self.has_template = bool(template)
        self.file_sizes = dict.fromkeys(value_files[:2], 0)  # as the template needs them
        self.properties = list(self._in_nvs())
        if template:
            self.properties += self._in_files(parse_template(template), value_files)

    def find(
        self, scpt_index: int, *, block: int | None = None, nv: int | None = None
    ) -> Property | None:
        """The standard property of this block or NV, or with neither, of the device."""
        if block is not None:
            return self._standard.get((scpt_index, Target.BLOCK, block))
        return self._standard.get((scpt_index, Target.DEVICE if nv is None else Target.NV, nv))

    def named(self, name: str) -> list[Property]:
        """More than one when the name is ambiguous."""
        return self._by_name.get(name) or self._by_makers_name.get(name, [])

    @property
    def names(self) -> list[str]:
        return list(self._by_name | self._by_makers_name)

    def name_of(self, prop: Property) -> str:
        """The plainest name that means only this one, and that needs no resources.

        Backups, snapshots and steps are keyed by it. It is empty for what is declared twice.
        """
        return next((name for name in self._names(prop) if self._by_name.get(name) == [prop]), "")

    def label(self, prop: Property) -> str:
        """The name to show people: as `name_of`, with the maker's word in place of a number."""
        name = self.name_of(prop)
        if "#" not in name.rpartition(".")[2]:
            return name
        return next((n for n in self._makers_names(prop) if self.named(n) == [prop]), name)

    def type_of(self, prop: Property) -> DataType | None:
        """Of an element. None unless a type of the right length is certain."""
        return self.typing_of(prop).type

    def typing_of(self, prop: Property) -> Typing:
        found = stated = self.stated_type(prop)
        nv = None if prop.nv is None else self.interface.nvs[prop.nv]
        parents = self.inherits_from(prop)
        # The interface gives a configuration NV only the type that its parent was made with.
        follows = any(self.interface.nvs[index].given_type for index in parents)
        if nv and not follows and (nv.snvt_index or nv.given_type or not stated):
            found = self._common_type([nv.index])
        elif stated and stated.inherits:
            parent = self._common_type(parents)
            found = parent and inherited_type(stated, parent)
        return fitted(self.interface, found, prop.length)

    def stated_type(self, prop: Property) -> DataType | None:
        """Its SCPT or UCPT, whether or not that fits the device."""
        return property_type(self.interface, prop.scope, prop.type_index)

    @cached_property
    def switches(self) -> list[Property]:
        """The configuration NVs by which a tool switches the device's self-installation off."""
        return [
            prop
            for prop in self.properties
            if prop.nv is not None
            and self.interface.nvs[prop.nv].snvt_index == SNVT_CONFIG_SRC
            and prop.length in (0, len(CFG_EXTERNAL))
            and not prop.flags & Flag.CONSTANT
            and prop.target is not Target.NV
            and (prop.scope, prop.type_index)
            in ((STANDARD_SCOPE, _SCPT_NWRK_CNFG), (STANDARD_SCOPE, _UNDECLARED.type_index))
        ]

    def inherits_from(self, prop: Property) -> list[int]:
        """The NVs whose type it has."""
        stated = self.stated_type(prop)
        if not (stated and stated.inherits):
            return []
        if prop.target is Target.NV:
            return [index for index in prop.selected if index < len(self.interface.nvs)]
        blocks = [self.blocks[index] for index in prop.selected if index < len(self.blocks)]
        principals = [principal_nv(self.interface, block) for block in blocks]
        return [index for index in principals if index is not None]

    def _common_type(self, indexes: list[int]) -> DataType | None:
        nvs = [self.interface.nvs[index] for index in indexes]
        if any(is_changeable(nv) and not nv.given_type for nv in nvs):
            return None
        types = [nv_type(self.interface, index) for index in indexes]
        return types[0] if len({each and each.identity for each in types}) == 1 else None

    def _in_nvs(self) -> Iterator[Property]:
        seen: Counter[bytes] = Counter()
        for nv in self.interface.nvs:
            declared = parse_nv_declaration(nv.documentation)
            if not declared and not nv.configuration:
                continue
            declared = declared or _UNDECLARED
            selected, flags = declared.selected, declared.flags
            if not declared.is_shared:
                selected = selected[seen[nv.documentation] :][:1]
                seen[nv.documentation] += 1
            if nv.output:
                flags |= Flag.CONSTANT
            if nv.offline_to_change:
                flags |= Flag.OFFLINE
            yield _property(declared, selected, flags=flags, length=nv.length or 0, nv=nv.index)

    def _in_files(self, records: list[Declaration], files: Sequence[int]) -> Iterator[Property]:
        if records and not files:
            raise Malformed("it has a property template, but no value file")
        for record in records:
            file = files[1 if record.flags & Flag.CONSTANT and len(files) > 1 else 0]
            shares = [record.selected]
            if not record.is_shared and record.selected:
                shares = [(index,) for index in record.selected]
            count, rest = divmod(record.count, len(shares))
            if rest:
                raise Malformed("its property template spreads an array unevenly")
            for selected in shares:
                offset = self.file_sizes[file]
                self.file_sizes[file] += record.length * count
                yield _property(record, selected, count=count, file=file, offset=offset)

    @cached_property
    def _standard(self) -> dict[tuple[int, Target, int | None], Property]:
        return {
            (prop.type_index, prop.target, index): prop
            for prop in reversed(self.properties)
            if prop.scope == STANDARD_SCOPE
            for index in (prop.selected if prop.target else (None,))
        }

    @cached_property
    def _by_name(self) -> dict[str, list[Property]]:
        return self._indexed(self._names)

    @cached_property
    def _by_makers_name(self) -> dict[str, list[Property]]:
        """Apart from the others, so that resources never change what one of those means."""
        return self._indexed(self._makers_names) if self.interface.resources else {}

    def _indexed(self, names: Callable[[Property], Iterator[str]]) -> dict[str, list[Property]]:
        named: dict[str, list[Property]] = defaultdict(list)
        for prop in self.properties:
            for name in dict.fromkeys(names(prop)):
                named[name].append(prop)
        # A bare type name means the device's own property, where it has one.
        for name, found in named.items():
            if len(found) > 1:
                named[name] = [p for p in found if p.target is Target.DEVICE] or found
        return dict(named)

    def _names(self, prop: Property) -> Iterator[str]:
        """The plainest first."""
        if prop.nv is not None:
            yield self.interface.label(prop.nv)
            yield f"#{prop.nv}"
        if not prop.type_index:
            return
        types = [prop.type_name]
        if prop.scope != STANDARD_SCOPE:
            types.append(f"UCPT{prop.scope}#{prop.type_index}")
        for type_name in types:
            yield from (f"{owner}.{type_name}" for owner in self._owners(prop))
            yield type_name

    def _makers_names(self, prop: Property) -> Iterator[str]:
        if prop.scope != STANDARD_SCOPE and (stated := self.stated_type(prop)):
            yield from (f"{owner}.{stated.name}" for owner in self._owners(prop))
            yield stated.name

    def _owners(self, prop: Property) -> Iterator[str]:
        for index in prop.selected:
            if prop.target is Target.NV:
                yield self.interface.label(index)
                yield f"#{index}"
                continue
            if index < len(self.blocks) and self.blocks[index].name:
                yield self.blocks[index].name
            yield f"block#{index}"


def catalog_for(
    interface: Interface, template: bytes = b"", value_files: Sequence[int] = ()
) -> Catalog:
    """The one catalog of all alike devices, so that what is worked out for one serves the rest."""
    # Interfaces compare equal whatever their resources.
    return _shared(interface, interface.resources, template, tuple(value_files))


@lru_cache(_CATALOGS_KEPT)
def _shared(
    interface: Interface, _resources: object, template: bytes, value_files: tuple[int, ...]
) -> Catalog:
    return Catalog(interface, template, value_files)


@lru_cache(_CATALOGS_KEPT)
def retyped(catalog: Catalog, interface: Interface) -> Catalog:
    """The same properties. `interface` is the catalog's own, with other types for its NVs."""
    other = copy(catalog)
    other.interface = interface
    return other


def catalog_of(interface: Interface) -> Catalog:
    """With the template that the interface carries, as one from an XIF file may."""
    templates = [file.data for file in interface.files if file.type == FileType.TEMPLATE]
    values = [file.index for file in interface.files if file.type == FileType.VALUE]
    return catalog_for(interface, templates[0] if templates else b"", values)


def has_config_source(interface: Interface | None) -> bool:
    """Whether it has an input of the type that a self-installation switch has."""
    nvs = interface.nvs if interface else ()
    return any(nv.snvt_index == SNVT_CONFIG_SRC and not nv.output for nv in nvs)


def switches_of(interface: Interface) -> list[Property]:
    return catalog_for(interface).switches if has_config_source(interface) else []


def _property(
    declared: Declaration,
    selected: tuple[int, ...],
    *,
    flags: Flag | None = None,
    length: int | None = None,
    **place: int,
) -> Property:
    return Property(
        declared.target,
        selected,
        declared.scope,
        declared.type_index,
        declared.flags if flags is None else flags,
        declared.length if length is None else length,
        **place,
    )
