"""The `lonform` command: finds a subcommand, and turns every failure into exit code 1."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from lonform import __version__
from lonform.cli.console import FAILED, tell
from lonform.errors import InvalidInput, LonformError, did_you_mean

# In the order of the help page. Each is the `command` of the module with its name.
_COMMANDS = (
    *("init", "validate", "plan", "apply", "drift", "restore"),
    *("discover", "import", "status", "wink", "nv", "program", "linet", "netlinx"),
    *("snapshot", "report", "graph", "render", "schema", "xif", "sim"),
)
_MODULES = {"import": "import_"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:
                return None
            ctx.fail(f"No such command '{cmd_name}'. {did_you_mean(cmd_name, _COMMANDS)}".rstrip())
        module = import_module(f"lonform.cli.{_MODULES.get(cmd_name, cmd_name)}")
        command: click.Command = module.command
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _reported():
            return super().invoke(ctx)


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except click.UsageError as error:
        error.exit_code = FAILED  # type: ignore[misc]  # click's 2 would mean "differences"
        raise
    except InvalidInput as error:
        tell(str(error))
        sys.exit(FAILED)
    except LonformError as error:
        tell(f"error: {error}")
        sys.exit(FAILED)
    except BrokenPipeError:
        raise  # click ends quietly
    except OSError as error:
        tell(f"error: {error.filename or 'input or output failed'}: {error.strerror or error}")
        sys.exit(FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="lonform %(version)s")
def cli() -> None:
    """Plan, apply and audit LonWorks, Linet and NetLinx networks from YAML.

    Exit 0: done, or no drift. Exit 1: any error. Exit 2: there are differences.

    \b
    Example:
      lonform init --example office
      lonform apply --simulate
    """
