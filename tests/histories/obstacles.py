"""What in a site may rightly keep lonform from finishing."""

from lonform.lon.wire.tables import AddressKind
from tests.histories.catalogue import (
    FAILS_TO_LOAD,
    SNVT_INDEXES,
    TYPES,
    is_stack_ex,
    takes_a_long_key,
)
from tests.histories.design import FIRST_STRANGER, is_long, role_of

_HALF = 12  # hex digits of a 96-bit key


def obstacles(design, sight):
    """The reasons, in words. With none, an apply that has all consent must succeed."""
    found = {
        "a declared device is silent": silent(design, sight),
        "an undeclared device holds a declared address": squatters(design, sight),
        "an undeclared device's tag would reach another node": with_tags_in_the_way(design, sight),
        "a kept NV depends on what would change": keep_is_in_the_way(design, sight),
        "the program cannot be loaded": loads_a_bad_program(design),
        "an offline node cannot be told of a type": has_an_untold_type(design, sight),
        "an output cannot be bound into two domains": beyond_the_stack(design),
        "a node cannot take a 96-bit key": beyond_a_long_key(design),
        "a device has a 96-bit key that is not given": with_foreign_long_keys(design, sight),
        "a 96-bit key needs domain entry 0": without_a_first_domain(design, sight),
        "an absent node is declared with another application": any(
            node.state == "absent" and node.type != sight.devices.get(node.neuron_id, node).type
            for node in design.nodes.values()
        ),
    }
    return [reason for reason, applies in found.items() if applies]


def loads_a_bad_program(design):
    return any(node.program == FAILS_TO_LOAD for node in design.present)


def has_an_untold_type(design, sight):
    """In a configuration NV whose flags make the application look at it neither then nor later."""
    return not (design.hardware.type_flags or 0) & 0x0A and any(
        TYPES[node.type].nvs[nv] != snvt
        or (device and device.nv_types.get(nv) != SNVT_INDEXES[snvt])
        for node in design.present
        if node.state != "online"
        for device in [sight.devices.get(node.neuron_id)]
        for nv, snvt in design.types_of(node).items()
    )


def beyond_the_stack(design):
    """The bindings that take an output of LON Stack EX into a second domain."""
    first = {}
    return {
        name
        for name, binding in design.bindings.items()
        for role, nv in binding.outputs
        if is_stack_ex(design.nodes[role].type, design.hardware)
        and first.setdefault((role, nv), binding.domain) != binding.domain
    }


def beyond_a_long_key(design):
    """The nodes that cannot take the manifest's key."""
    nodes = design.present if is_long(design.key) else ()
    return [node for node in nodes if not takes_a_long_key(node.type, design.hardware)]


def with_foreign_long_keys(design, sight):
    """The nodes in service that would lose one, which no backup could bring back."""
    return [
        node.neuron_id
        for node, device in _in_service(design, sight)
        if len(device.keys[None]) > _HALF and not _has_a_given_key(design, device)
        if not is_long(design.key)
    ]


def without_a_first_domain(design, sight):
    """The nodes that would keep only domain entry 1. Entry 0 says that a key is long."""
    return [
        node.neuron_id
        for node, device in _in_service(design, sight)
        if is_long(design.key) and len(node.numbers) == 1
        if (second := device.tables.domains[1])
        if second.id.hex().upper() in (design.domains[name] for name in node.numbers)
    ]


def _in_service(design, sight):
    pairs = [(node, sight.devices.get(node.neuron_id)) for node in design.present]
    return [(node, device) for node, device in pairs if device and device.is_configured]


def is_locked(design, device):
    """It demands a key that lonform has not been given."""
    return device.authenticates and not _has_a_given_key(design, device)


def _has_a_given_key(design, device):
    """Between 48 and 96 bits it has half of one, alone or with zeros or half of another."""
    keys = {device.keys.get(domain, device.keys[None]) for domain in design.domains.values()}
    firsts = {key[:_HALF] for key in design.keys.values()}
    seconds = {"", "0" * _HALF, *(key[_HALF:] for key in design.keys.values())}
    given = {first + second for first in firsts for second in seconds}
    return not keys.isdisjoint(given)


def is_off_the_wire(device, sight):
    """It is unplugged, or a router between it and lonform is."""
    sides = [side for each, side in sight.devices.items() if role_of(each) is None]
    cuts = sorted(side.channel for side in sides if not side.is_plugged)
    return not device.is_plugged or any(device.channel > near for near in cuts[:1])


def silent(design, sight):
    """The declared devices that cannot be read. One that is yet to be fitted is as its channel."""
    cuts = [d.channel for n, d in sight.devices.items() if role_of(n) is None and not d.is_plugged]
    new = {n.neuron_id for n in design.nodes.values() if cuts and n.channel > min(cuts)}
    return new | {
        neuron_id
        for neuron_id, device in sight.devices.items()
        if neuron_id in design.addresses
        and (is_off_the_wire(device, sight) or is_locked(design, device) or device.is_other_build)
    }


def successor(design, neuron_id):
    """The declared node that has replaced this device, if any."""
    node = design.nodes.get(role_of(neuron_id))
    return node if node and node.neuron_id != neuron_id else None


def takers(design, neuron_id, device):
    """The declared devices that are given an address which this undeclared one holds."""
    addresses = design.addresses
    if neuron_id in addresses:
        return []
    return [other for other, wanted in addresses.items() if wanted & device.addresses]


def squatters(design, sight):
    """Undeclared devices at a declared address, except a replaced one that can be retired."""
    found = []
    for neuron_id, device in sight.devices.items():
        heir = successor(design, neuron_id)
        wanting = takers(design, neuron_id, device)
        is_retirable = heir and heir.type == device.type and not is_locked(design, device)
        if wanting and not (is_retirable and wanting == [heir.neuron_id]):
            found.append(neuron_id)
    return found


def with_tags_in_the_way(design, sight):
    """Dropped devices whose tag sends to an address that a node is yet to take."""
    held = {(role_of(each), a) for each, device in sight.devices.items() for a in device.addresses}
    new = {
        a for each, own in design.addresses.items() for a in own if (role_of(each), a) not in held
    }
    return [
        neuron_id
        for neuron_id, device in sight.devices.items()
        if device.is_configured and 0 < (role_of(neuron_id) or 0) < FIRST_STRANGER
        if neuron_id not in design.addresses and not successor(design, neuron_id)
        for tag in device.tables.addresses[: design.hardware.message_tags]
        if tag.kind is AddressKind.NODE and (home := device.tables.domains[tag.domain])
        if (home.id.hex().upper(), tag.subnet, tag.node) in new
    ]


def keep_is_in_the_way(design, sight):
    """Only tables can change around a kept NV, and then not those at its other end."""
    if not any(node.keep for node in design.present):
        return False
    # A replaced device that is retired already still says what its kept NVs were bound as.
    if any(
        device.nv_types.get(nv) != SNVT_INDEXES[snvt]
        for neuron_id, device in sight.devices.items()
        if (node := successor(design, neuron_id))
        for nv, snvt in design.types_of(node).items()
        if nv in node.keep
    ):
        return True
    for edge in sight.matched:
        is_owned = [design.owns(end.device) and not design.keeps(end) for end in edge]
        if any(map(design.keeps, edge)) and any(is_owned):
            return True
    return any(
        device.is_configured and _is_to_be_rebuilt(design, neuron_id, device)
        for neuron_id, device in sight.devices.items()
    )


def _is_to_be_rebuilt(design, neuron_id, device):
    node = design.nodes.get(role_of(neuron_id))
    wanted = design.addresses.get(node.neuron_id if node else neuron_id, device.addresses)
    if wanted != device.addresses:
        return True
    if not node:
        return False
    keys = {device.keys[address.domain] for address in device.addresses}
    current = {key for name, key in design.keys.items() if "OLD" not in name}
    return (
        node.type != device.type
        or any(
            SNVT_INDEXES[t] != device.nv_types.get(nv) for nv, t in design.types_of(node).items()
        )
        or (node.is_classic and device.is_ecs_locked)
        or any(SNVT_INDEXES[t] != device.nv_type(nv) for nv, t in node.dynamic.items())
        or node.program != (device.program and device.program.revision)
        or bool(current and not keys <= current)
    )
