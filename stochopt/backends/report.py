"""What was run, and how well it did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# What a report names when nothing needed solving.
NO_SOLVER = "none"


@dataclass(frozen=True)
class Report:
    """``fit.report``.

    ``gap`` bounds what any feasible curves could add to the objective, per unit change in a
    group's cumulative hazard; ``violation`` is the largest breach of a constraint, on the program's scale. Both
    describe the answer returned. ``refinement`` is how far, in S, the solver's own answer was from it.
    ``check_seconds`` is the time spent on holding a closed form against the certified optimum, which
    ``seconds`` leaves out. ``objective`` is ``log_likelihood`` less the ``penalty``, and less
    what a smooth fit takes for ``roughness``. ``fallbacks`` says why "auto" gave up on any solver before this one.
    """

    solver: str
    status: str
    seconds: float
    iterations: int
    gap: float
    violation: float
    refinement: float = 0.0
    check_seconds: float = 0.0
    log_likelihood: float = math.nan
    penalty: float = 0.0
    roughness: float = 0.0
    fallbacks: tuple[str, ...] = ()

    @property
    def objective(self) -> float:
        return self.log_likelihood - self.penalty - self.roughness

    @classmethod
    def combined(cls, reports: Sequence["Report"]) -> "Report":
        """One report for several programs: their total work and their worst errors."""
        names = [name for report in reports for name in report.solver.split(", ") if name != NO_SOLVER]
        return cls(
            solver=", ".join(dict.fromkeys(names)) or NO_SOLVER,
            status="optimal",
            seconds=sum(report.seconds for report in reports),
            iterations=sum(report.iterations for report in reports),
            gap=max((report.gap for report in reports), default=0.0),
            violation=max((report.violation for report in reports), default=0.0),
            refinement=max((report.refinement for report in reports), default=0.0),
            fallbacks=tuple(reason for report in reports for reason in report.fallbacks),
        )
