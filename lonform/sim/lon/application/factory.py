"""Gives a simulated node the application that its interface describes."""

from lonform.lon.device.interface import Interface
from lonform.sim.lon.application.files import FileSystem
from lonform.sim.lon.application.files_transfer import FileTransfer
from lonform.sim.lon.application.node_object import NodeObject
from lonform.sim.lon.application.parts import Composite, Parts
from lonform.sim.lon.application.properties import Settings


def build_application(interface: Interface) -> Composite:
    files, node_object = FileSystem(interface), NodeObject(interface)
    settings = Settings(interface, files, node_object)
    parts = Parts(files, FileTransfer(interface, files), node_object, settings)
    return Composite(parts, None)
