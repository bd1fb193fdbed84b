"""Routers and channels under the names that another tool gave them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.lon.declared.channel_model import ChannelType
from lonform.lon.declared.site import Site
from lonform.lon.importing.naming import GivenNames, Names, typed_slug
from lonform.lon.importing.routers import GUESSED_TYPES, AdoptedRouters
from lonform.lon.procedures.discovery import Found
from lonform.lon.state.routers import RouterState

_ONLY_CHANNEL = ""


def with_given_names(
    routers: AdoptedRouters, given: GivenNames, found: Sequence[Found], seed: Site
) -> AdoptedRouters:
    """The seed's name for its own channel stays. Who is on which channel does not change."""
    typed = _typed_channels(routers, given, found)
    if not typed:
        return routers
    if not routers.states:
        return _with_one_channel(routers, given, typed[_ONLY_CHANNEL], seed)
    names, interface = Names(), seed.section.interface
    own = {names.take(interface.channel)} if interface and interface.channel else set()
    channels = {
        old: old if old in own else names.take(typed_slug(typed.get(old, "")), old)
        for old in routers.section["channels"]
    }
    kinds = {old: given.channel_types.get(typed.get(old, "")) for old in channels}
    if interface and interface.ip852:
        kinds[routers.interface_channel] = ChannelType.IP_852
    types = {
        channels[old]: {"type": str(kinds[old])} if kinds[old] else entry
        for old, entry in routers.section["channels"].items()
    }
    entries: JsonObject = {}
    states, names = {}, Names()
    for old, entry in routers.section["routers"].items():
        sides = [side | {"channel": channels[side["channel"]]} for side in entry["sides"]]
        chosen = (given.of(bytes.fromhex(side["neuron_id"])).name for side in sides)
        name = names.take(next(filter(None, chosen), f"to-{sides[1]['channel']}"))
        entries[name] = entry | {"sides": sides}
        sides_by_channel = routers.states[old].sides.items()
        states[name] = RouterState(sides={channels[c]: side for c, side in sides_by_channel})
    is_guessed = not all(kinds.values())
    return replace(
        routers,
        section={"channels": types, "routers": entries},
        interface_channel=channels[routers.interface_channel],
        remarks=[each for each in routers.remarks if is_guessed or each != GUESSED_TYPES],
        states=states,
        by_subnet={subnet: channels[old] for subnet, old in routers.by_subnet.items()},
        given_channels={channels[old]: text for old, text in typed.items()},
    )


def _with_one_channel(
    routers: AdoptedRouters, given: GivenNames, typed: str, seed: Site
) -> AdoptedRouters:
    named = replace(routers, given_channels={_ONLY_CHANNEL: typed})
    if len(seed.section.channels) != 1 and (name := typed_slug(typed)):
        kind = given.channel_types.get(typed)
        named.section = {"channels": {name: {"type": str(kind)} if kind else {}}}
    return named


def _typed_channels(
    routers: AdoptedRouters, given: GivenNames, found: Sequence[Found]
) -> dict[str, str]:
    """A channel is called what most of its router sides say, or else most of its nodes."""
    of_sides = [
        (channel, given.of(bytes.fromhex(side.neuron_id)).channel)
        for router in routers.states.values()
        for channel, side in router.sides.items()
    ]
    of_nodes = [
        (routers.channel_of(each.address.subnet, each.domain_id), given.of(each.neuron_id).channel)
        for each in sorted(found, key=lambda each: each.neuron_id)
        if each.address and each.neuron_id not in routers.neuron_ids
    ]
    typed: dict[str, str] = {}
    for (channel, text), _ in Counter(of_sides).most_common() + Counter(of_nodes).most_common():
        if text:
            typed.setdefault(channel or _ONLY_CHANNEL, text)
    return typed
