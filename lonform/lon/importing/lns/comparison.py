"""Where an LNS database and the devices disagree. The manifest always follows the devices."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from lonform.engine.plan import Remark
from lonform.lon.device.interface import format_program_id
from lonform.lon.features.properties.settings import split
from lonform.lon.importing.lns.export import Device, Export
from lonform.lon.importing.lns.wiring import wiring_differences
from lonform.lon.importing.naming import quote
from lonform.lon.importing.nodes import AdoptedNode, device_address
from lonform.lon.importing.routers import AdoptedRouters
from lonform.lon.procedures.discovery import Found
from lonform.lon.state.observed import node_address
from lonform.lon.state.routers import SideState

_UNFINISHED = {
    "UpdatesPending": "still has changes to send to it",
    "UpdatesFailed": "failed to update it",
}
_OUT_OF_TOUCH = {"NotAttached": "not attached", "InImproperState": "in an improper state"}


@dataclass(frozen=True)
class Survey:
    """What the import found."""

    found: Sequence[Found]
    nodes: Mapping[str, AdoptedNode]
    routers: AdoptedRouters
    domain_ids: Collection[bytes]
    elsewhere: Collection[bytes]  # the Neuron IDs that answer, though not in these domains


def disagreements(export: Export, survey: Survey) -> list[Remark]:
    return list(_Comparison(export, survey).remarks())


class _Comparison:
    def __init__(self, export: Export, survey: Survey) -> None:
        self._export, self._survey = export, survey
        self._recorded = export.by_neuron_id()
        self._found = {each.neuron_id: each for each in survey.found}
        self._nodes = {node.found.neuron_id: node for node in survey.nodes.values()}
        self._resources = {n.found.neuron_id: node_address(k) for k, n in survey.nodes.items()}
        self._sides: dict[bytes, tuple[str, SideState]] = {}
        for name, router in survey.routers.states.items():
            for channel, side in router.sides.items():
                self._sides[bytes.fromhex(side.neuron_id)] = channel, side
                self._resources[bytes.fromhex(side.neuron_id)] = f"lon.router.{name}"
        self._live = self._found.keys() | survey.routers.neuron_ids

    def remarks(self) -> Iterator[Remark]:
        domain_id = self._export.domain_id
        if domain_id is not None and domain_id not in self._survey.domain_ids:
            why = f'LNS has the domain ID "{domain_id.hex().upper()}", which was not searched'
            yield Remark("lon.domains", why)
        if self._live.isdisjoint(self._recorded):
            why = "no device that answered is in the export. It may be of another network"
            yield Remark("lon.nodes", why)
            return
        for device in self._export.devices:
            yield from (Remark(self._resource(device), why) for why in self._differences(device))
        yield from self._unrecorded()
        yield from wiring_differences(self._export, self._survey.nodes)

    def _resource(self, device: Device) -> str:
        if device.neuron_id is None:
            return "lon.routers" if device.is_router else "lon.nodes"
        return self._resources.get(device.neuron_id) or device_address(device.neuron_id)

    def _differences(self, device: Device) -> Iterator[str]:
        key, at = device.neuron_id, f" at {_address(device.address)}" * bool(device.address)
        recorded = f"LNS has {quote(device.path)}{at}"
        if key is None:
            yield f"{recorded}, without a Neuron ID"
        elif (first := self._recorded[key]) is not device:
            yield f"LNS gives its Neuron ID to both {quote(first.path)} and {quote(device.path)}"
        elif key in self._survey.elsewhere:
            yield f"{recorded}, and it answers only to its Neuron ID"
        elif key not in self._live:
            yield f"{recorded}, and it did not answer"
        elif key in self._found and not self._found[key].address:
            yield f"{recorded}, and it is not configured"
        else:
            yield from self._identity(device, key)
            yield from self._place(device, key)
            yield from self._state(device, key)
            if key in self._nodes:
                yield from _values(device, self._nodes[key])

    def _identity(self, device: Device, key: bytes) -> Iterator[str]:
        found = self._found.get(key)
        if found and device.program_id not in (None, found.program_id):
            assert device.program_id is not None
            theirs, ours = map(format_program_id, (device.program_id, found.program_id))
            yield f"its program ID is {ours}, and {theirs} in LNS"
        if key in self._sides and device.algorithm:
            algorithm = self._sides[key][1].algorithm.name.lower()
            if algorithm != device.algorithm:
                yield f"its algorithm is {algorithm}, and {device.algorithm} in LNS"

    def _place(self, device: Device, key: bytes) -> Iterator[str]:
        addresses = self._addresses(key)
        if device.address and addresses and device.address not in addresses:
            yield f"its address is {_address(addresses[0])}, and {_address(device.address)} in LNS"
        routers = self._survey.routers
        if key in self._sides:
            channel = self._sides[key][0]
        elif key in self._nodes:
            channel = self._nodes[key].entry.get("channel", "")
        else:
            return
        actual = routers.given_channels.get(channel)
        if device.channel and actual and actual != device.channel:
            if routers.states:
                where = f"its subnet is on channel {quote(actual)}"
            else:
                where = f"no router was imported between it and channel {quote(actual)}"
            yield f"{where}, and LNS has it on {quote(device.channel)}"

    def _addresses(self, key: bytes) -> list[tuple[int, int]]:
        """In the export's domain, if it is in that."""
        if key in self._nodes:
            places = [place[:3] for place in self._nodes[key].places]
        elif key in self._sides:
            places = [each.entry[:3] for each in self._sides[key][1].domains if each]
        else:
            found = self._found.get(key)
            places = [(found.domain_id, *found.address)] if found and found.address else []
        own = [place for place in places if place[0] == self._export.domain_id]
        return [place[1:] for place in own or places]

    def _state(self, device: Device, key: bytes) -> Iterator[str]:
        if unfinished := _UNFINISHED.get(device.commission_status):
            yield f"LNS {unfinished}"
        node = self._nodes.get(key)
        state = node.entry.get("state") if node else None
        if state and device.attachment_status == "Attached":
            yield f"it is {state}, and LNS has it as attached"
        elif not state and (status := _OUT_OF_TOUCH.get(device.attachment_status)):
            yield f"it answers, and LNS has it as {status}"
        if node and device.authenticates not in (None, node.found.authenticate):
            ours, theirs = ("on", "off") if node.found.authenticate else ("off", "on")
            yield f"its authentication is {ours}, and {theirs} in LNS"

    def _unrecorded(self) -> Iterator[Remark]:
        gone = {
            device.address: device
            for device in self._export.devices
            if device.address and device.neuron_id not in self._live
        }
        absent = "LNS" if self._export.is_whole else "the export, which is of a part of the network"
        for key in sorted(self._live - self._recorded.keys()):
            why = f"{key.hex().upper()} is not in {absent}"
            if former := next((gone[at] for at in self._addresses(key) if at in gone), None):
                why += f"; it has the address of {quote(former.path)}"
            yield Remark(self._resources.get(key) or device_address(key), why)


def _values(device: Device, node: AdoptedNode) -> Iterator[str]:
    """Of the properties that the import read."""
    properties = node.properties
    for name, elements in device.values:
        if properties is None or not (prop := properties.read_as(name)):
            continue
        parts = split(prop, properties.data[prop])
        for position, data in elements.items():
            if (
                position < len(parts)
                and len(data) == len(parts[position])
                and data != parts[position]
            ):
                label = properties.catalog.label(prop) + f"[{position}]" * (prop.count > 1)
                ours, theirs = properties.text(prop, parts[position]), properties.text(prop, data)
                yield f"{label} is {ours}, and {theirs} in LNS"


def _address(address: tuple[int, int] | None) -> str:
    return "{}/{}".format(*address) if address else ""
