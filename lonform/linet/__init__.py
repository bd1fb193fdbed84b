"""Linet LIC03 lighting controllers."""
