"""Reading the XML that LonMaker and OpenLNS CT export.

An export may hold authentication keys. Only the elements named here are taken from it, and no
error quotes what an element holds.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.declared.channel_model import ChannelType, RouterAlgorithm
from lonform.lon.importing.routers import CHANNEL_TYPES
from lonform.xml_files import Element, read_xml

_log = logging.getLogger(__name__)

_ROOT = "LonWorksNetwork"
_EXPORT_AGAIN = "Export the network again with the XML plug-in of LonMaker or OpenLNS CT."
_SIDES = ("NearRouterSide", "FarRouterSide")
_VIRTUAL_BLOCK = 0xFFFF  # holds what belongs to the device as a whole
_NUMBER = re.compile(r"[0-9]{1,10}")


class Target(NamedTuple):
    """The far end of a connection, by its names in the database."""

    subsystem: str
    device: str
    block: str
    nv: str


@dataclass(frozen=True)
class Variable:
    index: int
    name: str
    block: str
    subsystem: str  # of its block, which need not be the device's
    is_output: bool
    selector: int | None
    targets: tuple[Target, ...]  # only the hub of a connection lists them


class PropertyValue(NamedTuple):
    name: str  # as a manifest could name it, such as block#1.SCPTmaxSendTime
    elements: dict[int, bytes]


@dataclass(eq=False)
class Device:
    """An application device, or one side of a router."""

    name: str
    subsystem: str  # its whole path, with dots
    neuron_id: bytes | None
    address: tuple[int, int] | None
    channel: str
    commission_status: str
    attachment_status: str
    authenticates: bool | None
    algorithm: RouterAlgorithm | None = None
    is_router: bool = False
    template: str = ""
    program_id: bytes | None = None
    variables: list[Variable] = field(default_factory=list)
    values: list[PropertyValue] = field(default_factory=list)

    @property
    def path(self) -> str:
        return ".".join(filter(None, (self.subsystem, self.name)))


@dataclass
class Export:
    domain_id: bytes | None
    is_whole: bool  # false if only some subsystems or shapes were exported
    devices: list[Device]
    channel_types: dict[str, ChannelType]

    def by_neuron_id(self) -> dict[bytes, Device]:
        """Of devices that claim one ID, the first."""
        return {each.neuron_id: each for each in reversed(self.devices) if each.neuron_id}


def read_export(path: Path) -> Export:
    """Raises InvalidInput, with the line."""
    export = parse_export(read_xml(path), str(path))
    _log.info("%s has %d devices and router sides", path, len(export.devices))
    return export


def parse_export(root: Element, file: str) -> Export:
    return _Reader(file).export(root)


class _Reader:
    def __init__(self, file: str) -> None:
        self._file = file

    def export(self, root: Element) -> Export:
        if root.tag != _ROOT:
            raise self._error(root, f"this is not an LNS export, which begins with <{_ROOT}>")
        program_ids = {
            template.text_at("Name"): self._hex(template, "Classification/ProgramId", 8)
            for template in root.find_all("DeviceTemplates/DeviceTemplate")
        }
        devices: dict[object, Device] = {}
        for subsystem, path in _subsystems(root, root.text_at("RootSubsystem")):
            for element in subsystem.find_all("AppDevices/AppDevice"):
                device = self._device(element, element, path)
                device.template = element.text_at("Template")
                device.program_id = program_ids.get(device.template)
                # A device may be drawn in several subsystems, with some of its blocks in each.
                handle = element.get("Handle")
                key = (handle, device.neuron_id) if handle and device.neuron_id else device
                self._add_blocks(devices.setdefault(key, device), element, path)
            for element in subsystem.find_all("Routers/Router"):
                devices |= {side: side for side in self._sides(element, path)}
        has_domain = root.find("DomainId") is not None
        return Export(
            (self._hex(root, "DomainId", 1, 3, 6) or b"") if has_domain else None,
            root.text_at("ExportScope").upper() in ("", "ALL"),
            list(devices.values()),
            dict(_channel_types(root)),
        )

    def _sides(self, router: Element, subsystem: str) -> Iterator[Device]:
        kind = router.text_at("Class").lower()
        for element in filter(None, map(router.find, _SIDES)):
            side = self._device(router, element, subsystem)
            side.is_router = True
            side.algorithm = next((each for each in RouterAlgorithm if each in kind), None)
            yield side

    def _device(self, owner: Element, side: Element, subsystem: str) -> Device:
        neuron_id = self._hex(side, "NeuronId", 6)
        subnet_element = side.find("Subnet")
        subnet = self._number(side, "SubnetId") or _handle(subnet_element)
        node = self._number(side, "NodeId") or self._number(side, "Subnet/NodeId")
        authenticates = owner.text_at("AuthenticationEnabled").lower()
        return Device(
            name=owner.text_at("Name"),
            subsystem=subsystem,
            neuron_id=neuron_id if neuron_id and any(neuron_id) else None,
            address=(subnet, node) if subnet and node else None,
            channel=side.text_at("Channel"),
            commission_status=owner.text_at("CommissionStatus").replace(" ", ""),
            attachment_status=owner.text_at("AttachmentStatus"),
            authenticates={"true": True, "false": False}.get(authenticates),
        )

    def _add_blocks(self, device: Device, element: Element, subsystem: str) -> None:
        for block in element.find_all("FunctionalBlocks/FunctionalBlock"):
            number = _handle(block)
            if number == _VIRTUAL_BLOCK or block.text_at("IsVirtualFb") == "True":
                device.values += self._values(block, "")
            elif number is not None:
                device.values += self._values(block, f"block#{number}.")
            for nv in block.find_all("NetworkVariables/NetworkVariable"):
                if (index := self._number(nv, "Index")) is None:
                    continue
                device.values += self._values(nv, f"#{index}.")
                device.variables.append(
                    Variable(
                        index,
                        nv.text_at("Name"),
                        block.text_at("Name"),
                        subsystem,
                        nv.text_at("Direction") == "Output",
                        self._number(nv, "Selector"),
                        tuple(map(_target, nv.find_all("Targets/Target"))),
                    )
                )

    def _values(self, owner: Element, prefix: str) -> Iterator[PropertyValue]:
        for prop in owner.find_all("ConfigProperties/ConfigProperty"):
            elements = {
                _whole(raw.get("Index")) or 0: self._bytes(raw)
                for raw in prop.find_all("RawValue")
                if raw.text
            }
            if elements:
                yield PropertyValue(prefix + prop.text_at("Name"), elements)

    def _hex(self, parent: Element, path: str, *lengths: int) -> bytes | None:
        element = parent.find(path)
        if element is None or not element.text:
            return None
        data = self._bytes(element)
        if len(data) not in lengths:
            digits = " or ".join(str(2 * length) for length in lengths)
            raise self._error(element, f"<{element.tag}> must have {digits} hex digits")
        return data

    def _bytes(self, element: Element) -> bytes:
        try:
            return bytes.fromhex(element.text.replace(":", " "))
        except ValueError:
            raise self._error(element, f"<{element.tag}> must be pairs of hex digits") from None

    def _number(self, parent: Element, path: str) -> int | None:
        """None also for a negative one, by which LNS says that there is none."""
        element = parent.find(path)
        if element is None or not element.text:
            return None
        if _whole(element.text.removeprefix("-")) is None:
            raise self._error(element, f"<{element.tag}> must be a whole number")
        return _whole(element.text)

    def _error(self, element: Element, message: str) -> InvalidInput:
        return InvalidInput(Diagnostic(message, Position(self._file, element.line), _EXPORT_AGAIN))


def _subsystems(parent: Element, above: str) -> Iterator[tuple[Element, str]]:
    for subsystem in parent.find_all("Subsystems/Subsystem") + parent.find_all("Subsystem"):
        inherited = ".".join(filter(None, (above, subsystem.text_at("Name"))))
        path = subsystem.text_at("Location") or inherited
        yield subsystem, path
        yield from _subsystems(subsystem, path)


def _channel_types(root: Element) -> Iterator[tuple[str, ChannelType]]:
    """A transceiver has the same number here as in a program ID."""
    for channel in root.find_all("Channels/Channel"):
        transceiver = channel.find("TransceiverId")
        if transceiver and (kind := CHANNEL_TYPES.get(_whole(transceiver.get("ID")) or 0)):
            yield channel.text_at("Name"), kind


def _target(element: Element) -> Target:
    tags = ("SubsystemName", "DeviceName", "FunctionalBlockName", "TargetName")
    return Target(*map(element.text_at, tags))


def _handle(element: Element | None) -> int | None:
    return _whole(element.get("Handle")) if element else None


def _whole(text: str) -> int | None:
    return int(text) if _NUMBER.fullmatch(text) else None
