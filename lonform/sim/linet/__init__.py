"""Simulated Linet LIC03 controllers."""
