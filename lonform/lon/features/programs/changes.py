"""A comparison in the words of a plan."""

from lonform.engine.plan import Action, Change, JsonObject
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import State, error_name
from lonform.lon.features.programs.comparison import Comparison
from lonform.lon.state.programs import Holding, Target, content_text, title


def describe(address: str, comparison: Comparison, interface: Interface) -> Change:
    found, target = comparison.found, comparison.target
    if target.is_absent:
        before = {"state": found.state.text, "name": found.name, "revision": found.revision}
        summary = f"unload {_title(found)}"
        return Change(address, Action.DELETE, before, None, summary, "halt → unload", True)
    if found.state is State.NO_PROGRAM:
        return creation(address, target, interface)
    fields = dict(comparison.identity)
    if not comparison.is_in_state:
        fields["state"] = found.state.text, target.state.value
    if found.fault:
        fields["error"] = error_name(found.fault), None
    for index, setting in comparison.retyped.items():
        fields[interface.label(index)] = str(found.nvs[index]), str(setting)
    return Change(
        address,
        Action.UPDATE,
        {name: actual for name, (actual, _) in fields.items()},
        {name: expected for name, (_, expected) in fields.items()},
        ", ".join(_summaries(comparison, interface)),
        _phases(target, "halt", "unload") if comparison.needs_loading else "",
        comparison.displaces,
    )


def creation(address: str, target: Target, interface: Interface) -> Change:
    optional = {"name": target.name, "revision": target.revision, "slot": target.slot}
    after: JsonObject = {name: value for name, value in optional.items() if value is not None}
    after |= {"content": content_text(target.content), "state": target.state.value}
    after |= {interface.label(i): str(use.type) for i, use in target.nvs.items() if use.in_use}
    return Change(address, Action.CREATE, None, after, f"load {target.title}", _phases(target))


def _phases(target: Target, *first: str) -> str:
    return " → ".join([*first, "transfer", "load", *["run"] * target.runs])


def _summaries(comparison: Comparison, interface: Interface) -> list[str]:
    found, target, identity = comparison.found, comparison.target, comparison.identity
    summaries = []
    if identity.keys() == {"slot"}:
        summaries.append(f"move to slot {target.slot}")
    elif identity.keys() == {"content"}:
        summaries.append(f"replace the content of {_title(found)}")
    elif "content" in identity:
        summaries.append(f"replace {_title(found)} with {target.title}")
    elif identity:
        summaries.append(f"load the same file again: it reports {_title(found)}")
    elif found.fault:
        verb = "load again" if comparison.needs_loading else "restart"
        summaries.append(f"{verb} after {error_name(found.fault)}")
    elif not comparison.is_in_state:
        summaries.append("run" if target.runs else "halt")
    if retyped := comparison.retyped:
        names = [f"{interface.label(index)} {setting}" for index, setting in retyped.items()]
        summaries.append(f"make {names[0]}" if len(names) == 1 else f"retype {len(names)} NVs")
    return summaries


def _title(found: Holding) -> str:
    return title(found.name, found.revision) or "the program"
