"""Strict simulated devices."""
