"""Changes, steps and their execution. Knows no protocol."""
