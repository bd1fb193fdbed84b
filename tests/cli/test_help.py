import os
import pty
import re
import shlex
import subprocess

import click
import pytest

from lonform import __version__
from lonform.cli.main import cli
from tests.processes import COMMAND, ROOT, start


def commands(command=cli, path=()):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), (*path, name))


COMMANDS = dict(commands())


def parse(line):
    """As the command would, without running it."""
    words = shlex.split(line, comments=True)[1:]
    words = words[: next((at for at, w in enumerate(words) if w in ("|", ">", "&")), len(words))]
    path = max((each for each in COMMANDS if list(each) == words[: len(each)]), key=len)
    assert not isinstance(COMMANDS[path], click.Group), line
    return COMMANDS[path].make_context(" ".join(path), words[len(path) :])


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_help_page_has_an_example_that_parses(lonform, path):
    page = lonform(*path, "--help").out
    examples = page.partition("Example:\n")[2].partition("\n\n")[0].splitlines()
    assert examples
    assert all(map(parse, examples))


def test_every_command_in_the_manual_parses():
    pages = [page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))]
    blocks = "".join(block for page in pages for block in page.split("```")[1::2])
    lines = [line.removeprefix("$ ") for line in blocks.splitlines()]
    shown = [line for line in lines if line.startswith("lonform ")]
    assert shown
    assert all(map(parse, shown))


def test_version_and_completion():
    assert start("--version").communicate()[0] == f"lonform {__version__}\n"
    asked = {"_LONFORM_COMPLETE": "bash_complete", "COMP_WORDS": "lonform dr", "COMP_CWORD": "1"}
    assert start(env=os.environ | asked).communicate()[0] == "plain,drift\n"


@pytest.mark.parametrize(("no_color", "is_coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_colour_unless_told_otherwise(office, no_color, is_coloured):
    master, terminal = pty.openpty()
    words = [*COMMAND, "plan", "--simulate", "--target", "linet"]
    environment = os.environ | {"NO_COLOR": no_color}
    subprocess.run(words, stdout=terminal, env=environment, check=True)
    shown = os.read(master, 65536)
    os.close(master)
    os.close(terminal)
    assert b"linet.group.hall.all" in shown
    assert (b"\x1b[" in shown) is is_coloured


def test_the_manual_names_every_key_of_the_manifest(lonform):
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    schema = lonform("schema").json
    keys = {
        key for model in (schema, *schema["$defs"].values()) for key in model.get("properties", ())
    }
    assert keys - set(re.findall(r"\w+", manual)) == set()


def test_every_link_in_the_manual_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else []
            slugs = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}
            assert not anchor or anchor in slugs, (page, name, anchor)
