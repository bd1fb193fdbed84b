"""An LNS database, from its XML export: its names, and where the devices disagree with it."""
