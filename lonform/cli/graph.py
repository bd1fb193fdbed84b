"""`lonform graph`."""

from pathlib import Path

import click

from lonform.cli import options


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
    metavar="NAME",
    multiple=True,
    help="Only this: bindings, channels, linet, m2m, or a plug-in's. Repeatable.",
)
@click.option("--out", type=options.FILE, metavar="FILE", help="Default: standard output.")
def command(manifest: Path, view: str, names: tuple[str, ...], out: Path | None) -> None:
    """Draw the declared site for Graphviz or Mermaid.

    \b
    Example:
      lonform graph | dot -Tsvg > site.svg
      lonform graph --format mermaid --diagram bindings
    """
    from lonform.api.reporting import declared_diagrams
    from lonform.cli.opening import deliver, open_site
    from lonform.report.graph import to_dot, to_mermaid

    site = open_site(manifest)
    diagrams = declared_diagrams(site, [name.lower() for name in names])
    text = to_dot(site.name, diagrams) if view == "dot" else to_mermaid(diagrams)
    deliver(site, text, out)
