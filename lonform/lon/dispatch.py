"""Carries out one step on one device. Each procedure reads back what it wrote."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import assert_never

from lonform.engine.plan import JsonObject
from lonform.engine.system import Context
from lonform.errors import Refused
from lonform.lon import procedures, steps
from lonform.lon.declared.site import DeclaredNode, stated_store_seconds
from lonform.lon.device.dynamic_nvs import DynamicNv
from lonform.lon.device.interface import Interface
from lonform.lon.features.registry import Features
from lonform.lon.procedures import dynamic_nvs, ecs_lock, node_object, routers
from lonform.lon.procedures.device import Device
from lonform.lon.wire.ecs_entries import REACH_WITHOUT_ECS
from lonform.lon.wire.expanded import QueryExpandedAlias, QueryExpandedNv
from lonform.lon.wire.management import QueryAddress, QueryNvConfig
from lonform.lon.wire.request import Query

_BESIDE_THE_TABLES = (
    steps.GoOffline,
    steps.GoOnline,
    steps.RecalculateChecksum,
    steps.Reset,
    steps.Confirm,
    steps.WriteKey,
    steps.WriteAuthentication,
    steps.WriteLocation,
    steps.WriteReceiveTimer,
    steps.WritePrioritySlot,
    steps.EnableBlocks,
)


@dataclass(frozen=True)
class Addressee:
    """A node or a router side. The rest is known only of a node."""

    device: Device
    node: DeclaredNode | None = None  # the one that it is, or that it stands in for
    found: Interface | None = None  # as it was read, if it runs the application that it will have
    back_up: Callable[[JsonObject], None] = lambda _application: None
    application: JsonObject | None = None  # as it was read, unless it is replaced

    @property
    def declared(self) -> DeclaredNode:
        if self.node is None:
            raise Refused("the manifest does not declare it", "Plan again.")
        return self.node

    def interface(self, *, prefer_found: bool = False) -> Interface:
        typed = self.declared.interface
        interface = (self.found or typed) if prefer_found else (typed or self.found)
        if interface is None:
            raise Refused("its interface has not been read", "Plan again.")
        return interface


async def carry_out(
    operation: steps.Operation, to: Addressee, features: Features, context: Context
) -> str | None:
    """May return a note for the operator."""
    device = to.device
    if to.node:
        device.store_seconds = stated_store_seconds(features.site, to.node)
    device.facts.answers.forget(_outdated_by(operation))
    run = partial(_run, operation, to, features, context)
    is_by_command_set = isinstance(operation, steps.TableWrite | steps.WriteKey)
    note = await (ecs_lock.write_either_way(device, run) if is_by_command_set else run())
    if isinstance(operation, steps.ApplicationChange):  # its messages pass for no writes
        device.changed_at = asyncio.get_running_loop().time()
    if isinstance(operation, steps.StartRouting | steps.ReloadForwarding):  # a router's last steps
        await procedures.wait_until_stored(device)
    return note


def _outdated_by(operation: steps.Operation) -> list[Query] | None:
    """The table queries whose answers it changes. None unless it is known to change no others."""
    match operation:
        case steps.WriteAddress(index):
            return [QueryAddress(index)] if index < REACH_WITHOUT_ECS else []
        case steps.WriteNv(index):
            return [QueryNvConfig(index), QueryExpandedNv(index)]
        case steps.WriteAlias(index, _, nv_count):
            return [QueryNvConfig(nv_count + index), QueryExpandedAlias(index)]
        case steps.WriteDomain(_, entry) if entry:  # some stacks clear more when they leave one
            return []
        case steps.SetState(state) if state.is_configured:
            return []
        case steps.WriteProperties(retypes=retypes) if not retypes:
            return []
    return [] if isinstance(operation, _BESIDE_THE_TABLES) else None


async def _run(  # noqa: C901
    operation: steps.Operation, to: Addressee, features: Features, context: Context
) -> str | None:
    device = to.device
    match operation:
        case steps.GoOffline():
            await ecs_lock.confirm_lock(device)
            await procedures.set_offline(device)
        case steps.GoOnline():
            await procedures.set_online(device)
        case steps.RecalculateChecksum():
            await procedures.recalculate_checksum(device)
        case steps.Reset():
            await procedures.reset(device)
        case steps.SetState(state):
            await procedures.set_state(device, state)
        case steps.Confirm(state, online):
            await procedures.confirm(device, state, online=online)
        case steps.WriteDomain(index, entry, flags) if entry:
            await procedures.update_domain(device, index, entry, flags=flags)
        case steps.WriteDomain(index):
            await procedures.leave_domain(device, index)
        case steps.WriteAddress(index, address):
            await procedures.tables_of(device).update_address(index, address)
        case steps.WriteNv(index, nv, is_wide):
            await procedures.tables_of(device, is_wide=is_wide).update_nv(index, nv)
        case steps.WriteAlias(index, alias, nv_count, is_wide):
            await procedures.tables_of(device, nv_count, is_wide=is_wide).update_alias(index, alias)
        case steps.WriteKey(index, domain_id):
            await procedures.update_key(device, index, device.domain_keys[domain_id])
        case steps.WriteAuthentication(on):
            await procedures.set_authentication(device, on)
        case steps.WriteLocation(location):
            await procedures.set_location(device, location)
        case steps.WriteReceiveTimer(code):
            await procedures.set_non_group_timer(device, code)
        case steps.WritePrioritySlot(slot):
            await procedures.set_priority_slot(device, slot)
        case steps.Lock():
            await ecs_lock.lock(device)
        case steps.Unlock():
            await ecs_lock.unlock(device)
        case steps.DefineNv(nvs):
            await dynamic_nvs.define(device, DynamicNv(nvs))
        case steps.RemoveNv(index, name):
            await dynamic_nvs.remove(device, index, name)
        case steps.Download():
            await features.downloads.load(device, to.declared, context)
        case steps.WriteProperties():
            return await features.properties.write(
                device, to.interface(), operation, to.back_up, to.found, to.application
            )
        case steps.ConfirmTypes(types):
            await features.properties.confirm_types(device, to.interface(), types)
        case steps.EnableBlocks(blocks):
            for block in blocks:
                await node_object.enable_if_disabled(device, to.interface(), block)
        case steps.ChangeProgram():
            interface = to.interface(prefer_found=True)
            return await features.programs.change(
                device, to.declared.name, interface, operation, context
            )
        case steps.WriteForwarding(segment, bits):
            await routers.write_segment(device, segment, bits)
        case steps.WriteAlgorithm(algorithm):
            await routers.set_algorithm(device, algorithm)
        case steps.ReloadForwarding(expected):
            await routers.reload_tables(device, expected)
        case steps.StartRouting(algorithm, expected):
            await routers.start_routing(device, algorithm, expected)
        case _:
            assert_never(operation)
    return None
