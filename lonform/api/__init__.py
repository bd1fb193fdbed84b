"""Load, read, plan and apply a whole site."""
