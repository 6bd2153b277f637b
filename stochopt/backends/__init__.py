"""Solvers, and the certificate that checks them."""
