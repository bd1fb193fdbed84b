"""Each system's part of a report, and its diagrams, made from what its `describe` gives."""
