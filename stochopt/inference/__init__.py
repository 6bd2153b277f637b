"""Tests, confidence intervals, resampling and simulation."""
