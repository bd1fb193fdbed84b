"""A made-up drive with no Program block, whose analogue NVs take their types from SCPTnvType."""

import re

from tests.lon.features import programmable

PROGRAM_ID = "9F:FF:FF:3C:0A:84:04:09"
CHANGEABLE = ("nviAnalog", "nvoAnalog")
AS_MADE = bytes(9) + bytes.fromhex("00510002000000000000")  # SNVT_lev_percent, category INITIAL
ROUTES = ("memory", "transfer", "nv")


def xif(
    route="memory", flags=0, longest=4, installs_itself=False, default_in_nv=False, is_shared=False
):
    """`route` is how its SCPTnvTypes are reached, and `flags` are theirs."""
    nvs = [(name, 81, 2, f"@1#{number}?") for number, name in enumerate(CHANGEABLE, 1)]
    nvs += [("nviRequest", 92, 3, "@0|1"), ("nvoStatus", 93, 6, "@0|2")]
    if route == "transfer":
        nvs += [("nviFileReq", 73, 12, "@0|5"), ("nvoFileStat", 74, 27, "@0|6")]
    else:
        nvs += [("nvoFileDirectory", 114, 2, "@0|8")]
    nvs += [("nciNetConfig", 69, 1, "&0,,0\\x80,25")] * installs_itself
    properties = [("2,0-1", 0x84, 255, 1, bytes([longest]))]
    if default_in_nv:
        nvs += [("nciDefault", 81, 2, "&2,1,0\\x80,7")]
    else:
        properties += [("2,1", 0x80, 7, 1, bytes(2))]
    for index in ["0-1"] if is_shared else range(len(CHANGEABLE)):
        if route == "nv":
            nvs += [(f"nciType{index}", 166, 19, f"&2,{index},0\\x{0x80 | flags:02x},254")]
        else:
            properties += [(f"2,{index}", 0x80 | flags, 254, 1, AS_MADE)]
    text = programmable.xif_text("&3.4@0Node,20001Drive", nvs, properties)
    text = re.sub(r"(VAR nci.*\n.*) 0\n", r"\1 1\n", text)  # configuration NVs
    return text.replace(programmable.PROGRAM_ID, PROGRAM_ID)
