"""The `lon.interface.usb` section of a manifest."""

from pydantic import Field

from lonform.manifest.types import Choice, Model, Text


class UsbFraming(Choice):
    U50 = "u50"
    U61 = "u61"


class UsbModel(Model):
    port: Text = Field(
        min_length=1, description="/dev/ttyACM0, /dev/ttyUSB0 or socket://HOST:PORT."
    )
    framing: UsbFraming | None = Field(
        None,
        description="u50 for the U10 rev C and U60 FT, u61 for the others. Default: try both.",
    )
