"""Simulated LON devices and channels."""
