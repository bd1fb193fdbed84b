"""The checks on a saved plan that need no network."""

from pathlib import Path

from lonform.api.documents import read_document
from lonform.api.results import PlanDocument
from lonform.api.site import Site
from lonform.engine.guards import named
from lonform.engine.staleness import PLAN_AGAIN, Stale


def load_plan(path: Path, site: Site) -> PlanDocument:
    saved = read_document(path, "plan", PlanDocument)
    if saved.site != site.name:
        raise Stale(
            f"the plan {path} is for another site, {saved.site!r}, and not for {site.name!r}",
            "Nothing was written.",
        )
    if saved.checksum not in (None, saved.computed_checksum()):
        raise Stale(
            f"the plan {path} has been edited since it was made",
            "Nothing was written. To do less, plan again with --target or --exclude.",
        )
    now = site.source.fingerprint()
    if changed := sorted(
        name for name in now | saved.files if now.get(name) != saved.files.get(name)
    ):
        raise Stale(
            f"the plan is stale: the manifest or its files have changed since: {named(changed)}",
            PLAN_AGAIN,
        )
    return saved
