"""`lonform graph`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.errors import LonformError


@click.command("graph")
@options.manifest
@click.option(
    "--format",
    "view",
    type=click.Choice(["dot", "mermaid"], case_sensitive=False),
    default="dot",
    help="Default: dot.",
)
@click.option(
    "--diagram",
    "names",
    type=click.Choice(["bindings", "channels", "linet", "m2m"], case_sensitive=False),
    multiple=True,
    help="Only this diagram. Repeatable.",
)
@click.option("--out", type=options.FILE, metavar="FILE", help="Default: standard output.")
def command(manifest: Path, view: str, names: tuple[str, ...], out: Path | None) -> None:
    """Draw the declared site for Graphviz or Mermaid.

    \b
    Example:
      lonform graph | dot -Tsvg > site.svg
      lonform graph --format mermaid --diagram bindings
    """
    from lonform.api.reporting import as_declared
    from lonform.cli.opening import deliver, open_site
    from lonform.report.diagrams import DIAGRAMS
    from lonform.report.graph import to_dot, to_mermaid

    site = open_site(manifest)
    described = as_declared(site)
    drawn = {name: DIAGRAMS[name](described) for name in names or DIAGRAMS}
    if empty := [name for name in names if not drawn[name].boxes]:
        raise LonformError(f"{manifest} declares nothing for the diagram '{empty[0]}'")
    diagrams = [diagram for diagram in drawn.values() if diagram.boxes]
    text = to_dot(site.name, diagrams) if view == "dot" else to_mermaid(diagrams)
    deliver(site, text, out)
