"""`lonform graph`."""

from pathlib import Path

import click

from lonform.cli import options


class _DiagramName(click.Choice[str]):
    """The choices depend on the installed systems, so they are looked up only when needed."""

    def __init__(self) -> None:
        self.case_sensitive = False

    @property
    def choices(self) -> list[str]:  # type: ignore[override]
        from lonform.api.reporting import diagram_names

        return diagram_names()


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
    type=_DiagramName(),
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
    from lonform.api.reporting import declared_diagrams
    from lonform.cli.opening import deliver, open_site
    from lonform.report.graph import to_dot, to_mermaid

    site = open_site(manifest)
    diagrams = declared_diagrams(site, names)
    text = to_dot(site.name, diagrams) if view == "dot" else to_mermaid(diagrams)
    deliver(site, text, out)
