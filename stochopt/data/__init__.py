"""Observations and their checks."""
