"""`lonform program`."""

from pathlib import Path

import click

from lonform.cli import options
from lonform.cli.console import show, tell

_COMMANDS = {
    "run": "Start a program, or let a halted one go on. It does not clear a halting error.",
    "halt": "Stop a program where it is.",
    "restart": "Run a program from its beginning. It must have run before.",
    "step": "Carry out the next operation of an idle or halted program.",
}


@click.group("program")
def command() -> None:
    """Run, halt, restart or step a declared program.

    The manifest is not changed, so the next apply brings back its state.

    \b
    Example:
      lonform program halt ahu-logic
    """


def _add(name: str, text: str) -> None:
    @command.command(name, help=f"{text}\n\n\b\nExample:\n  lonform program {name} ahu-logic")
    @options.words("PROGRAM")
    @options.together(options.allow_protected, options.simulate, options.pcap)
    def _(words: tuple[str, ...], allow_protected: bool, simulate: bool, pcap: Path | None) -> None:
        from lonform.api.programs import command_program
        from lonform.cli.opening import open_site, reaching

        manifest, (program,) = options.split_manifest(words, "PROGRAM")
        site = open_site(manifest)
        with reaching(site, simulate, None, pcap) as access:
            result = command_program(site, access, program, name, allow_protected=allow_protected)
        show(f"{result.address} is {result.state}.\n")
        if not result.is_as_declared:
            tell("The manifest says otherwise: this is drift, which the next apply undoes.")


for _name, _text in _COMMANDS.items():
    _add(_name, _text)
