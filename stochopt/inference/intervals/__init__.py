"""Confidence intervals for fitted curves."""
