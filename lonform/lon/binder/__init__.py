"""Chooses selectors, groups, aliases and address entries for the declared connections."""
