"""Typed steps to and from `engine.Step`, whose action and data are a released format."""

from functools import lru_cache
from typing import assert_never

from lonform.engine.plan import JsonObject, Step
from lonform.errors import LonformError
from lonform.lon.state.dynamic_nvs import dump_nvs, load_nvs
from lonform.lon.state.programs import Target
from lonform.lon.state.routers import Forwarding, SideDomain
from lonform.lon.steps import (
    ChangeProgram,
    Confirm,
    ConfirmTypes,
    DefineNv,
    Download,
    EnableBlocks,
    GoOffline,
    GoOnline,
    Lock,
    LonStep,
    Operation,
    RecalculateChecksum,
    ReloadForwarding,
    RemoveNv,
    Reset,
    SetState,
    StartRouting,
    Unlock,
    WriteAddress,
    WriteAlgorithm,
    WriteAlias,
    WriteAuthentication,
    WriteDomain,
    WriteForwarding,
    WriteKey,
    WriteLocation,
    WriteNv,
    WritePrioritySlot,
    WriteProperties,
    WriteReceiveTimer,
)
from lonform.lon.wire import ecs_entries, tables
from lonform.lon.wire.router import Algorithm
from lonform.lon.wire.tables import NodeState, NvEntry


def to_step(step: LonStep) -> Step:
    action, data = _stored(step.operation, is_router=step.channel is not None)
    addressee = _addressee(step.neuron_id, step.channel)
    return Step(
        step.id,
        step.device,
        action,
        step.summary,
        addressee | data,
        step.needs,
        step.visit,
        step.changes or (step.device,),
    )


def from_step(step: Step) -> LonStep:
    data = step.data
    return LonStep(
        _parsed(step.action, data),
        step.summary,
        step.changes,
        step.device,
        bytes.fromhex(data["neuron_id"]),
        data.get("channel"),
        step.id,
        step.visit,
        step.needs,
    )


_encode_address = lru_cache(maxsize=4096)(ecs_entries.dump_address)  # many nodes send to one


@lru_cache(maxsize=64)
def _addressee(neuron_id: bytes, channel: str | None) -> JsonObject:
    side = {} if channel is None else {"channel": channel}
    return side | {"neuron_id": neuron_id.hex().upper()}


def _stored(operation: Operation, *, is_router: bool) -> tuple[str, JsonObject]:  # noqa: C901
    data: JsonObject
    match operation:
        case WriteNv():  # most steps are these two, and a pattern with fields is slow
            data = {"index": operation.index, "entry": ecs_entries.dump_nv(operation.entry).hex()}
            is_wide = operation.wide_address_index
            return "write_nv", data | _wide(operation.entry) if is_wide else data
        case WriteAddress():
            data = {"index": operation.index, "entry": _encode_address(operation.entry).hex()}
            return "write_address", data
        case WriteAlias(index, alias, nv_count, is_wide):
            entry = ecs_entries.dump_alias(alias).hex() if alias else None
            data = {"index": index, "entry": entry, "nv_count": nv_count}
            return "write_alias", data | _wide(alias.nv if alias else None) if is_wide else data
        case WriteDomain(index, domain) if is_router:
            side = SideDomain.of(domain).model_dump() if domain else None
            return "write_domain", {"index": index, "domain": side}
        case WriteDomain(index, domain, flags):
            entry = tables.encode_domain(domain, flags=flags).hex() if domain else None
            return "write_domain", {"index": index, "entry": entry}
        case GoOffline(stays):
            return "stay_offline" if stays else "offline", {}
        case GoOnline():
            return "online", {}
        case RecalculateChecksum():
            return "checksum", {}
        case Reset():
            return "reset", {}
        case SetState(state):
            return "set_state", {"state": state.name.lower()}
        case Confirm(state, online):
            return "confirm", {"state": state.name.lower(), "online": online}
        case WriteKey(index, domain_id):
            return "write_key", {"index": index, "domain": domain_id.hex().upper()}
        case WriteAuthentication(on):
            return "write_authentication", {"on": on}
        case WriteLocation(location):
            return "write_location", {"location": location.hex()}
        case WriteReceiveTimer(code):
            return "write_timer", {"code": code}
        case WritePrioritySlot(slot):
            return "write_priority", {"slot": slot}
        case Lock():
            return "lock", {}
        case Unlock():
            return "unlock", {}
        case Download():
            return "download", {}
        case DefineNv(nvs):
            return "define_nv", {"nvs": dump_nvs(nvs)}
        case RemoveNv(index, name):
            return "remove_nv", {"index": index, "name": name}
        case WriteProperties(values, reset_follows, retypes, inherits):
            types = {
                key: {str(index): data for index, data in by_nv.items()}
                for key, by_nv in (("retypes", retypes), ("inherits", inherits))
                if by_nv
            }
            return "write_properties", {"values": values, "reset_follows": reset_follows} | types
        case ConfirmTypes(taken):
            return "confirm_types", {"types": {str(index): each for index, each in taken.items()}}
        case EnableBlocks(blocks):
            return "write_properties", {"values": {}, "enable": blocks}
        case ChangeProgram(target, displaces, program, sha256):
            source = {"program": program, "sha256": sha256} if program else {}
            return "program", source | {"target": target.dump(), "displaces": displaces}
        case WriteForwarding(segment, bits):
            return "write_forwarding", {"segment": segment, "bits": bits.hex()}
        case WriteAlgorithm(algorithm):
            return "write_algorithm", {"algorithm": algorithm.name.lower()}
        case ReloadForwarding(expected):
            return "reload", _dumped(expected)
        case StartRouting(algorithm, expected):
            return "online", {"algorithm": algorithm.name.lower()} | _dumped(expected)
        case _:
            assert_never(operation)


def _parsed(action: str, data: JsonObject) -> Operation:  # noqa: C901
    entry = bytes.fromhex(data.get("entry") or "")
    match action:
        case "write_nv":
            nv = _widened(ecs_entries.load_nv(entry), data)
            return WriteNv(data["index"], nv, "extended" in data)
        case "write_address":
            return WriteAddress(data["index"], ecs_entries.load_address(entry))
        case "write_alias":
            alias = ecs_entries.load_alias(entry) if entry else None
            alias = alias and alias._replace(nv=_widened(alias.nv, data))
            return WriteAlias(data["index"], alias, data["nv_count"], "extended" in data)
        case "write_domain" if data.get("domain"):
            return WriteDomain(data["index"], SideDomain.model_validate(data["domain"]).entry)
        case "write_domain" if entry:
            return WriteDomain(
                data["index"], tables.decode_domain(entry), tables.domain_flags(entry)
            )
        case "write_domain":
            return WriteDomain(data["index"], None)
        case "offline" | "stay_offline":
            return GoOffline(stays=action == "stay_offline")
        case "online" if "algorithm" in data:
            return StartRouting(Algorithm[data["algorithm"].upper()], _loaded(data))
        case "online":
            return GoOnline()
        case "checksum":
            return RecalculateChecksum()
        case "reset":
            return Reset()
        case "set_state":
            return SetState(NodeState[data["state"].upper()])
        case "confirm":
            return Confirm(NodeState[data["state"].upper()], data["online"])
        case "write_key":
            return WriteKey(data["index"], bytes.fromhex(data["domain"]))
        case "write_authentication":
            return WriteAuthentication(data["on"])
        case "write_location":
            return WriteLocation(bytes.fromhex(data["location"]))
        case "write_timer":
            return WriteReceiveTimer(data["code"])
        case "write_priority":
            return WritePrioritySlot(data["slot"])
        case "lock":
            return Lock()
        case "unlock":
            return Unlock()
        case "download":
            return Download()
        case "define_nv":
            return DefineNv(load_nvs(data["nvs"]))
        case "remove_nv":
            return RemoveNv(data["index"], data["name"])
        case "write_properties" if "enable" in data:
            return EnableBlocks(data["enable"])
        case "write_properties":
            retypes, inherits = (
                {int(index): held for index, held in data.get(key, {}).items()}
                for key in ("retypes", "inherits")
            )
            return WriteProperties(data["values"], data["reset_follows"], retypes, inherits)
        case "confirm_types":
            return ConfirmTypes({int(index): each for index, each in data["types"].items()})
        case "program":
            source = data.get("program"), data.get("sha256", "")
            return ChangeProgram(Target.load(data["target"]), data["displaces"], *source)
        case "write_forwarding":
            return WriteForwarding(data["segment"], bytes.fromhex(data["bits"]))
        case "write_algorithm":
            return WriteAlgorithm(Algorithm[data["algorithm"].upper()])
        case "reload":
            return ReloadForwarding(_loaded(data))
    raise LonformError(f"this version does not know the step '{action}'", "Plan again.")


def _wide(entry: NvEntry | None) -> JsonObject:
    """A classic entry has no room for an address index above 14, so that stands beside it."""
    return {"extended": True, "address": entry.address if entry else None}


def _widened(entry: NvEntry, data: JsonObject) -> NvEntry:
    return entry._replace(address=data["address"]) if "extended" in data else entry


def _dumped(expected: dict[int, Forwarding]) -> JsonObject:
    return {"tables": {str(index): table.model_dump() for index, table in expected.items()}}


def _loaded(data: JsonObject) -> dict[int, Forwarding]:
    return {int(i): Forwarding.model_validate(table) for i, table in data["tables"].items()}
