"""Smooth curves: the hazard as a spline with coefficients that are not negative, in time and in any covariates."""
