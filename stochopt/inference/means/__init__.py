"""Ordered normal means."""
