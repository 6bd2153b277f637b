"""Estimators written as convex programs. Nothing here solves one."""
