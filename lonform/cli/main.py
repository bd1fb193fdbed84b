"""The `lonform` command: finds a subcommand, and turns every failure into exit code 1."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from lonform import __version__
from lonform.cli.console import FAILED, tell
from lonform.cli.log_file import log_path, remember_command_line, with_log_option
from lonform.errors import InvalidInput, LonformError, did_you_mean

if TYPE_CHECKING:
    from lonform.api.registration import Registration

_log = logging.getLogger(__name__)

# In the order of the help page. Each is the `command` of the module with its name.
# The systems' own commands follow them.
_COMMANDS = (
    *("init", "validate", "assign", "plan", "apply", "drift", "restore", "backups"),
    *("discover", "import", "pull", "status", "wink", "nv", "property", "program"),
    *("snapshot", "report", "graph", "render", "schema", "xif", "sim"),
)
_MODULES = {"import": "import_"}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_COMMANDS, *_system_commands(warn=not ctx.resilient_parsing)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            module = import_module(f"lonform.cli.{_MODULES.get(cmd_name, cmd_name)}")
            return with_log_option(module.command)
        if ctx.resilient_parsing and cmd_name not in self.list_commands(ctx):
            return None
        from lonform.api.registry import registrations

        for registration in registrations([cmd_name]):
            if registration.name == cmd_name and registration.command:
                return with_log_option(_command_of(registration))
        hint = did_you_mean(cmd_name, self.list_commands(ctx))
        raise click.UsageError(f"No such command '{cmd_name}'. {hint}".rstrip(), ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        remember_command_line(ctx, args)
        with _reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _ending_logged(), _reported():
            return super().invoke(ctx)


def _system_commands(*, warn: bool) -> list[str]:
    """The names of the systems' commands. A broken plug-in must not cost the help page."""
    from lonform.api.registry import BrokenPlugin, survey

    names, (usable, broken) = [], survey()
    for registration in usable:
        try:
            if registration.command and _command_of(registration):
                names.append(registration.name)
        except BrokenPlugin as error:
            broken.append(error)
    for fault in broken if warn else ():
        tell(f"warning: {fault}")
    return names


def _command_of(registration: "Registration") -> click.Command:
    from pkgutil import resolve_name

    from lonform.api.registry import BrokenPlugin

    name, place = registration.name, str(registration.command)
    if name in _COMMANDS:
        raise BrokenPlugin(name, "its command has the name of one of lonform's own")
    try:
        command = resolve_name(place)
    except Exception as error:  # another package's code can raise anything
        raise BrokenPlugin(name, f"{place} raises {type(error).__name__}: {error}") from error
    if not isinstance(command, click.Command):
        raise BrokenPlugin(name, f"{place} is not a click command")
    return command


@contextmanager
def _ending_logged() -> Iterator[None]:
    try:
        yield
    except SystemExit as end:
        _log.info("exit code %s", end.code)
        raise
    except click.ClickException as error:
        _log.info("exit code %d: %s", error.exit_code, error.format_message())
        raise
    except (KeyboardInterrupt, click.Abort, click.exceptions.Exit, BrokenPipeError) as end:
        _log.info("ended by %s", type(end).__name__)
        raise
    except Exception:
        if log_path():  # or Python would print the traceback twice
            _log.exception("an unexpected error")
        raise
    _log.info("exit code 0")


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
        _log.debug("the operating system failed", exc_info=True)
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


with_log_option(cli)
