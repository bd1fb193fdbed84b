"""Made-up LonMark devices, one for each route to their files."""

from lonform.lon.device.interface import Interface, InterfaceFile, NetworkVariable
from lonform.sim.lon.application.factory import build_application

DIRECT, TRANSFER, SEQUENTIAL = "direct", "transfer", "sequential"
ROUTES = (DIRECT, TRANSFER, SEQUENTIAL)

TEMPLATE = (
    b"1.1;"
    b"0,,0\x80,17,31;"  # SCPTlocation
    b"1,0,0\x84,165,1;"  # SCPTdevMajVer, constant
    b"1,1~2,0\x80,49,2,2;"  # SCPTmaxSendTime, one for each sensor
    b"2,2,0\x80,27,2;"  # SCPTsndDelta, of nvoTemp[0]'s type
    b"1,3,0\x81,60,12;"  # SCPTsetPnts, disable
    b"1,3,0\x88,48,2;"  # SCPTmaxRcvTime, reset
    b"1,3,3\x82,4,3;"  # the maker's own, offline
    b"1,1,0\xa0,26,2;"  # SCPToffset, device-specific
    b"1,3,0\x80,54,2,3;"  # SCPTminFlow, an array
)
VALUES_SIZE = 31 + 4 + 2 + 12 + 2 + 3 + 2 + 6
_FILE_NVS = {
    DIRECT: [("nvoFileDirectory", True, 114, 2, b"@0|8")],
    SEQUENTIAL: [("nviFileReq", False, 73, 12, b"@0|5"), ("nvoFileStat", True, 74, 27, b"@0|6")],
}
_FILE_NVS[TRANSFER] = [*_FILE_NVS[SEQUENTIAL], ("nviFilePos", False, 90, 6, b"@0|7")]
SWITCH = ("nciNetConfig", False, 69, 1, b"&1,0,0\x80,25")


def controller(route, template=TEMPLATE, more=()):
    rows = [
        ("nviRequest", False, 92, 3, b"@0|1"),
        ("nvoStatus", True, 93, 6, b"@0|2"),
        ("nvoTemp[0]", True, 105, 2, b"@1-2|1"),
        ("nvoTemp[1]", True, 105, 2, b"@1-2|1"),
        ("nciMinSendTime", False, 107, 2, b"&1,3,0\x80,52"),
        ("nciMode", False, 108, 1, b"&1,3,0\x88,74"),
        *_FILE_NVS[route],
        *more,
    ]
    nvs = tuple(
        NetworkVariable(
            index, name, output, snvt, length, configuration=text[:1] == b"&", documentation=text
        )
        for index, (name, output, snvt, length, text) in enumerate(rows)
    )
    return Interface(
        bytes.fromhex("9fffff50000a04") + bytes([ROUTES.index(route)]),
        nvs,
        documentation=b"&3.4@0Node,1040[2Sensor,8010Vav;made up",
        files=(
            InterfaceFile(0, 2, template),
            InterfaceFile(1, 1, bytes(VALUES_SIZE)),
            InterfaceFile(2, 1, b"\x04"),
        ),
    )


def install(rig, interface, **options):
    rig.sim.build_application = build_application
    return rig.add(interface, commissioned=True, **options)


def as_xif(interface):
    def quoted(data):
        text = "".join(chr(byte) if byte < 0x80 else f"\\x{byte:02X}" for byte in data)
        return f'"{text}' if text else "*"

    lines = ["File: made-up.xif, XIF Version 4.400", "Made up", "for a test", ""]
    lines += [interface.program_id.hex(":"), f"2 15 1 {len(interface.nvs)} 0", "0 5 13"]
    lines += ["*", quoted(interface.documentation), ""]
    for nv in interface.nvs:
        flags = f"0 1 63 {nv.output:d} 0 1 0 1 0 1 0 0 {nv.configuration:d}"
        lines += [f"VAR {nv.name} {nv.index} 0 0 0", flags, quoted(nv.documentation)]
        lines += [f"{nv.snvt_index} * 1", f"4 0 {nv.length} 0 0"]
    for file in interface.files:
        data = quoted(file.data) if file.type == 2 else "0x" + file.data.hex(" ")
        lines += ["", f"FILE file{file.index} {file.index} {file.type}", data]
    return "\n".join(lines) + "\n"
