"""Joining the trees of several files."""

from lonform.errors import Diagnostic
from lonform.manifest import limits
from lonform.manifest.tree import Keys, ListNode, MapNode, defined_twice, dotted

# A section (lon) and its collections (lon.nodes) may be spread over files. What a collection
# holds is a named thing, and each of those is written in one place.
_DEPTH_OF_COLLECTIONS = 2


def merge(target: MapNode, addition: MapNode, problems: list[Diagnostic], keys: Keys = ()) -> None:
    """Add to `target`, in which the first of two definitions stays."""
    if not target and len(keys) == _DEPTH_OF_COLLECTIONS:
        target.update(addition)
        target.marks.update(addition.marks)
        return
    for key, new in addition.items():
        here = (*keys, key)
        is_spread = len(here) <= (1 if here[0] == "vars" else _DEPTH_OF_COLLECTIONS)
        old = target.get(key)
        if key not in target or (is_spread and old is None):
            # An alias may share the node, so whatever later files add to is a new one.
            old = type(new)() if is_spread and isinstance(new, MapNode | ListNode) else new
            target.put(key, old, addition.marks[key])
            if old is new:
                continue
        if is_spread and isinstance(old, MapNode) and isinstance(new, MapNode):
            merge(old, new, problems, here)
        elif is_spread and isinstance(old, ListNode) and isinstance(new, ListNode):
            old.extend(new)
            old.marks.extend(new.marks)
        elif not (is_spread and new in (None, old)) and len(problems) < limits.MAX_PROBLEMS:
            problems.append(defined_twice(dotted(here), target.marks[key], addition.marks[key]))
