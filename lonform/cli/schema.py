"""`lonform schema`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show
from lonform.files import require_not_typed, write_atomically

KINDS = ("manifest", "plan", "drift", "apply", "snapshot", "pull")


@click.command("schema")
@click.argument("kind", type=click.Choice(KINDS), default="manifest")
@click.option("--out", type=options.FILE, metavar="FILE", help="Write it to this file.")
def command(kind: str, out: Path | None) -> None:
    """Print the JSON Schema of the manifest, or of a document.

    \b
    Example:
      lonform schema --out manifest.schema.json
    """
    from lonform.api.documents import to_json
    from lonform.api.schemas import schema_of

    text = to_json(schema_of(kind))
    if out:
        require_not_typed(out)
        write_atomically(out, text)
    else:
        show(text)
