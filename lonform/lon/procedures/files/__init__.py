"""A device's files, by direct memory access or by the LonWorks file transfer protocol."""

from lonform.lon.device.interface import FileType, Interface
from lonform.lon.procedures.device import Device
from lonform.lon.procedures.files.base import FileEntry, Files
from lonform.lon.procedures.files.direct import DirectFiles, directory_nv
from lonform.lon.procedures.files.transfer import TransferredFiles, transfer_nvs

__all__ = ["FileEntry", "FileType", "Files", "has_files", "needs_transfer", "open_files"]


def has_files(interface: Interface) -> bool:
    return directory_nv(interface) is not None or transfer_nvs(interface) is not None


def needs_transfer(interface: Interface) -> bool:
    """Whether its files can be reached only through its running application."""
    return directory_nv(interface) is None and transfer_nvs(interface) is not None


def open_files(device: Device, interface: Interface, prefer_transfer: bool = False) -> Files | None:
    directory, nvs = directory_nv(interface), transfer_nvs(interface)
    if nvs and (prefer_transfer or directory is None):
        return TransferredFiles(device, nvs)
    return None if directory is None else DirectFiles(device, directory)
