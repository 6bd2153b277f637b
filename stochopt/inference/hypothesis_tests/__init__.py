"""Empirical-likelihood tests of an ordering."""
