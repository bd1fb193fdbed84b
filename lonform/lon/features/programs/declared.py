"""The manifest's programs: their files, their targets, and the checks that need no network."""

from collections.abc import Iterator

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, LonformError, did_you_mean
from lonform.lon.declared.application_model import DeclaredProgramState, ProgramModel
from lonform.lon.declared.model import DeclaredState
from lonform.lon.declared.resolve import unknown_name
from lonform.lon.declared.site import Site
from lonform.lon.device.data_types import DataType
from lonform.lon.device.documentation import is_changeable
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.device.nv_types import NvType, NvUse
from lonform.lon.device.program_profile import Scpt
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.standard_types import snvt_by_name, snvt_names
from lonform.lon.features.programs.blocks import choose_block, own_nvs, status_nv
from lonform.lon.procedures import node_object
from lonform.lon.state.programs import Target


class DeclaredProgram:
    def __init__(self, site: Site, name: str, model: ProgramModel) -> None:
        self._site, self.name, self.model = site, name, model
        self.address = f"lon.program.{name}"
        self._keys = ("lon", "programs", name)
        self._content: bytes | None = None
        self._path = None if self.is_absent else site.source.file((*self._keys, "file"), self._file)

    @property
    def is_absent(self) -> bool:
        return self.model.state is DeclaredProgramState.ABSENT

    @property
    def _file(self) -> str:
        return self.model.file or ""

    @property
    def content(self) -> bytes:
        """Read once, so that what is sent is what was planned."""
        if self._content is None:
            try:
                content = files.read_bytes(self._path) if self._path else b""
            except InvalidInput as error:
                cause = error.diagnostics[0]
                raise self.invalid(f"{self._file}: {cause.message}", cause.remedy, "file") from None
            if self._path and not content:
                remedy = "To unload a program, declare it 'state: absent'."
                raise self.invalid(f"{self._file} is empty", remedy, "file")
            self._content = content
        return self._content

    def invalid(self, message: str, remedy: str, *keys: str) -> InvalidInput:
        return InvalidInput(self._site.source.error((*self._keys, *keys), message, remedy))

    def types(self, interface: Interface) -> dict[int, DataType]:
        """By NV index, as far as the names are right."""
        pairs = ((_find(interface, label), snvt_by_name(name)) for label, name in self._nvs.items())
        return {nv.index: snvt for nv, snvt in pairs if nv and snvt and snvt.size}

    @property
    def _nvs(self) -> dict[str, str]:
        return {} if self.is_absent else self.model.nvs or {}

    def target(self, interface: Interface, others: set[int]) -> Target:
        """`others` are the NVs that the node's other programs use. Raises InvalidInput."""
        model = self.model
        try:
            block = choose_block(interface, model.block)
        except LonformError as error:
            key = "node" if model.block is None else "block"
            raise self.invalid(error.message, error.remedy, key) from None
        if status_nv(interface, block) is None:
            remedy = f"Describe it as SNVT_program_status, documented '@{block.index}|1'."
            raise self.invalid(f"block {block.index} has no status NV", remedy, "node")
        if model.state is not DeclaredProgramState.RUNNING and not node_object.takes_requests(
            interface
        ):
            message = "its node has no nviRequest, so it always runs its program"
            raise self.invalid(message, "Remove 'state'.", "state")
        if self.is_absent:
            return Target(block=block.index, state=model.state)
        for label in self._nvs:
            self._check_nv(interface, label, others)
        used = {i: NvUse(True, NvType.of(snvt)) for i, snvt in self.types(interface).items()}
        unused = set() if model.nvs is None else own_nvs(interface, block, used) - others
        return Target(
            block=block.index,
            state=model.state,
            content=self.content,
            name=model.name,
            revision=model.revision,
            slot=model.slot,
            nvs=dict(sorted((dict.fromkeys(unused, NvUse(False)) | used).items())),
        )

    def problems(self) -> Iterator[Diagnostic]:
        """Those that show without the node's interface."""
        site, source = self._site, self._site.source
        yield from unknown_name(source, (*self._keys, "node"), "node", self.model.node, site.nodes)
        try:
            _ = self.content
        except InvalidInput as error:
            yield from error.diagnostics
        for label, name in self._nvs.items():
            snvt, keys = snvt_by_name(name), (*self._keys, "nvs", label)
            if snvt is None:
                remedy = did_you_mean(name, snvt_names())
                yield source.error(keys, f"'{name}' is not a standard type", remedy)
            elif not snvt.size:
                yield source.error(keys, f"the length of {snvt.name} is not known")
        node = site.nodes.get(self.model.node)
        if node and node.model.state is not DeclaredState.ONLINE and not self.is_absent:
            yield source.warning(
                (*self._keys, "node"),
                f"node '{node.name}' is declared {node.model.state.value}, "
                "so its program is neither compared nor changed",
            )

    def _check_nv(self, interface: Interface, label: str, others: set[int]) -> None:
        nv = _find(interface, label)
        if nv is None:
            remedy = did_you_mean(label, interface.by_name)
            raise self.invalid(
                f"node '{self.model.node}' has no NV '{label}'", remedy, "nvs", label
            )
        if not (is_changeable(nv) or catalog_of(interface).find(Scpt.NV_TYPE, nv=nv.index)):
            message = f"the type of {nv.label} cannot be changed"
            raise self.invalid(message, "Remove it from 'nvs'.", "nvs", label)
        if nv.index in others:
            message = f"another program of node '{self.model.node}' uses {nv.label} too"
            raise self.invalid(message, "List it under one of them.", "nvs", label)


def _find(interface: Interface, label: str) -> NetworkVariable | None:
    return interface.by_name.get(label) or next(
        (nv for nv in interface.nvs if f"#{nv.index}" == label), None
    )
