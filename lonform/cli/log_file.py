"""`--log FILE`: writes lonform's log records to a file that is fit to attach to a bug report."""

import logging
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from lonform import __version__
from lonform.cli.console import tell
from lonform.concealment import Concealer, concealing
from lonform.errors import LonformError

_log = logging.getLogger(__name__)

_WORDS, _PATH = "lonform.words", "lonform.log"  # in the click context's `meta`
_TITLE = "# lonform log"
_PASSWORD_IN_URL = re.compile(r"(://[^\s/:@]*:)[^\s]*@")


def remember_command_line(context: click.Context, words: Sequence[str]) -> None:
    context.meta[_WORDS] = list(words)


def with_log_option(command: click.Command) -> click.Command:
    """Gives it and its subcommands the option, unless one has a `--log` of its own."""
    if not any("--log" in parameter.opts for parameter in command.params):
        command.params.append(
            click.Option(
                ["--log"],
                type=click.Path(path_type=Path, readable=False),
                metavar="FILE",
                is_eager=True,  # so that a mistake in another option is logged
                expose_value=False,
                callback=_start,
                help="Add what is sent, received and decided to this file, without secrets.",
            )
        )
    for subcommand in command.commands.values() if isinstance(command, click.Group) else ():
        with_log_option(subcommand)
    return command


def log_path() -> Path | None:
    """Where the running command logs to."""
    context = click.get_current_context(silent=True)
    return context.meta.get(_PATH) if context else None


def _start(context: click.Context, _option: click.Parameter, path: Path | None) -> None:
    if path is None or context.resilient_parsing or _WORDS not in context.meta:
        return  # the last two: the line is only being parsed, and not run
    if _PATH in context.meta:
        raise click.UsageError("Give --log only once.", context)
    context.find_root().with_resource(_logging_to(path, context.meta[_WORDS]))
    context.meta[_PATH] = path


@contextmanager
def _logging_to(path: Path, words: Sequence[str]) -> Iterator[None]:
    import platform

    package = logging.getLogger("lonform")
    handler, level = _LogFile(path), package.level
    with concealing() as concealer:
        handler.setFormatter(_OneLine(concealer))
        package.addHandler(handler)
        package.setLevel(logging.DEBUG)
        try:
            python = f"{platform.python_implementation()} {platform.python_version()}"
            _log.info("lonform %s, %s, %s", __version__, python, platform.platform())
            _log.info("command: %s", shlex.join(["lonform", *words]))
            yield
        finally:
            package.setLevel(level)
            package.removeHandler(handler)
            handler.close()
    if handler.failure:
        tell(f"warning: the log {path} is not complete: {handler.failure}")


class _LogFile(logging.FileHandler):
    """Once it is open it never raises: a full disk must not stop an apply halfway."""

    def __init__(self, path: Path) -> None:
        self.failure = ""
        try:
            _require_log(path)
            with path.open("a", encoding="utf-8") as file:
                file.write(f"{_TITLE}\n")
            super().__init__(path, encoding="utf-8")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise LonformError(
                f"cannot write the log {path}: {cause}", "Give --log another file."
            ) from None

    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        error = sys.exception()
        cause = error.strerror if isinstance(error, OSError) else None
        self.failure = self.failure or cause or f"{record.name} made a faulty record"

    def close(self) -> None:
        with suppress(OSError):  # what could not be flushed has been noted
            super().close()


def _require_log(path: Path) -> None:
    """A slip of the hand, as in `plan --log site.yaml`, must not cost a file."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_TITLE)) not in (b"", _TITLE.encode()):
                raise LonformError(f"{path} exists, and is not a log", "Give --log another file.")


class _OneLine(logging.Formatter):
    """Only a record starts a line, whatever a device said. A traceback is indented below it."""

    default_msec_format = "%s.%03d"

    def __init__(self, concealer: Concealer) -> None:
        from lonform.report.differences import visible

        super().__init__()
        self._concealer, self._visible = concealer, visible

    def format(self, record: logging.LogRecord) -> str:
        source = record.name.removeprefix("lonform.")
        lines = [f"{self.formatTime(record)} {record.levelname:5} {source}: {record.getMessage()}"]
        if record.exc_info:
            trace = self._concealer.conceal(self.formatException(record.exc_info))
            lines += [f"    | {line}" for line in trace.split("\n")]
        return "\n".join(_PASSWORD_IN_URL.sub(r"\1***@", self._visible(line)) for line in lines)
