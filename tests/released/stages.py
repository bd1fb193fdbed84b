"""The sites of the stored files, at each stage. Saved plans hold their hashes: change nothing."""

import shutil
from pathlib import Path

HERE = Path(__file__).parent
KEY = "0123456789AB"
SITE_NAMES = {"office": "office", "programmable": "plant-room", "routed": "routed"}
_TEMPERATURE = '    temperature: {from: "vav.nvoTemp[0]", to: panel.nviTemp}\n'
_EDITS = {
    ("office", "after"): [
        ("lon.yaml", "ROOF", "ATTIC"),
        ("linet.yaml", "delay: 600", "delay: 300"),
        ("netlinx.yaml", "system: 3", "system: 4"),
    ],
    ("programmable", "after"): [("site.yaml", "1.4.27", "1.5.3")],
    ("routed", "after"): [
        ("site.yaml", "HALL", "STAIRS"),
        ("site.yaml", "5, SCPTlocation: Room 1", "9, SCPTlocation: Room 2"),
        ("site.yaml", "  bindings:\n", "  bindings:\n" + _TEMPERATURE),
    ],
    ("routed", "replaced"): [("site.yaml", "050000000012", "050000000099")],
}


def lay_out(site, stage, folder):
    """Writes the site's files into the folder. The stage `before` has them as they are kept."""
    shutil.copytree(HERE / "sites" / site, folder, dirs_exist_ok=True)
    for name, old, new in () if stage == "before" else _EDITS[site, stage]:
        path = folder / name
        path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def devices_file(site, folder):
    return folder / ".lonform" / SITE_NAMES[site] / "simulated" / "devices.json"
