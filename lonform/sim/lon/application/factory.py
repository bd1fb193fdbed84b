"""Gives a simulated node the application that its interface describes."""

from dataclasses import replace

from lonform.engine.plan import JsonObject
from lonform.lon.device.interface import FileType, Interface, InterfaceFile
from lonform.sim.lon.application.changeable import ChangeableVariables
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.files_transfer import FileTransfer
from lonform.sim.lon.application.node_object import NodeObject
from lonform.sim.lon.application.parts import Composite, Parts
from lonform.sim.lon.application.programs import build_programs
from lonform.sim.lon.application.properties import Settings
from lonform.sim.lon.application.property_layout import lay_out
from lonform.sim.lon.application.property_record import recorded_properties
from lonform.sim.lon.application.self_installation import SelfInstallation


def build_application(interface: Interface) -> Composite:
    files, node_object = FileSystem(interface), NodeObject(interface)
    settings = Settings(interface, files, node_object)
    parts = Parts(
        files,
        FileTransfer(interface, files),
        node_object,
        settings,
        ChangeableVariables(settings),
        SelfInstallation(settings.layout),
    )
    return Composite(parts, build_programs(parts))


def with_files(interface: Interface, declared: Interface | None, observed: JsonObject) -> Interface:
    """An observed interface with its type's files, or with blank ones for the template read."""
    if declared and declared.program_id == interface.program_id and declared.files:
        return replace(interface, files=declared.files)
    layout = recorded_properties(observed).layout
    if interface.files or not layout or not layout.template:
        return interface
    try:
        text = layout.template.encode("latin-1")
        _, sizes = lay_out(text, layout.value_files)
    except ValueError:
        return interface
    index = next(index for index in range(len(sizes) + 1) if index not in sizes)
    template = InterfaceFile(index, FileType.TEMPLATE, text)
    values = [InterfaceFile(index, FileType.VALUE, bytes(size)) for index, size in sizes.items()]
    return replace(interface, files=(template, *values))
