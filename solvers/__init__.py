"""Solver plug-ins and the benchmarks that compare them."""
