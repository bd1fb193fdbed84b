"""Simulated NetLinx masters."""
