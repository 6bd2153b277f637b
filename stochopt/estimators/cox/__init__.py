"""Proportional hazards: the partial likelihood under constraints on its coefficients, and ordered baselines."""
