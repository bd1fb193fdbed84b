"""What another package needs to add a system to lonform. See docs/extending.md.

The names here are public and stay compatible, like those of `lonform` itself.
"""

from lonform.api.registration import Adopter, Registration
from lonform.engine.plan import Action, Change, JsonObject, Plan, Remark, Step
from lonform.engine.selection import Selection
from lonform.engine.system import Aftermath, Context, Session, System
from lonform.engine.wiring import Difference, difference
from lonform.errors import (
    DeviceError,
    Diagnostic,
    Malformed,
    NotVerified,
    Refused,
    Unreachable,
)
from lonform.manifest.source import Source
from lonform.manifest.types import Boolean, Integer, Model, Name, Number, OneOrMany, Secret, Text
from lonform.report.diagrams import Box, Diagram, Link
from lonform.report.sections import Section, table_of
from lonform.serial_ports import SerialPort, open_port
from lonform.sim.simulation import Simulation

__all__ = [
    "Action",
    "Adopter",
    "Aftermath",
    "Boolean",
    "Box",
    "Change",
    "Context",
    "DeviceError",
    "Diagnostic",
    "Diagram",
    "Difference",
    "Integer",
    "JsonObject",
    "Link",
    "Malformed",
    "Model",
    "Name",
    "NotVerified",
    "Number",
    "OneOrMany",
    "Plan",
    "Refused",
    "Registration",
    "Remark",
    "Secret",
    "Section",
    "Selection",
    "SerialPort",
    "Session",
    "Simulation",
    "Source",
    "Step",
    "System",
    "Text",
    "Unreachable",
    "difference",
    "open_port",
    "table_of",
]
