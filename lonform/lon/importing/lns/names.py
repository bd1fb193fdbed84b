"""The database's names, as a manifest can have them."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from lonform.lon.importing.lns.export import Device, Export
from lonform.lon.importing.naming import GivenName, GivenNames, typed_slug


def given_names(export: Export) -> GivenNames:
    devices = export.by_neuron_id()
    # Silent devices count too, so that a name does not depend on who answered.
    nodes = _unique_names(each for each in export.devices if not each.is_router)
    given = GivenNames(channel_types=export.channel_types)
    for neuron_id, device in devices.items():
        name = typed_slug(device.name) if device.is_router else nodes[device]
        given.devices[neuron_id] = GivenName(
            name, device.name, device.subsystem, device.channel, typed_slug(device.template)
        )
    return given


def _unique_names(devices: Iterable[Device]) -> dict[Device, str]:
    """Namesakes get as much of their subsystem's path in front as tells them apart."""
    namesakes: dict[str, list[Device]] = defaultdict(list)
    for device in devices:
        namesakes[typed_slug(device.name)].append(device)
    names = {}
    for name, group in namesakes.items():
        paths = [device.subsystem.split(".") for device in group]
        depth = _telling_depth(paths) if name else 0
        for device, path in zip(group, paths, strict=True):
            prefix = typed_slug("-".join(path[-depth:])) if depth else ""
            names[device] = f"{prefix}-{name}" if prefix else name
    # A prefixed name must not take the one that another device really has.
    claims = Counter(names.values())
    return {
        device: f"{name}-{device.neuron_id.hex()}"
        if name and claims[name] > 1 and device.neuron_id and name != device.name.lower()
        else name
        for device, name in names.items()
    }


def _telling_depth(paths: list[list[str]]) -> int:
    def told_apart(depth: int) -> int:
        return len({typed_slug("-".join(path[-depth:])) for path in paths}) if depth else 1

    return max(range(max(map(len, paths)) + 1), key=told_apart)
