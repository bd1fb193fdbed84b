"""What must be seen to work before a link ends.

No source confirms the dialogues that add an entry, delete one or set a system number, and a failed
step stops a run. So a link that ends before its replacement is added could stay down for good.

A *cut* is an edit that ends a link. In a plan that also adds entries, or whose cuts leave a gap
for a later run to close, everything that can go before the cuts does. Each dialogue that is still
needed after them, and that no earlier edit has used on its master, gets a *trial* first.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lonform.netlinx.design import Design, Ends, Link
from lonform.netlinx.edits import (
    TRIAL_PORT,
    AddUrl,
    Edit,
    FindSystemCommand,
    RemoveUrl,
    Renumber,
    SetMode,
    TryUrlDialogue,
)
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.losses import Hold, joined_by
from lonform.netlinx.model import MAX_URL_ENTRIES
from lonform.netlinx.order import Schedule
from lonform.netlinx.routing import Topology, blocks_of
from lonform.netlinx.scope import Scope
from lonform.netlinx.wiring import Wiring, linked_pairs, replay

Needs = dict[Edit, list[Edit]]  # in the order to run
Trials = dict[Edit, list[Edit]]  # each with the cuts that cannot be made without it


class Proven(NamedTuple):
    needs: Needs
    held: dict[Edit, Hold]  # the cuts whose trials cannot be made. If any, `needs` is not to be run


class Prover:
    def __init__(
        self,
        wanted: Sequence[Edit],
        manifest: Design,
        live: LiveNetwork,
        observed: Wiring,
        scope: Scope,
    ) -> None:
        """`wanted` are all the edits of the goal, selected or not."""
        self._wanted = [edit for edit in wanted if isinstance(edit, AddUrl)]
        self._manifest, self._live, self._observed, self._scope = manifest, live, observed, scope

    def prove(self, ordered: Schedule) -> Proven:
        """The same edits with their trials, and with the cuts behind all that can go first."""
        cuts = self._cuts(ordered.needs)
        needs, upstream = _before_the_cuts(ordered, set(cuts))
        early = [edit for edit in needs if not upstream[edit]]
        late_additions = [edit for edit in needs if upstream[edit] and isinstance(edit, AddUrl)]
        trials: Trials = defaultdict(list)
        for addition in late_additions:
            trials[self._trial_of(addition)] += filter(upstream[addition].__contains__, cuts)
        for cut, addition in self._left_for_later(cuts, needs):
            trials[self._trial_of(addition)].append(cut)
        if not cuts or not (trials or any(isinstance(edit, AddUrl) for edit in early)):
            return Proven(needs, {})
        for edit in early:
            if isinstance(edit, AddUrl):
                trials.pop(self._trial_of(edit), None)
        lead: list[Edit] = []
        if late_additions:
            lead = self._prove_deletions(list(cuts), early, trials)
            trials |= _searches_of_help(list(cuts), early, needs)
        held = {
            cut: hold
            for trial, served in trials.items()
            if (hold := self._obstacle(trial, early))
            for cut in served
        }
        return Proven(_arranged(needs, early, list(trials), lead, list(cuts)), held)

    def _cuts(self, needs: Needs) -> dict[Edit, list[Ends]]:
        """Each with the links that it ends. A dead link counts: its peer may only be rebooting."""
        left = replay(self._observed, (edit for edit in needs if not isinstance(edit, AddUrl)))
        working = {
            frozenset((owner, facts["peer"]))
            for owner, _, facts in left.edges(data=True)
            if facts["connected"]
        }
        cuts = defaultdict(list)
        for edit in needs:
            for owner, url, facts in self._observed.out_edges(edit.master, data=True):
                by_removal = isinstance(edit, RemoveUrl) and edit.subject == url
                by_reboot = isinstance(edit, Renumber) and facts["temporary"]
                stays = left.has_edge(owner, url) or frozenset((owner, facts["peer"])) in working
                if (by_removal or by_reboot) and not stays and facts["port"] != TRIAL_PORT:
                    cuts[edit].append((owner, facts["peer"]))
        return dict(cuts)

    def _left_for_later(
        self, cuts: dict[Edit, list[Ends]], needs: Needs
    ) -> Iterator[tuple[Edit, AddUrl]]:
        """The additions that would make up for a cut, and that this plan leaves out."""
        planned = {edit.change for edit in needs if isinstance(edit, AddUrl)}
        later = [edit for edit in self._wanted if edit.change not in planned]
        if not cuts or not later:
            return
        live = self._live
        at_the_end = [(min(k), max(k)) for k in linked_pairs(replay(self._observed, needs))]
        joined = joined_by(at_the_end + live.unlisted)
        ever = live.listed + live.unlisted + [(edit.master, edit.peer) for edit in self._wanted]
        blocks = blocks_of(Topology([], ever, live.names).graph)
        for cut, links in cuts.items():
            for near, far in links:
                around = {near, far}
                if joined[near] != joined[far]:  # any other way between them is in their block
                    around = next((block for block in blocks if around <= block), around)
                yield from ((cut, edit) for edit in later if {edit.master, edit.peer} <= around)

    def _prove_deletions(self, cuts: list[Edit], early: list[Edit], trials: Trials) -> list[Edit]:
        """Adds trials for the masters that only delete, and returns the removal that goes first.

        That one needs none: if it fails, no link has ended.
        """
        seen = {e.master for e in (*early, *trials) if isinstance(e, RemoveUrl | TryUrlDialogue)}
        untried = [cut for cut in cuts if isinstance(cut, RemoveUrl) and cut.master not in seen]
        if not untried:
            return []
        lead: Edit = max(untried, key=lambda cut: len(self._live.lists[cut.master]))
        for cut in untried:
            if cut.master != lead.master:
                trials[self._trial_on(cut.master)].append(cut)
        return [lead]

    def _trial_of(self, addition: AddUrl) -> TryUrlDialogue:
        entry = Link(addition.master, addition.peer, addition.host, addition.port)
        link = self._manifest.login_for(entry)
        return self._trial_on(addition.master, link.address if link else "")

    def _trial_on(self, master: str, login_of: str = "") -> TryUrlDialogue:
        return TryUrlDialogue(master, self._live.trial_host(master), login_of)

    def _obstacle(self, trial: Edit, early: list[Edit]) -> Hold | None:
        if not isinstance(trial, TryUrlDialogue):
            return None
        untried = f"the URL dialogue of {trial.master} must work afterwards, and cannot be tried"
        if self._scope.is_excluded(trial.change):
            return Hold(f"{untried} while its list is excluded", is_asked_for=True)
        own = [edit for edit in early if edit.master == trial.master]
        entries = len(self._live.lists[trial.master]) + sum(isinstance(e, AddUrl) for e in own)
        if entries - sum(e.copies for e in own if isinstance(e, RemoveUrl)) >= MAX_URL_ENTRIES:
            return Hold(f"{untried} while its list is full. Remove one of its entries first")
        return None


def _before_the_cuts(ordered: Schedule, cuts: set[Edit]) -> tuple[Needs, dict[Edit, set[Edit]]]:
    """The needs, and for each edit the cuts that it is or still waits for.

    In a plan that adds entries, a reboot goes before the cuts if it only has to keep clear of them.
    """
    has_additions = any(isinstance(edit, AddUrl) for edit in ordered.needs)
    needs: Needs = {}
    upstream: dict[Edit, set[Edit]] = {}
    for edit, first in ordered.needs.items():
        avoided = cuts.intersection(ordered.either_order.get(edit, ()))
        rest = [each for each in first if each not in avoided]
        can_go_first = has_additions and edit not in cuts and not any(map(upstream.get, rest))
        needs[edit] = rest if can_go_first else first
        upstream[edit] = ({edit} & cuts).union(*(upstream[each] for each in needs[edit]))
    return needs, upstream


def _searches_of_help(cuts: list[Edit], early: list[Edit], needs: Needs) -> Trials:
    """For the masters that first get a new number after a cut other than their own reboot."""
    done = {edit.master for edit in early if isinstance(edit, Renumber)}
    return {
        FindSystemCommand(edit.master): []
        for edit in needs
        if isinstance(edit, Renumber)
        and edit.master not in done
        and any(not isinstance(cut, Renumber) or cut.master != edit.master for cut in cuts)
    }


def _arranged(
    needs: Needs, early: list[Edit], trials: list[Edit], lead: list[Edit], cuts: list[Edit]
) -> Needs:
    # These removals end no link. They make room, and take out what a killed trial has left.
    tidying: list[Edit] = [edit for edit in early if isinstance(edit, RemoveUrl)]
    arranged: Needs = {edit: needs[edit] for edit in tidying}
    for trial in trials:
        arranged[trial] = [edit for edit in tidying if edit.master == trial.master]
    arranged |= {edit: needs[edit] for edit in early}
    proofs = list(arranged)
    arranged |= dict.fromkeys(lead, proofs)
    for edit, first in needs.items():
        if not isinstance(edit, SetMode):
            arranged.setdefault(edit, [*first, *proofs, *lead] if edit in cuts else first)
    # Normal mode has no trial, so it comes when its failure can keep no entry from being added.
    additions = [edit for edit in needs if isinstance(edit, AddUrl)]
    for edit, first in needs.items():
        arranged.setdefault(edit, [*first, *additions])
    return arranged
