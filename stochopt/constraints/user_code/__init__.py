"""Calling a user's cvxpy function, and keeping what it said as plain numbers."""
