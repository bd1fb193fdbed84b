"""`lonform apply`."""

from pathlib import Path
from typing import Any

import click

from lonform.cli import options
from lonform.cli.consent import Operator, consent_options


@click.command("apply")
@options.manifest
@click.option(
    "--plan",
    "saved",
    type=options.FILE,
    metavar="FILE",
    help="Carry out this saved plan without asking, unless it is stale.",
)
@options.together(options.selection, options.reload, consent_options)
@options.together(options.simulate, options.from_snapshot, options.pcap)
def command(
    manifest: Path,
    saved: Path | None,
    targets: tuple[str, ...],
    excludes: tuple[str, ...],
    reloads: tuple[str, ...],
    simulate: bool,
    snapshot: Path | None,
    pcap: Path | None,
    **consent: Any,
) -> None:
    """Show the plan, ask, back up, carry it out, and verify.

    \b
    Example:
      lonform apply
      lonform apply --plan plan.json
      lonform apply --simulate --from site.json --yes
    """
    from lonform.api.applying import apply_manifest, apply_saved
    from lonform.api.reloads import with_reloads
    from lonform.api.saved_plans import load_plan
    from lonform.cli.opening import open_site, reaching
    from lonform.engine.selection import Selection

    if snapshot and not simulate:
        raise click.UsageError("A real apply reads the network. To rehearse, add --simulate.")
    if saved and (targets or excludes or reloads):
        raise click.UsageError(
            "A saved plan has its own --target, --exclude and --reload: give them to plan."
        )
    site, operator = open_site(manifest), Operator(**consent)
    plan = load_plan(saved, site) if saved else None
    selection = with_reloads(site, Selection(targets, excludes), reloads)
    with reaching(site, simulate, snapshot, pcap, operator.progress) as access:
        if plan:
            outcome = apply_saved(site, access, operator.terms(site), plan)
        else:
            outcome = apply_manifest(site, access, operator.terms(site), selection)
    operator.conclude(site, outcome)
