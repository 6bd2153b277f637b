"""Intervals and tests. They work on plain estimates, and know nothing of Problem or Fit."""
