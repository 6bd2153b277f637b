"""Sparse rows, cones and knots: the terms in which constraints and likelihoods write themselves."""
