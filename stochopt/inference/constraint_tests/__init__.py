"""Tests whose null hypothesis is the constraints."""
