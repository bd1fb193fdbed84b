"""What was read from the controllers: the `linet` section of a snapshot."""

from functools import cached_property

from pydantic import BaseModel, ValidationError

from lonform.engine.plan import JsonObject
from lonform.errors import InvalidInput, Malformed
from lonform.linet.netfile import NetFile, parse_net_file


class Reading(BaseModel):
    net_file: list[str] | None = None  # the lines of the dump, as they came
    serial_error: str | None = None
    udp_types: dict[int, int] | None = None  # type codes by group, without the unused groups
    udp_error: str | None = None
    values: dict[int, int] = {}  # only of the groups that declare one
    messages: list[str] = []  # what the controller said unasked
    unconfirmed_load: str | None = None  # the backup of a load that was never read back
    serial_port: str | None = None  # where it was read, for a restore under another name
    udp: str | None = None

    @cached_property
    def configuration(self) -> NetFile | None:
        return None if self.net_file is None else parse_dump(self.net_file)

    @cached_property
    def types(self) -> dict[int, int]:
        return (self.udp_types or {}) if self.configuration is None else self.configuration.types

    @property
    def failure(self) -> str | None:
        """Why the controller is unknown, if it is. UDP does not stand in for a serial line."""
        if self.net_file is not None or (self.udp_types is not None and not self.serial_error):
            return None
        cause = self.serial_error or self.udp_error or "it has neither 'serial' nor 'udp'"
        return f"{cause.rstrip('.')}. {self.load_warning}" if self.load_warning else cause

    @property
    def load_warning(self) -> str | None:
        if not self.unconfirmed_load:
            return None
        return (
            "The last load was not confirmed and may be half finished. The configuration from "
            f"before it is in {self.unconfirmed_load}"
        )

    @property
    def udp_problem(self) -> str | None:
        """What is wrong with the UDP link of a controller that the serial line has read."""
        if self.configuration is None:
            return None
        if self.udp_types is None:
            return self.udp_error
        if self.udp_types != self.configuration.types and not self.configuration.foreign:
            return "UDP shows other group types than the serial line: is it the same controller?"
        return None


class Readings(BaseModel):
    controllers: dict[str, Reading] = {}

    def of(self, name: str) -> Reading:
        return self.controllers.get(name) or Reading(serial_error="it is not in the snapshot")


def parse_dump(lines: list[str]) -> NetFile:
    try:
        return parse_net_file("\n".join(lines), "")
    except InvalidInput as error:
        raise Malformed(f"the net file cannot be used: {error.diagnostics[0].message}") from None


def load_readings(observed: JsonObject) -> Readings:
    try:
        return Readings.model_validate(observed)
    except ValidationError as error:
        place = ".".join(map(str, ("linet", *error.errors()[0]["loc"])))
        raise Malformed(f"the snapshot is damaged at {place}", "Take a new one.") from None
