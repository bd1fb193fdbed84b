"""What a goal wants of the wiring, and which connections the gate therefore lets pass."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import product

from lonform.lon.device.interface import Interface
from lonform.lon.device.nv_types import TypeKey
from lonform.lon.state.observed import GroupAddress, NodeAddress
from lonform.lon.verifier.site import Presence, SiteState
from lonform.lon.verifier.slots import slots_agree
from lonform.lon.verifier.tables import NvRef, Pair
from lonform.lon.verifier.tag_strays import TagStrays
from lonform.lon.verifier.tags import is_tag_pair
from lonform.lon.verifier.types import Standing, types_agree
from lonform.lon.verifier.wiring import Wiring


@dataclass
class Intent:
    """What a goal wants of the wiring. It says nothing of tables or of order."""

    allowed: Collection[Pair] = ()  # may come about
    desired: Collection[Pair] = ()  # may not end, if they work now
    required: Collection[Pair] = ()  # the tables must connect them at the end
    kept: Collection[NvRef] = ()  # someone else's: their edges may not end
    held: Collection[NvRef] = ()  # excluded, or waiting for a device: likewise
    types: Mapping[NvRef, TypeKey] = field(default_factory=dict)  # of changeable NVs
    shared_groups: Collection[GroupAddress] = ()  # joined in the knowledge of unseen members
    postponed: Collection[Pair] = ()  # allowed, but not before their types have been read
    suspended: Collection[Pair] = ()  # desired or held, and may end all the same
    other_builds: Collection[str] = ()  # nodes whose indexes mean other NVs now: no new edge
    tags: Collection[NvRef] = ()  # the message tags that it has a say in; others stay as they are
    # Where held entries lead, so that a silent device is probably there.
    occupied: Mapping[NodeAddress, str] = field(default_factory=dict)
    # By node: which dynamic NVs the indexes in `allowed` stand for.
    interfaces: Mapping[str, Interface] = field(default_factory=dict)


class Mandate:
    """An intent, read against the wiring that was found. The replay changes `now`."""

    def __init__(self, before: Wiring, intent: Intent, now: SiteState) -> None:
        self.before, self.intent = before, intent
        self.tag_strays = TagStrays(before.state, now, intent.tags)
        self._inherited = self._inheritance()

    def allows(self, pair: Pair) -> bool:
        if any(name in self.intent.other_builds for name, _ in pair):
            return False
        if pair in self.intent.allowed or pair in self._inherited:
            return True
        if is_tag_pair(pair):
            return self.tag_strays.excuses(pair, was_in_tables=pair in self.before.pairs)
        return self._is_theirs(pair)

    def types_agree(self, pair: Pair, now: SiteState) -> bool:
        intent, before, nodes = self.intent, self.before, now.nodes
        if not (nodes[pair[0][0]].has_changeable_types or nodes[pair[1][0]].has_changeable_types):
            return True
        if is_tag_pair(pair):  # a message has no type
            return True
        standing = Standing.KEPT if any(nv in intent.kept for nv in pair) else Standing.FOUND
        if pair in intent.allowed:
            is_fixed = any(nv in intent.held or nv in intent.kept for nv in pair)
            standing = Standing.HELD if is_fixed else Standing.DECLARED
        origin = pair if pair in before.pairs else self._inherited.get(pair)
        goal = intent.interfaces if pair in intent.allowed else None
        if not slots_agree(pair, now, origin, before.state, goal):
            return False
        return types_agree(pair, now, origin, before.state, intent.types, standing)

    def _is_theirs(self, pair: Pair) -> bool:
        """A kept connection comes back with its node, or once both its ends have moved.

        A node in service that moves to where a dropped device still sends has no such connection.
        """
        state = self.before.state
        nodes = [state.nodes[name] for name, _ in pair]
        kept = [nv in self.intent.kept and nv[0] not in state.second_hand for nv in pair]
        if all(kept) or not any(kept):
            return all(kept)
        ours, other = nodes if kept[0] else nodes[::-1]
        if other.presence is Presence.REMEMBERED:
            return not ours.image.is_configured
        return other.presence is not Presence.READ

    def _inheritance(self) -> dict[Pair, Pair]:
        """What a replaced device was connected to, its replacement may be. Gives the origin.

        An output that the goal binds takes over no connection to a dropped device.
        """
        state, heirs = self.before.state, self.before.state.heirs
        bound = {output for output, _ in self.intent.required} if heirs else set()
        return {
            ((sender, output[1]), (receiver, target[1])): (output, target)
            for output, target in (self.before.pairs if heirs else ())
            if output[0] in heirs or target[0] in heirs
            for sender, receiver in product(*({n, heirs.get(n, n)} for n, _ in (output, target)))
            if not ((sender, output[1]) in bound and state.is_dropped(receiver))
        }
