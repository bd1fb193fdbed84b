"""The commands and public functions of the lonform that is imported, as one fact to a line."""

import inspect

import click

import lonform
from lonform.cli.main import cli


def command_facts(command=cli, path="lonform"):
    yield path
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        is_argument = parameter in arguments
        flags = parameter.opts + parameter.secondary_opts
        for name in [f"argument {arguments.index(parameter) + 1}"] if is_argument else flags:
            yield f"{path} {name}"
            yield from (f"{path} {name}: {fact}" for fact in _parameter_facts(parameter))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from command_facts(command.get_command(context, name), f"{path} {name}")


def _parameter_facts(parameter):
    if isinstance(parameter, click.Option):
        yield "takes no value" if parameter.is_flag else "takes a value"
    if parameter.multiple or parameter.nargs == -1:
        yield "may be repeated"
    if not parameter.required:
        yield "may be left out"
    yield from (f"may be {choice}" for choice in getattr(parameter.type, "choices", ()))


def function_facts():
    for name in lonform.__all__:
        yield name
        public = getattr(lonform, name)
        if inspect.isclass(public):
            yield from (f"{name}: derives from {base.__name__}" for base in public.__mro__[1:-2])
            continue
        for position, parameter in enumerate(inspect.signature(public).parameters.values(), 1):
            yield f"{name}: takes {parameter.name}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name}: takes {parameter.name} in position {position}"
            if parameter.default is not parameter.empty:
                yield f"{name}: {parameter.name} defaults to {parameter.default!r}"
