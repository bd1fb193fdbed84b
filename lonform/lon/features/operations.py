"""What a node's application adds to its visit."""

from dataclasses import dataclass, field

from lonform.engine.plan import Change, JsonObject, Remark


@dataclass(frozen=True)
class Operation:
    """A step, before it has its place in a node's visit."""

    action: str
    summary: str
    data: JsonObject = field(default_factory=dict)
    changes: tuple[str, ...] = ()


@dataclass
class NodeWork:
    changes: list[Change] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)
    unknown: list[Remark] = field(default_factory=list)
    deferred: list[Remark] = field(default_factory=list)  # to be read again once the steps have run
    download: list[Operation] = field(default_factory=list)  # first, and it erases the tables
    offline: list[Operation] = field(default_factory=list)  # after the tables, before the checksum
    online: list[Operation] = field(default_factory=list)  # once the node is online again
    needs_reset: bool = False

    def extend(self, other: "NodeWork") -> None:
        self.changes += other.changes
        self.notes += other.notes
        self.unknown += other.unknown
        self.deferred += other.deferred
        self.download += other.download
        self.offline += other.offline
        self.online += other.online
        self.needs_reset |= other.needs_reset
