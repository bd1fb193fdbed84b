"""The device types and programs that the sites are built from. Tables are tiny, for quick reads."""

from typing import NamedTuple

from tests.lon.features import programmable
from tests.lon.features.images import intel, records_for

ADDRESS_ENTRIES, ALIASES, DYNAMIC_SLOTS = 5, 3, 3
_EXPANDED_TABLE = 16  # a chip with so many address entries has the commands for a 96-bit key

# All have two bytes, so that no length check in a device hides a misdelivery.
TEMPERATURE, LEVEL, DURATION = "SNVT_temp_p", "SNVT_lev_percent", "SNVT_time_sec"
SNVT_INDEXES = {TEMPERATURE: 105, LEVEL: 81}

_PLAIN_NVS = {"nviTemp": TEMPERATURE, "nviLevel": LEVEL, "nvoTemp": TEMPERATURE, "nvoLevel": LEVEL}


class DeviceType(NamedTuple):
    program_id: str
    nvs: dict[str, str]  # those that the sites bind
    properties: tuple[str, ...] = ()  # each is a number of seconds


class Hardware(NamedTuple):
    """How the devices of one history differ from the plainest."""

    host_stack: str = "stack-ex"
    host_addresses: int = ADDRESS_ENTRIES
    vav_stack: str | None = None
    message_tags: int = 0  # of the types that are described in place
    installs_itself: bool = False  # the types with an image do
    has_host_routers: bool = False
    type_flags: int | None = None  # of each SCPTnvType. None: only a plc has changeable NVs
    is_extended: bool = False  # it may have gateways, declared tags, long keys and a secret
    has_new_chips: bool = False  # they can take a 96-bit key, and no image
    comes_locked: bool = False  # a gateway does, by the extended command set (ECS)

    @classmethod
    def drawn(cls, luck):
        return cls(
            luck.choice(["stack-ex", "stack-dx"]),
            luck.choice([ADDRESS_ENTRIES] * 3 + [17]),
            luck.choice([None, None, "stack-dx", "bare-host"]),
            luck.choice([0, 1]),
            luck.random() < 0.3,
            luck.random() < 0.5,
        )


TYPES = {
    "chip": DeviceType("9FFFFF0000040401", _PLAIN_NVS, ("nciDelay",)),
    "chip-2": DeviceType("9FFFFF0000040402", _PLAIN_NVS, ("nciDelay",)),
    "host": DeviceType("9FFFFF0000040403", _PLAIN_NVS, ("nciDelay",)),
    "gateway": DeviceType("9FFFFF0000040405", _PLAIN_NVS, ("nciDelay",)),
    "vav": DeviceType(
        "9FFFFF0000040404",
        {"nviLevel": LEVEL, "nvoTemp": TEMPERATURE},
        ("SCPTmaxSendTime", "SCPTmaxRcvTime"),  # its value file begins with these
    ),
    "plc": DeviceType(programmable.PROGRAM_ID.replace(":", ""), {}),
}
# The NVs that SCPTnvType retypes, where the hardware has that.
CHANGEABLE = dict.fromkeys(("chip", "chip-2"), ("nviLevel", "nvoLevel"))
CHANGEABLE["vav"] = ("nviLevel", "nvoTemp")
TYPE_FLAGS = (0x00, 0x00, 0x02, 0x08, 0x20)  # none, offline, reset, device-specific
OTHER_APPLICATION = {"chip": "chip-2", "chip-2": "chip"}  # these two have an image
DESCRIBED_IN_PLACE = ("chip", "chip-2", "host", "gateway")  # these can have a message tag

# A plc's NVs are typed by its program, here by revision.
PROGRAMS = {
    "1.0": {"nviIn1": TEMPERATURE, "nvoOut1": LEVEL},
    "1.1": {"nviIn1": TEMPERATURE, "nvoOut1": LEVEL},
    "2.0": {"nviIn1": TEMPERATURE, "nvoOut1": TEMPERATURE},
    "3.0": {"nviIn1": LEVEL, "nvoOut1": LEVEL},
    "6.6": {"nviIn1": TEMPERATURE, "nvoOut1": TEMPERATURE},
}
FAILS_TO_LOAD, ITS_MENDED_REVISION = "6.6", "2.0"


def is_output(nv):
    return nv.startswith("nvo")


def changeable_nvs(name, hardware):
    return () if hardware.type_flags is None else CHANGEABLE.get(name, ())


def is_stack_ex(name, hardware):
    stacks = {"gateway": "stack-ex", "host": hardware.host_stack, "vav": hardware.vav_stack}
    return stacks.get(name) in ("stack-ex", "bare-host")


def takes_a_long_key(name, hardware):
    if name in OTHER_APPLICATION:
        return hardware.has_new_chips
    return name in ("host", "gateway") or (name == "vav" and hardware.vav_stack is not None)


def manifest_entry(name, hardware):
    if name in ("vav", "plc"):
        stack = hardware.vav_stack if name == "vav" else None
        variant = "" if name == "plc" or hardware.type_flags is None else hardware.type_flags
        return {"xif": f"{name}{variant}.xif"} | ({"simulate_as": stack} if stack else {})
    nvs = [
        {"name": nv, "direction": "output" if is_output(nv) else "input", "type": snvt}
        for nv, snvt in _PLAIN_NVS.items()
    ]
    settings = {"nciDelay": DURATION}
    if hardware.installs_itself and name in OTHER_APPLICATION:
        settings["nciNetConfig"] = "SNVT_config_src"
    nvs += [
        {"name": nv, "direction": "input", "type": snvt, "configuration": True}
        for nv, snvt in settings.items()
    ]
    for index, nv in enumerate(nvs[: len(_PLAIN_NVS)]):
        if nv["name"] in changeable_nvs(name, hardware):
            nv["documentation"] = "?"
            setting = {"name": f"nciType{index}", "direction": "input", "type": "SNVT_nv_type"}
            string = f"&2,{index},0{chr(0x80 | hardware.type_flags)},254"
            nvs.append(setting | {"configuration": True, "documentation": string})
    addresses = hardware.host_addresses if name == "host" else ADDRESS_ENTRIES
    tags = hardware.message_tags
    if hardware.has_new_chips and name in OTHER_APPLICATION:
        addresses = _EXPANDED_TABLE - tags
    sizes = {"address_entries": addresses + tags, "aliases": ALIASES, "message_tags": tags}
    gateway = "stack-ex-locked" if hardware.comes_locked else "stack-ex"
    kind = {
        "host": {"host_based": True, "simulate_as": hardware.host_stack},
        "gateway": {"host_based": True, "simulate_as": gateway, "dynamic_nvs": DYNAMIC_SLOTS},
    }.get(name, {} if hardware.has_new_chips else {"image": f"{name}.nxe"})
    return {"program_id": TYPES[name].program_id} | sizes | kind | {"nvs": nvs}


def files():
    """What the manifests refer to, by name."""
    texts = {"plc.xif": _shrunk(programmable.xif(slots=1)), "vav.xif": _shrunk(_vav_xif())}
    texts |= {f"vav{flags}.xif": _shrunk(_vav_xif(flags)) for flags in set(TYPE_FLAGS)}
    for name in OTHER_APPLICATION:
        texts[f"{name}.nxe"] = intel(records_for(bytes.fromhex(TYPES[name].program_id), bytes(8)))
    for revision in PROGRAMS:
        lines = ["error: 32"] * (revision == FAILS_TO_LOAD)
        texts[f"{revision}.prg"] = programmable.program(revision, *lines).decode()
    return texts


def _vav_xif(type_flags=None):
    """Its properties are reached by file transfer, and the second needs its block disabled."""
    nvs = [("nviRequest", 92, 3, "@0|1"), ("nvoStatus", 93, 6, "@0|2")]
    nvs += [("nviFileReq", 73, 12, "@0|5"), ("nvoFileStat", 74, 27, "@0|6")]
    mark = "" if type_flags is None else "?"
    nvs += [("nviLevel", 81, 2, f"@1#1{mark}"), ("nvoTemp", 105, 2, f"@1#2{mark}")]
    properties = [("1,1", 0x80, 49, 1, bytes(2)), ("1,1", 0x81, 48, 1, bytes(2))]
    properties += [("1,0", 0x84, 165, 1, b"\x01")]
    properties += [(f"2,{nv}", 0x80 | type_flags, 254, 1, bytes(19)) for nv in (4, 5) if mark]
    text = programmable.xif_text("&3.4@0Node,8010Vav", nvs, properties)
    return text.replace(programmable.PROGRAM_ID, bytes.fromhex(TYPES["vav"].program_id).hex(":"))


def _shrunk(xif):
    lines = xif.splitlines()
    capacities = lines[5].split()
    capacities[1], capacities[18] = str(ADDRESS_ENTRIES), str(ALIASES)
    lines[5] = " ".join(capacities)
    return "\n".join([*lines, ""])
