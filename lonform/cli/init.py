"""`lonform init`."""

from pathlib import Path

import click

from lonform.api.scaffolding import copy_example, example_names, start_repository
from lonform.cli import options
from lonform.cli.console import show


def _complete_example(_context: click.Context, _option: click.Parameter, typed: str) -> list[str]:
    return [name for name in example_names() if name.startswith(typed)]


@click.command("init")
@click.argument("folder", type=options.FILE, default=".")
@click.option(
    "--ci",
    type=click.Choice(["github", "gitlab", "none"], case_sensitive=False),
    help="Whose pipeline files to write. Default: github.",
)
@click.option(
    "--example",
    metavar="NAME",
    shell_complete=_complete_example,
    help=f"Copy a complete example instead: {', '.join(example_names())}.",
)
def command(folder: Path, ci: str | None, example: str | None) -> None:
    """Start a site repository, or copy an example. No file is overwritten.

    \b
    Example:
      lonform init riverside --ci gitlab
      lonform init --example office
    """
    from lonform.report.differences import visible

    if example is not None and ci:
        raise click.UsageError("--example copies an example as it is, so it cannot go with --ci.")
    if example is None:
        done = start_repository(folder, ci or "github")
    else:
        done = copy_example(folder, example)
    lines = [f"  created  {folder / name}" for name in done.created]
    lines += [f"  kept     {folder / name}" for name in done.kept]
    place = "" if folder == Path() else f", in {folder}"
    lines += ["", f"Try it without hardware{place}:  lonform apply --simulate"]
    show("".join(f"{visible(line)}\n" for line in lines))
