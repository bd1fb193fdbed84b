"""From what was read to changes and steps, with no I/O. `pipeline` is the one way through."""
