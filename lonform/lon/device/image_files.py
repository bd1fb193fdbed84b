"""Opens an application image, and names the formats that cannot be loaded."""

from pathlib import Path

from lonform import files
from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.lon.device import apb
from lonform.lon.device.application_image import ApplicationImage
from lonform.lon.device.nxe import NAME_A_LOADABLE_FILE, parse_nxe

_LARGEST_FILE = 2 * files.MEGABYTE  # 64 KB, one byte to a record, is under half of that
# Most are Intel HEX like an .nxe, and would write to the wrong places.
_UNLOADABLE = {
    ".ndl": "an image for the NodeLoad utility",
    ".nei": "an EEPROM or flash image for a device programmer",
    ".nfi": "a 3120 or 3170 image for a device programmer",
    ".nme": "a serial EEPROM image for a device programmer",
    ".nmf": "a serial flash image for a device programmer",
    ".nri": "a ROM image for a device programmer",
    ".nx": "a system image, which is the chip's firmware",
    ".nxb": "a system image, which is the chip's firmware",
    ".zip": "an archive",
}


def read_image(path: Path) -> ApplicationImage:
    """An .apb or .nxe file. Raises InvalidInput."""
    suffix = path.suffix.lower()
    if what := _UNLOADABLE.get(suffix):
        message = f"the {suffix} format cannot be loaded: it is {what}"
        raise InvalidInput(Diagnostic(message, Position(str(path)), NAME_A_LOADABLE_FILE))
    data = files.read_bytes(path, limit=_LARGEST_FILE)
    if suffix == ".apb" or data.startswith(apb.MAGIC):
        return apb.parse_apb(data, str(path))
    return parse_nxe(files.read_text(path, limit=_LARGEST_FILE), str(path))
