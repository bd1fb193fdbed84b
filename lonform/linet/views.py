"""A controller as a row of `status`, as a part of a report, and as a manifest entry."""

from lonform.engine.plan import JsonObject, Remark
from lonform.linet.addresses import Addresses
from lonform.linet.changes import Layout
from lonform.linet.groups import TYPES
from lonform.linet.model import ControllerModel
from lonform.linet.netfile import Code, Line
from lonform.linet.observed import Reading
from lonform.linet.translate import declared_lines, sort_lines
from lonform.linet.wiring import wiring_of

_CONFIGURATION_KEYS = {"frame_length", "groups", "keep"}


def health_row(reading: Reading, addresses: Addresses) -> JsonObject:
    row = {"address": addresses.controller}
    if reading.failure:
        state = "unknown" if reading.udp_types is None else "degraded"
        return row | {"state": state, "detail": reading.failure}
    layout = Layout(wiring_of(_found_lines(reading)))
    facts = [_count(len(layout.groups), "group")]
    if (live := reading.configuration) is None:
        facts.append("seen over UDP only")
    else:
        facts += [_count(len(layout.homes), "node"), f"frame length {live.frame_length}"]
    troubles = [f"the controller said '{message}'" for message in reading.messages]
    troubles += filter(None, [reading.udp_problem])
    detail = "; ".join([", ".join(facts), *troubles])
    return row | {"state": "degraded" if troubles else "online", "detail": detail}


def description(
    model: ControllerModel, reading: Reading | None, addresses: Addresses
) -> JsonObject:
    state = "declared" if reading is None else "unknown" if reading.failure else "read"
    lines, frame_length = declared_lines(model), model.frame_length
    values = {group.id: group.value for group in (model.groups or {}).values()}
    if reading and not reading.failure:
        lines, values = _found_lines(reading), dict(reading.values)
        frame_length = reading.configuration.frame_length if reading.configuration else None
    layout = Layout(wiring_of(lines))
    groups = []
    for group in sorted(layout.groups):
        entry: JsonObject = {"name": addresses.label(group), "address": addresses.group(group)}
        entry |= {"delay": None, "setpoint": None, "value": values.get(group)}
        for key, value in layout.fields(group, addresses).items():
            entry[key] = value[0] if isinstance(value, list) and key != "nodes" else value
        groups.append(entry)
    return {
        "name": addresses.name,
        "address": addresses.controller,
        "serial": model.serial.port if model.serial else None,
        "udp": str(model.udp) if model.udp else None,
        "state": state,
        "frame_length": frame_length,
        "groups": groups,
    }


def adoption(
    model: ControllerModel, reading: Reading, addresses: Addresses
) -> tuple[JsonObject, list[Remark]]:
    """The entry that declares the controller as it is, and what that entry lacks."""
    entry = model.model_dump(mode="json", exclude_defaults=True, exclude=_CONFIGURATION_KEYS)
    if reading.failure:
        entry = model.model_dump(mode="json", exclude_defaults=True)
        return entry, [Remark(addresses.controller, f"not read: {reading.failure}")]
    found = sort_lines(_found_lines(reading))
    reasons = [f"'{line}' is under 'keep': {rule}" for line, rule in found.irregular.items()]
    if (live := reading.configuration) is None:
        reasons.append(
            "UDP shows no nodes, masters, delays, set-values or frame length. Import again when "
            "you add 'serial', or the next apply will want to remove them"
        )
        unknown = {
            group: code for group, code in (reading.udp_types or {}).items() if code not in TYPES
        }
        reasons += [f"group {group} has the unknown type {code}" for group, code in unknown.items()]
    else:
        entry["frame_length"] = live.frame_length
        reasons += [f"'{line}' is not understood, and blocks every load" for line in live.foreign]
    entry |= found.to_manifest(addresses.group_names)
    return entry, [Remark(addresses.controller, reason) for reason in reasons]


def _found_lines(reading: Reading) -> list[Line]:
    if reading.configuration is not None:
        return list(reading.configuration.lines)
    types = reading.udp_types or {}
    return [Line(Code.GROUP, group, code) for group, code in types.items() if code in TYPES]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
