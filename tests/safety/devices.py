"""What a simulated device holds, read from its memory and not through lonform."""


def setpoint(box):
    """In degrees Celsius, as a simulated box holds it."""
    return int.from_bytes(box.values[0]) / 100


def domain_ids(device):
    return {entry.id.hex().upper() for entry in device.tables.domains if entry}
