"""A site of made-up VAV controllers, whose nodes come from a schedule."""

import io
import re
import zipfile
from pathlib import Path

from lonform.api.site import check_site
from lonform.lon.device.properties import catalog_of
from lonform.lon.features.properties.checks import resolve_node
from lonform.lon.features.properties.settings import apply_all
from tests.lon.features.devices import DIRECT, as_xif, controller

MORE_NVS = (
    ("nciDelay", False, 87, 7, b"&1,3,0\x80,1"),  # an elapsed time
    ("nciFlow", False, 15, 2, b"&1,3,0\x80,51"),
    ("nviTemp", False, 105, 2, b""),
)
XIF = as_xif(controller(DIRECT, more=MORE_NVS))


def write(schedule="", *, defaults="{}", lon="", file="s.csv", xif=XIF, top=""):
    """The defaults are on line 8, and `lon` starts on line 10."""
    Path("vav.xif").write_text(xif)
    if schedule:
        data = schedule if isinstance(schedule, bytes) else schedule.encode()
        Path(file.partition("!")[0]).write_bytes(data)
    Path("site.yaml").write_text(
        "lonform: 1\nlon:\n  interface: {ip852: {members: ['127.0.0.1:1701']}}\n"
        "  domains: {main: {id: 2A}}\n  types:\n    vav:\n      xif: vav.xif\n"
        f"      properties: {defaults}\n  nodes_from: {file if schedule else '[]'}\n{lon}\n{top}",
        "utf-8",
    )


def rows(headings, *cells, separator=","):
    """A schedule of vav-1, vav-2 and so on, with these further columns."""
    lines = [["name", "type", "neuron_id", "address", "location", headings]]
    for n, text in enumerate(cells, 1):
        lines.append([f"vav-{n}", "vav", f"05:00:00:00:00:{n:02X}", f"1/{n}", "", text])
    return "".join(separator.join(line) + "\n" for line in lines)


def problems(*arguments, **more):
    write(*arguments, **more)
    return [str(problem) for problem in check_site("site.yaml")[1]]


def loaded(*arguments, **more):
    write(*arguments, **more)
    site, found = check_site("site.yaml")
    assert not found, "\n".join(map(str, found))
    return site.lon.site


def stored(site):
    """For each node, what its declared properties become on a device that holds only FF."""
    catalog, found = catalog_of(site.types["vav"].interface), {}
    before = {prop: b"\xff" * prop.size for prop in catalog.properties}
    for name, node in site.nodes.items():
        after = apply_all(resolve_node(site, node, catalog, True).settings, before)
        found[name] = {catalog.name_of(prop): data.hex() for prop, data in after.items()}
    return found


def workbook(sheets, arrange=lambda book: None):
    """A cell is its value, or its value and its format."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for row, line in enumerate(lines, 1):
            for column, value in enumerate(line, 1):
                cell = sheet.cell(row, column, value[0] if isinstance(value, tuple) else value)
                if isinstance(value, tuple):
                    cell.number_format = value[1]
    arrange(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def repacked(data, change):
    """`change` gets the name and the bytes of each part."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)), zipfile.ZIP_DEFLATED)
    return out.getvalue()


def replaced(data, pattern, text):
    return repacked(data, lambda _, part: re.sub(pattern, text, part))
