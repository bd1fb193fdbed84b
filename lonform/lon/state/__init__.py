"""Devices as they were read, or as they should be, and their form in a snapshot."""
