"""Giving declared nodes the Neuron IDs of the devices whose service buttons are pressed."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from lonform.api.lon_access import find_node, lon_of
from lonform.api.site import Site, load_site
from lonform.errors import LonformError
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device.interface import format_program_id
from lonform.lon.importing.discovery import Sighting, declared_devices
from lonform.manifest.edit import Draft, Edits
from lonform.manifest.file_changes import require_writable
from lonform.manifest.globs import is_pattern
from lonform.manifest.tree import Keys, Quoted

_log = logging.getLogger(__name__)

_ANY_ID = "NEURON-ID"


class AlreadyDeclared(LonformError):
    """The device is another node or a router, as it is when its button is pressed twice."""


class WrongType(LonformError):
    """The device runs another application than the node's type."""


class Walk:
    """The nodes whose buttons are to be pressed, in turn.

    Each word is a name, a pattern, or several with commas between. A pattern means only nodes
    that await hardware, in the manifest's order, while a name may also be that of a node whose
    device is replaced. Whatever would keep an ID from being saved is raised here, before anyone
    climbs a ladder.
    """

    def __init__(self, site: Site, words: Sequence[str]) -> None:
        self._path = site.source.path
        parts = [part for word in words for part in _parts(site, word)]
        self.is_one_name = len(parts) == 1 and not is_pattern(parts[0])
        self.waiting = list(dict.fromkeys(name for part in parts for name in _named(site, part)))
        self._earlier = {name: find_node(site, name).neuron_id for name in self.waiting}
        self.total = len(self.waiting)
        require_writable(_draft(site, dict.fromkeys(self.waiting, _ANY_ID)).files)

    def assign(self, sighting: Sighting) -> Path:
        """Saves the device as the first waiting node, and says in which file."""
        name, neuron_id = self.waiting[0], sighting.neuron_id.hex().upper()
        try:
            site = load_site(self._path)  # with the earlier presses, and anyone's edits since
            node = find_node(site, name)
            _require_fit(site, node, sighting)
            if node.neuron_id not in (self._earlier[name], sighting.neuron_id):
                raise LonformError("someone has given it another Neuron ID meanwhile")
            draft = _draft(site, {name: neuron_id})
            draft.write()
        except (AlreadyDeclared, WrongType):
            raise
        except LonformError as error:
            raise LonformError(f"{name} is {neuron_id}, which is not saved: {error}") from None
        _log.info("%s is %s", name, neuron_id)
        del self.waiting[0]
        return draft.files[0].path if draft.files else Path(site.source.position(_keys(name)).file)


def _parts(site: Site, word: str) -> list[str]:
    is_a_name = word.removeprefix("lon.node.") in lon_of(site).site.nodes
    parts = [word] if is_a_name else [part.strip() for part in word.split(",") if part.strip()]
    return [part.removeprefix("lon.node.") for part in parts or [word]]


def _named(site: Site, part: str) -> Iterator[str]:
    if not is_pattern(part):
        yield find_node(site, part).name
        return
    declared = lon_of(site).site
    matching = [declared.nodes[name] for name in declared.section.nodes if fnmatchcase(name, part)]
    if not matching:
        raise LonformError(f"no node matches '{part}'", "Letter case counts.")
    yield from (node.name for node in matching if node.neuron_id is None and not node.is_absent)


def _require_fit(site: Site, node: DeclaredNode, sighting: Sighting) -> None:
    neuron_id = sighting.neuron_id.hex().upper()
    owner = declared_devices(lon_of(site).site).get(sighting.neuron_id)
    if owner not in (None, node.resource):
        raise AlreadyDeclared(f"{neuron_id} is already {owner}, so it is not assigned")
    if node.type and not node.type.image and node.type.interface.program_id != sighting.program_id:
        raise WrongType(
            f"{neuron_id} is not of type '{node.type.name}', so it is not assigned: it has program "
            f"ID {format_program_id(sighting.program_id)}, not "
            f"{format_program_id(node.type.interface.program_id)}",
            "Press the other device's button, or change the node's 'type'.",
        )


def _draft(site: Site, neuron_ids: Mapping[str, str]) -> Draft:
    edits = Edits(site.source)
    for name, neuron_id in neuron_ids.items():
        edits.set(_keys(name), Quoted(neuron_id), near_top=True)
    draft = edits.draft(separable=True)
    draft.require_whole()
    return draft


def _keys(name: str) -> Keys:
    return ("lon", "nodes", name, "neuron_id")
