"""What `linet get` and `linet set` do: find a group by its name or ID, and read or write it."""

from lonform.engine.plan import JsonObject
from lonform.errors import LonformError, Refused, did_you_mean
from lonform.linet.addresses import Addresses
from lonform.linet.client import Client
from lonform.linet.groups import (
    GROUP_IDS,
    READABLE_OVER_SERIAL,
    TYPES,
    GroupType,
    type_name,
)
from lonform.linet.model import ControllerModel, LinetSection
from lonform.linet.netfile import NetFile, parse_number
from lonform.linet.observed import parse_dump
from lonform.linet.translate import declared_lines, group_names
from lonform.linet.values import DimmerStep, LiveGroup, Via, check_identity, check_writable
from lonform.linet.wiring import slaves_in, wiring_of


def find_controller(section: LinetSection, name: str | None) -> str:
    """The name, checked; or without one, that of the only controller."""
    names = sorted(section.controllers)
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if not names:
        raise LonformError("the manifest declares no Linet controller")
    if name is None:
        raise LonformError("there are several controllers", f"Name one of {', '.join(names)}.")
    raise LonformError(f"there is no controller '{name}'", did_you_mean(name, names))


def find_group(section: LinetSection, text: str) -> tuple[str, int]:
    """A controller's name and a group's ID, from [CONTROLLER.]GROUP or the group's address."""
    prefix, _, word = text.removeprefix("linet.group.").rpartition(".")
    name = find_controller(section, prefix or None)
    groups = section.controllers[name].groups or {}
    if word in groups:
        return name, groups[word].id
    number = parse_number(word.removeprefix("#"))
    if number is None or number not in GROUP_IDS:
        remedy = did_you_mean(word, groups) or f"Give a name, or an ID from 1 to {GROUP_IDS[-1]}."
        raise LonformError(f"controller '{name}' has no group '{word}'", remedy)
    return name, number


async def get_values(
    name: str, client: Client, via: Via | None, group: int | None
) -> list[JsonObject]:
    """A row for that group, or for every group. A value that cannot be read is None."""
    model = client.model
    if _link(model, via) is Via.UDP:
        types, values = await client.status()
    else:
        # GET may write the EEPROM, and scripts poll values, so declared types are preferred.
        console, values = await client.console(), {}
        types = _declared_types(model)
        if model.groups is None or (group is not None and group not in types):
            types = parse_dump(await console.get()).types
        for number, code in types.items():
            if group in (None, number) and TYPES[code] in READABLE_OVER_SERIAL:
                values[number] = await console.read_value(number)
    if group is not None and group not in types:
        raise Refused(f"the controller has no group {group}")
    addresses = Addresses(name, group_names(model))
    return [
        {
            "address": addresses.group(number),
            "id": number,
            "type": type_name(code),
            "value": None if code == GroupType.DATA_EXCHANGE.code else values.get(number),
        }
        for number, code in sorted(types.items())
        if group in (None, number)
    ]


async def set_value(
    name: str, client: Client, via: Via | None, group: int, value: int | DimmerStep
) -> str:
    """Write one value, and say what came of it."""
    model = client.model
    link, declared = _link(model, via), _declared_types(model)
    if group in declared:
        check_writable(TYPES[declared[group]], value)
    if link is Via.UDP:
        types, lines = (await client.status()).types, tuple(declared_lines(model))
    else:
        live = parse_dump(await (await client.console()).get())
        types, lines = live.types, live.lines
    check_identity(declared, types)
    if types.get(group) not in TYPES:
        raise Refused(f"the controller has no group {group} of a known type")
    kind = TYPES[types[group]]
    outcome = await LiveGroup(client, link, group, kind).set(value)
    addresses = Addresses(name, group_names(model))
    if slaves := slaves_in(wiring_of(lines), group):
        outcome += f"; it is a master of {', '.join(map(addresses.label, slaves))}"
    return f"{addresses.group(group)}: {outcome}"


def _declared_types(model: ControllerModel) -> dict[int, int]:
    return NetFile(0, tuple(declared_lines(model))).types


def _link(model: ControllerModel, via: Via | None) -> Via:
    link = via or (Via.UDP if model.udp else Via.SERIAL)
    if not getattr(model, link):
        raise LonformError(f"the controller has no '{link}' key in the manifest")
    return link
