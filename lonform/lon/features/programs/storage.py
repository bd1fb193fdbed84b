"""Where a Program block keeps things: its configuration properties and its program files."""

from collections.abc import Mapping
from typing import Self

from lonform.errors import Malformed, NotVerified, Refused
from lonform.lon import procedures
from lonform.lon.device.nv_types import INITIAL, NvSetting, NvType
from lonform.lon.device.program_profile import Revision, Scpt, Status, decode_text
from lonform.lon.device.properties import Property
from lonform.lon.device.template import Flag
from lonform.lon.features.programs.blocks import program_blocks
from lonform.lon.features.programs.control import COMMAND_SECONDS, Control, polling
from lonform.lon.features.properties.store import PropertyStore, blocks_to_disable
from lonform.lon.procedures import node_object
from lonform.lon.procedures.files import FileEntry, Files, FileType, open_files
from lonform.lon.state.programs import Holding

_FIRST_PROGRAM_FILE = 3  # after the template and the two value files
_GUARDED = Flag.OFFLINE | Flag.DISABLE | Flag.RESET
_WRITTEN = (Scpt.NV_TYPE, Scpt.NV_USAGE, Scpt.SELECT)


class Storage:
    def __init__(self, control: Control, store: PropertyStore, files: Files | None) -> None:
        self._control, self._store, self._files = control, store, files
        self._is_only_block = len(program_blocks(control.interface)) == 1
        self._slots: list[FileEntry] = []

    @classmethod
    async def open(cls, control: Control, store: PropertyStore) -> Self:
        # File transfer comes first, because it alone tells the device a program's length.
        files = open_files(control.device, control.interface, prefer_transfer=True)
        storage = cls(control, store, files)
        storage._slots = await storage._find_slots()
        return storage

    @property
    def file_indexes(self) -> list[int]:
        return [entry.index for entry in self._slots]

    def find(self, scpt: Scpt) -> Property | None:
        """A device with one Program block may give that block's properties to the device."""
        catalog = self._store.catalog
        found = catalog.find(scpt, block=self._control.block.index)
        return found or (catalog.find(scpt) if self._is_only_block else None)

    async def read(self, *scpts: Scpt) -> dict[Scpt, bytes]:
        """Those that the block has."""
        found = {scpt: prop for scpt in scpts if (prop := self.find(scpt))}
        return dict(zip(found, await self._store.read([*found.values()]), strict=True))

    async def identity(self) -> tuple[str, str]:
        """The loaded program's name and revision."""
        values = await self.read(Scpt.NAME, Scpt.REVISION)
        revision = Revision.decode(values.get(Scpt.REVISION, Revision().encode()))
        return decode_text(values.get(Scpt.NAME, b"")), str(revision)

    async def holding(self, status: Status) -> Holding:
        name, revision = await self.identity()
        slot = int.from_bytes((await self.read(Scpt.SELECT)).get(Scpt.SELECT, b""))
        if self._slots and slot >= len(self._slots):
            raise Malformed(
                f"its SCPTprogSelect is {slot}, which is none of its {len(self._slots)} slots, "
                "so its maker gives that property a meaning of its own"
            )
        is_loaded = status.state.is_loaded
        return Holding(
            state=status.state,
            fault=status.fault,
            has_run=status.has_run,
            name=name,
            revision=revision,
            slot=slot,
            slots=len(self._slots),
            content=await self.read_slot(slot, is_loaded=is_loaded) if self._slots else b"",
            capacity=self.capacity(slot) if self._slots else None,
            nvs=await self._nv_settings(),
        )

    def capacity(self, slot: int) -> int | None:
        return None if self._reach().needs_application else self._slots[slot].size

    async def read_slot(self, slot: int, *, is_loaded: bool) -> bytes:
        try:
            content = await self._reach().read(self._slots[slot].index)
        except Refused:
            # A device may refuse to open an empty file, which a transfer cut short can leave.
            if is_loaded or (await self._reach().entry(self._slots[slot].index)).size:
                raise
            return b""
        return content if self.capacity(slot) is None else content.rstrip(b"\0")

    async def write_slot(self, slot: int, content: bytes, held: int) -> None:
        """Where the file cannot shrink, zeros cover the rest of the `held` bytes."""
        files, index = self._reach(), self._slots[slot].index
        if self.capacity(slot) is None:
            await files.write(index, content)
            held = (await files.entry(index)).size
            if held <= len(content):
                return
        await files.write(index, content.ljust(held, b"\0"))

    async def select(self, slot: int) -> None:
        if prop := self.find(Scpt.SELECT):
            await self._write({prop: slot.to_bytes(prop.size)})

    async def retype(self, settings: Mapping[int, NvSetting]) -> None:
        catalog, values = self._store.catalog, {}
        for index, setting in settings.items():
            if prop := catalog.find(Scpt.NV_TYPE, nv=index):
                values[prop] = setting.type.encode()
            if setting.usage is not None and (prop := catalog.find(Scpt.NV_USAGE, nv=index)):
                values[prop] = bytes([setting.usage])
        await self._write(values)
        for index, setting in settings.items():
            if setting.in_use and setting.type.category != INITIAL:
                await self._expect_length(index, setting.type)

    async def enable_blocks(self) -> None:
        """A write by file transfer disables blocks for a moment, and may have been cut short."""
        control, catalog = self._control, self._store.catalog
        own = [p for p in catalog.properties if p.type_index in _WRITTEN and p.nv is None]
        if not node_object.takes_requests(control.interface):
            return
        for block in sorted({b for prop in own for b in blocks_to_disable(catalog, prop)}):
            addressee = control.device, control.interface, block
            if (await node_object.request(*addressee, node_object.UPDATE_STATUS)).disabled:
                await node_object.set_disabled(*addressee, disabled=False)

    def _reach(self) -> Files:
        assert self._files is not None, "a block without files has no slots"
        return self._files

    async def _find_slots(self) -> list[FileEntry]:
        if self._files is None:
            return []
        directory = {entry.index: entry for entry in await self._files.directory()}
        slots = [e for _, e in sorted(directory.items()) if e.type == FileType.PROGRAM]
        if (span := (await self.read(Scpt.FILE_INDEXES)).get(Scpt.FILE_INDEXES)) is not None:
            indexes = range(span[0], span[-1] + 1)
            slots = [entry for entry in slots if entry.index in indexes]
            if span[0] < _FIRST_PROGRAM_FILE or not slots or len(slots) != len(indexes):
                raise Malformed(
                    f"its SCPTprogFileIndexes names files {span[0]} to {span[-1]}, "
                    "which its directory does not list as program files"
                )
        elif slots and not self._is_only_block:
            raise Malformed("it has no SCPTprogFileIndexes to say which files are this block's")
        return slots if self.find(Scpt.SELECT) else slots[:1]

    async def _nv_settings(self) -> dict[int, NvSetting]:
        """Of every changeable NV that is no other Program block's."""
        interface, catalog = self._control.interface, self._store.catalog
        others = [b for b in program_blocks(interface) if b.index != self._control.block.index]
        foreign = {member.nv for block in others for member in block.members}
        changeable = [
            nv.index
            for nv in interface.nvs
            if nv.index not in foreign and catalog.find(Scpt.NV_TYPE, nv=nv.index)
        ]
        found = {
            (index, scpt): prop
            for index in changeable
            for scpt in (Scpt.NV_TYPE, Scpt.NV_USAGE, Scpt.MAX_NV_LENGTH)
            if (prop := catalog.find(scpt, nv=index))
        }
        values = dict(zip(found, await self._store.read([*found.values()]), strict=True))

        def number(index: int, scpt: Scpt) -> int | None:
            return values[index, scpt][0] if (index, scpt) in values else None

        return {
            index: NvSetting(
                NvType.decode(values[index, Scpt.NV_TYPE]),
                number(index, Scpt.NV_USAGE),
                number(index, Scpt.MAX_NV_LENGTH),
            )
            for index in changeable
        }

    async def _write(self, values: dict[Property, bytes]) -> None:
        """Offline where a flag asks for it: the next apply revives a node that is left so."""
        device, store = self._control.device, self._store
        old = await store.read([*values])
        values = {p: new for (p, new), was in zip(values.items(), old, strict=True) if new != was}
        transfers = store.files and store.files.needs_application
        goes_offline = any(prop.flags & _GUARDED for prop in values) and not (
            transfers and any(prop.nv is None for prop in values)
        )
        if goes_offline:
            await procedures.set_offline(device)
        try:
            if any(prop.flags & Flag.RESET for prop in await store.write(values)):
                await procedures.reset(device)
        finally:
            if goes_offline:
                await procedures.set_online(device)

    async def _expect_length(self, index: int, new: NvType) -> None:
        """A device stores any SCPTnvType, and shows only in the NV whether it took the type."""
        async for _ in polling(COMMAND_SECONDS):
            if len(await procedures.fetch_nv(self._control.device, index)) == new.length:
                return
        raise NotVerified(f"its NV {self._control.interface.label(index)} did not become {new}")
