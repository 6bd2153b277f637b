"""Solvers as test parameters. ECOS is an extra from Python 3.13 on."""

from importlib.util import find_spec

import pytest

needs_ecos = pytest.mark.skipif(not find_spec("ecos"), reason="ECOS is not installed")
ECOS = pytest.param("ECOS", marks=needs_ecos)
CONIC = ["CLARABEL", ECOS, "SCS"]
quietly = pytest.mark.filterwarnings("ignore::stochopt.StochoptWarning")
