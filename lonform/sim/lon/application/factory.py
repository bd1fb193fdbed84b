"""Gives a simulated node the application that its interface describes."""

from lonform.lon.device.interface import Interface
from lonform.sim.lon.plugin import Application


def build_application(interface: Interface) -> Application:
    return Application()
