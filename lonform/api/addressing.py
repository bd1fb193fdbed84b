"""Filling in the addresses that a manifest's nodes lack. No device is contacted."""

from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import NamedTuple

from lonform import files
from lonform.api.backups import earlier_reads
from lonform.api.model import Manifest
from lonform.api.site import check_site
from lonform.engine.plan import JsonObject
from lonform.engine.workspace import Workspace
from lonform.errors import Diagnostic, InvalidInput, LonformError, Severity
from lonform.lon.declared.free_addresses import Choice, choose_addresses
from lonform.lon.declared.model import DeclaredState, LonSection
from lonform.lon.declared.nodes_csv import load_with_schedules
from lonform.lon.declared.resolve import resolve_site
from lonform.lon.state.memory import Memory
from lonform.lon.state.observed import NodeAddress, ObservedNetwork
from lonform.manifest.document import Document
from lonform.manifest.edit import Draft, Edits
from lonform.manifest.tree import Keys, MapNode, Mark

_STAND_IN = "1/1"
_LACKS_ONE = "'address' is missing"


class Addressing(NamedTuple):
    """The new addresses, and their edits. Nothing is saved until `draft.write()`."""

    site: str
    rows: list[JsonObject]  # one for each new address
    draft: Draft
    warnings: list[Diagnostic]


def draft_addresses(path: Path) -> Addressing:
    """Chooses the missing addresses. Raises InvalidInput for a fault that they would not cure."""
    document = load_with_schedules(path)
    if not isinstance(document.source.root.get("lon"), MapNode):
        _checked(path, Draft([], []))
        raise LonformError(f"{path} has no 'lon' section")
    filled, lacking = _with_stand_ins(document)
    section, problems = filled.build(LonSection, ("lon",))
    if section is None or _errors(problems):
        raise InvalidInput(*problems)
    source = document.source
    name = document.text(("site",)) or Manifest.model_fields["site"].default
    remembered = _remembered(name, section, document) if lacking else set()
    choices = choose_addresses(section, source, lacking, remembered)
    edits = Edits(source)
    for choice in choices:
        edits.set(choice.keys, str(choice.address), near_top=True)
    draft = edits.draft()
    warnings = _checked(path, draft) + list(_new_subnets(choices, document))
    refused = {refusal.keys for refusal in draft.refusals}
    rows: list[JsonObject] = [
        {
            "node": choice.node,
            "address": str(choice.address),
            "domain": choice.domain,
            "channel": choice.channel,
            "file": source.position(choice.keys).file,
            "by_hand": choice.keys in refused,
        }
        for choice in choices
    ]
    return Addressing(name, rows, draft, warnings)


def _with_stand_ins(document: Document) -> tuple[Document, set[Keys]]:
    """A copy in which every node has an address, so that its model can be built."""
    source, lacking = copy(document.source), set[Keys]()

    def filled(entry: MapNode, keys: Keys, mark: Mark) -> MapNode:
        entry = entry.copy()  # an alias may share it
        if entry.get("address") is None:
            entry.put("address", _STAND_IN, mark)
            lacking.add((*keys, "address"))
        return entry

    source.root = source.root.copy()
    lon = source.root["lon"]
    if isinstance(lon, MapNode) and isinstance(written := lon.get("nodes"), MapNode):
        source.root["lon"] = lon = lon.copy()
        lon["nodes"] = nodes = written.copy()
        for name, entry in written.items():
            keys, mark = ("lon", "nodes", name), written.marks[name]
            entry = MapNode() if entry is None else entry
            if (
                isinstance(entry, MapNode)
                and str(entry.get("state")).lower() != DeclaredState.ABSENT
            ):
                nodes[name] = entry = filled(entry, keys, mark)
                if isinstance(second := entry.get("second_domain"), MapNode):
                    entry["second_domain"] = filled(second, (*keys, "second_domain"), mark)
    return Document(source, document.problems), lacking


def _remembered(name: str, section: LonSection, document: Document) -> set[NodeAddress]:
    """The addresses that devices had when a backup last saw them, declared or not."""
    site, addresses = resolve_site(section, document.source)[0], set[NodeAddress]()
    for simulated in (False, True):
        workspace = Workspace(document.source.path.parent, name, simulated=simulated)
        network = ObservedNetwork()
        Memory(site, earlier_reads(workspace, None)).recall(network, ())
        addresses.update(at for device in network.remembered.values() for at in device.addresses)
    return addresses


def _checked(path: Path, draft: Draft) -> list[Diagnostic]:
    """The warnings of the manifest as it would be. Addresses left to the user are no fault."""
    with files.as_if({change.path: change.after for change in draft.files}):
        _, problems = check_site(path)
    if draft.refusals:
        problems = [problem for problem in problems if _LACKS_ONE not in problem.message]
    if _errors(problems):
        raise InvalidInput(*problems)
    return problems


def _errors(problems: list[Diagnostic]) -> list[Diagnostic]:
    return [problem for problem in problems if problem.severity is Severity.ERROR]


def _new_subnets(choices: list[Choice], document: Document) -> Iterator[Diagnostic]:
    for choice in (choice for choice in choices if choice.opens_subnet):
        owner = f"channel '{choice.channel}'" if choice.channel else f"domain '{choice.domain}'"
        yield document.source.warning(
            choice.keys,
            f"the subnets of {owner} are full, so '{choice.node}' starts subnet "
            f"{choice.address.subnet}",
            "A router that the manifest does not declare must be made to forward it.",
        )
