"""The gate's rule that no link ends on the strength of a dialogue not yet seen to work."""

from collections.abc import Collection, Iterator, Sequence

from lonform.engine.gate import Rule, Unsafe
from lonform.engine.graphs import nx
from lonform.netlinx.design import Design, Ends, Link
from lonform.netlinx.edits import (
    TRIAL_PORT,
    AddUrl,
    Edit,
    FindSystemCommand,
    RemoveUrl,
    Renumber,
    TryUrlDialogue,
)
from lonform.netlinx.hosts import can_be_dialled
from lonform.netlinx.live import LiveNetwork
from lonform.netlinx.wiring import Wiring, linked_pairs, replay

# A master, and what it does. An addition comes with its login, which brings other questions.
Skill = tuple[str, str, str]
_ADD, _DELETE, _RENUMBER = "add an entry", "delete an entry", "take a system number"


class DialogueRule:
    def __init__(
        self,
        design: Design,
        manifest: Design,
        live: LiveNetwork,
        observed: Wiring,
        edits: Sequence[Edit],
    ) -> None:
        self._manifest, self._observed, self._edits = manifest, observed, edits
        self._stripped = replay(observed, (e for e in edits if not isinstance(e, AddUrl)))
        at_the_end = linked_pairs(replay(observed, edits))
        self._links_at_the_end = [(min(ends), max(ends)) for ends in at_the_end] + live.unlisted
        self._owed = [  # the wanted links that a later run could add
            link
            for link in design.links
            if link.ends not in at_the_end
            and link.owner in live.lists
            and not live.hides_its_list(link.peer)
            and not live.is_listed(link.owner, link.url)
            and can_be_dialled(link.host, link.port)
        ]

    def judge(self, position: int, earlier: Collection[int]) -> None:
        """Raises Unsafe if the edit may end a link when only these others are sure to have run."""
        edit = self._edits[position]
        for ends in self._ended_by(edit):
            seen = {skill for each in earlier for skill in self._shown_by(self._edits[each])}
            seen.update(self._shown_by(edit))  # if it fails, the link stays
            to_come = [each for n, each in enumerate(self._edits) if n not in earlier]
            if any(isinstance(each, AddUrl) for each in to_come):
                for skill in (skill for each in to_come for skill in self._shown_by(each)):
                    if skill not in seen:
                        raise _unproven(ends, skill)
            self._judge_way_back(ends, seen)

    def _judge_way_back(self, ends: Ends, seen: set[Skill]) -> None:
        """Where the links that replace this one are left for a later run."""
        unproven = [link for link in self._owed if self._to_add(link) not in seen]
        for link in unproven:
            if link.ends == frozenset(ends):
                raise _unproven(ends, self._to_add(link))
        sure: nx.Graph[str] = nx.Graph(self._links_at_the_end)
        sure.add_nodes_from(ends)
        sure.add_edges_from((k.owner, k.peer) for k in self._owed if self._to_add(k) in seen)
        hoped = sure.copy()
        hoped.add_edges_from(
            (link.owner, link.peer, {"skill": self._to_add(link)}) for link in unproven
        )
        if nx.has_path(hoped, *ends) and not nx.has_path(sure, *ends):
            way = nx.utils.pairwise(nx.shortest_path(hoped, *ends))
            raise _unproven(ends, next(filter(None, (hoped.edges[e].get("skill") for e in way))))

    def _ended_by(self, edit: Edit) -> Iterator[Ends]:
        if not isinstance(edit, RemoveUrl | Renumber):
            return
        after = replay(self._observed.subgraph([edit.master, *self._observed[edit.master]]), [edit])
        for url, facts in self._observed[edit.master].items():
            is_touched = after.get_edge_data(edit.master, url) != facts
            is_gone = not self._stripped.has_edge(edit.master, url)
            ends = (edit.master, facts["peer"])
            if is_touched and is_gone and facts["port"] != TRIAL_PORT and not self._stays(ends):
                yield ends

    def _stays(self, ends: Ends) -> bool:
        return any(
            facts["peer"] == far and facts["connected"]
            for near, far in (ends, ends[::-1])
            if near in self._stripped
            for facts in self._stripped[near].values()
        )

    def _shown_by(self, edit: Edit) -> list[Skill]:
        match edit:
            case AddUrl():
                return [self._to_add(Link(edit.master, edit.peer, edit.host, edit.port))]
            case RemoveUrl():
                return [(edit.master, _DELETE, "")]
            case TryUrlDialogue():
                return [(edit.master, _ADD, edit.login_of), (edit.master, _DELETE, "")]
            case Renumber() | FindSystemCommand():
                return [(edit.master, _RENUMBER, "")]
        return []

    def _to_add(self, entry: Link) -> Skill:
        link = self._manifest.login_for(entry)
        return entry.owner, _ADD, link.address if link else ""


def _unproven(ends: Ends, skill: Skill) -> Unsafe:
    cause = f"the link {' - '.join(ends)} would end before {skill[0]} is seen to {skill[1]}"
    return Unsafe(Rule.A_WAY_BACK, cause)
