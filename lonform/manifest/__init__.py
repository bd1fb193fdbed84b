"""YAML with positions, includes, templates and secrets. Knows no protocol."""
