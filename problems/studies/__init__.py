"""Simulation studies, which `python -m problems` runs to rewrite their tables in docs/."""
