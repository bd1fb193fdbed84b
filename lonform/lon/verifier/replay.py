"""What each step does to a site, as the devices would take it."""

from dataclasses import replace
from typing import assert_never

from lonform.lon import steps
from lonform.lon.declared.topology import RESOURCE_PREFIX
from lonform.lon.device.changeable import as_made, has_programs
from lonform.lon.device.dynamic_nvs import DynamicNv
from lonform.lon.device.nv_types import NvType, from_hex
from lonform.lon.state.image import Write, factory_tables, written
from lonform.lon.state.observed import KeyMatch
from lonform.lon.state.programs import Holding
from lonform.lon.state.routers import Forwarding, SideDomain, SideState
from lonform.lon.steps import LonStep, Operation
from lonform.lon.verifier.command_sets import after_unlock
from lonform.lon.verifier.site import Node, SiteState
from lonform.lon.verifier.slots import after_definition, after_removal
from lonform.lon.wire.router import Segment, decode_segment
from lonform.lon.wire.tables import DomainEntry, NodeState, Tables


def after_entries(node: Node, writes: list[steps.TableWrite]) -> Node:
    """The node with these address, NV and alias entries."""
    parts = {name: list(table) for name, table in node.image.tables._asdict().items()}
    for write in writes:
        parts[write.table][write.index] = write.entry
    return _with(node, tables=Tables(*map(tuple, parts.values())))


def after_step(state: SiteState, name: str, operation: Operation) -> Node:  # noqa: C901
    """The node of that name, once it has taken the operation."""
    node = state.nodes[name]
    image = node.image
    match operation:
        case steps.WriteNv() | steps.WriteAddress() | steps.WriteAlias():
            return _with(node, tables=written(image.tables, steps.as_write(operation)))
        case steps.WriteDomain(index, entry):
            return _after_domain(state, node, index, entry)
        case steps.GoOffline():
            return _with(node, online=False) if image.online else node
        case steps.GoOnline() | steps.Reset():
            is_online = image.state is NodeState.CONFIGURED
            return node if image.online == is_online else _with(node, online=is_online)
        case steps.SetState(new):
            return _with(node, state=new, online=False)
        case steps.WriteKey(index):
            keys = _keys_with(node, index, KeyMatch.CURRENT)
            return replace(node, keys=keys, known_keys=node.known_keys | {index})
        case steps.WriteAuthentication(on):
            return _with(node, authenticate=on)
        case steps.WriteLocation(location):
            return _with(node, location=location)
        case steps.WriteReceiveTimer(code):
            return _with(node, non_group_timer=code)
        case steps.WritePrioritySlot(slot):
            return _with(node, priority_slot=slot)
        case steps.Lock():
            return _with(node, ecs_locked=True)
        case steps.Unlock():
            return after_unlock(node)
        case steps.DefineNv(nvs):
            return after_definition(node, DynamicNv(nvs))
        case steps.RemoveNv(index):
            return after_removal(node, index)
        case steps.Download():
            return _after_download(state, name)
        case steps.ChangeProgram(target):
            holding = node.holdings.get(target.block, Holding()).after(target)
            return replace(node, holdings={**node.holdings, target.block: holding})
        case steps.WriteProperties():
            return _after_retyping(node, from_hex(operation.retypes)) if operation.retypes else node
        case (
            steps.RecalculateChecksum()
            | steps.Confirm()
            | steps.ConfirmTypes()
            | steps.EnableBlocks()
            | steps.WriteForwarding()
            | steps.WriteAlgorithm()
            | steps.ReloadForwarding()
            | steps.StartRouting()
        ):
            return node
        case _:
            assert_never(operation)


def take_router_step(state: SiteState, step: LonStep) -> None:
    sides = state.routers[step.device.removeprefix(RESOURCE_PREFIX)]
    assert step.channel is not None
    if isinstance(step.operation, steps.ReloadForwarding):  # it acts on both sides
        sides |= {c: side.model_copy(update={"active": side.stored}) for c, side in sides.items()}
    side = sides[step.channel]
    sides[step.channel] = side.model_copy(update=_side_update(side, step.operation))


def _side_update(side: SideState, operation: Operation) -> dict[str, object]:
    is_configured = side.state is NodeState.CONFIGURED
    match operation:
        case steps.SetState(state):
            return {"state": state, "online": state is NodeState.CONFIGURED}
        case steps.Reset():
            return {"active": side.stored, "bridging": False, "online": is_configured}
        case steps.StartRouting():
            return {"online": is_configured}
        case steps.WriteKey(index):
            outdated = tuple(other for other in side.outdated_keys if other != index)
            return {"outdated_keys": outdated, "has_previous_key": bool(outdated)}
        case steps.WriteAlgorithm(algorithm):
            return {"algorithm": algorithm}
        case steps.WriteDomain(index, entry):
            domains = list(side.domains)
            domains[index] = SideDomain.of(entry) if entry else None
            return {"domains": tuple(domains)}
        case steps.WriteForwarding(byte, bits) if side.stored:
            segment, tables = Segment.from_byte(byte), list(side.stored)
            if side.domains[segment.domain] is None:  # LON Stack EX loses it
                return {}
            kind = "groups" if segment.groups else "subnets"
            rest = {n for n in getattr(tables[segment.domain], kind) if n // 64 != segment.number}
            numbers = decode_segment(segment.number, bits) | rest
            tables[segment.domain] = Forwarding(**dict(tables[segment.domain]) | {kind: numbers})
            return {"stored": tuple(tables)}
    return {}


def _after_domain(state: SiteState, node: Node, index: int, entry: DomainEntry | None) -> Node:
    """An entry keeps its key through a move, also to another domain. Leaving erases it."""
    old = node.image.tables.domains[index]
    node = _with(node, tables=written(node.image.tables, Write("domains", index, entry)))
    if entry and old and entry.id == old.id:
        return node
    has_key = entry and any(d.id == entry.id and d.model.key for d in state.site.domains.values())
    keys = _keys_with(node, index, KeyMatch.OTHER if has_key else KeyMatch.UNDECLARED)
    return replace(node, keys=keys, known_keys=node.known_keys - ({index} if not entry else set()))


def _after_download(state: SiteState, name: str) -> Node:
    node, interface = state.nodes[name], state.site.nodes[name].interface
    assert interface is not None, "only a type has an image"
    blank = _with(
        node, tables=factory_tables(interface), state=NodeState.UNCONFIGURED, online=False
    )
    types = {} if has_programs(interface) else as_made(interface)
    return Node(
        node.neuron_id,
        node.presence,
        interface,
        blank.image,
        node.channel,
        is_reloaded=True,
        nv_types=types,
    )


def _after_retyping(node: Node, types: dict[int, NvType]) -> Node:
    def retyped(holding: Holding) -> Holding:
        nvs = {i: s._replace(type=types.get(i, s.type)) for i, s in holding.nvs.items()}
        return holding.model_copy(update={"nvs": nvs})

    holdings = {block: retyped(holding) for block, holding in node.holdings.items()}
    others = {i: t for i, t in types.items() if not any(i in h.nvs for h in holdings.values())}
    return replace(node, holdings=holdings, nv_types={**node.nv_types, **others})


def _keys_with(node: Node, index: int, key: KeyMatch) -> tuple[KeyMatch, ...]:
    keys = [*node.keys, *[KeyMatch.UNDECLARED] * len(node.image.tables.domains)]
    keys[index] = key
    return tuple(keys[: len(node.image.tables.domains)])


def _with(node: Node, **settings: object) -> Node:
    return replace(node, image=node.image._replace(**settings))  # type: ignore[arg-type]
