"""The solvers that the benchmarks compare. Add yours here."""

from importlib.util import find_spec
from typing import Any

from solvers.feltz_dykstra import FeltzDykstra
from solvers.paper_gp import PaperGP

CONIC: list[str] = [name for name in ("CLARABEL", "ECOS", "SCS") if find_spec(name.lower())]
BASELINES: list[Any] = [FeltzDykstra(), PaperGP()]
LINE_UP: list[Any] = ["NEWTON", *CONIC, *BASELINES]
