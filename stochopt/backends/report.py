"""What was run, and how well it did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# What a report names when nothing needed solving.
NO_SOLVER = "none"


@dataclass(frozen=True)
class Report:
    """What was run for a fit, and how well it did: ``fit.report``.

    Attributes
    ----------
    solver : str
        The names of the solvers that gave the answer, with commas between; "none" if nothing needed solving.
    status : str
        "optimal" for a certified answer.
    seconds : float
        The time spent on solving, without ``check_seconds``.
    iterations : int
        The number of the solver's steps.
    gap : float
        A bound on what any feasible curves could add to the objective of the answer returned, per unit change in a
        group's cumulative hazard.
    violation : float
        The answer's largest breach of a constraint, on the program's scale.
    refinement : float
        How far, in S, the solver's own answer was from the one returned.
    check_seconds : float
        The time spent on holding a closed form against the certified optimum.
    log_likelihood : float
        The log-likelihood of the fitted curves.
    penalty : float
        The value of the user's penalty at the answer.
    roughness : float
        What a smooth fit takes from the objective for roughness.
    squares : float
        For least squares, half the weighted sum of squares from the unconstrained curves; otherwise NaN.
    objective : float
        What was maximised: ``log_likelihood``, or else minus ``squares``, less ``penalty`` and ``roughness``.
    fallbacks : tuple of str
        Why "auto" gave up on each solver before this one.

    Examples
    --------
    >>> report = so.fit(larynx, so.chain(1, 2), solver="NEWTON").report
    >>> report.solver, report.status, round(report.objective, 3)
    ('NEWTON', 'optimal', -79.104)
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
    squares: float = math.nan

    @property
    def objective(self) -> float:
        """The log-likelihood, or for least squares minus ``squares``, less the penalty and the roughness.

        Examples
        --------
        >>> round(so.fit(larynx, so.chain(1, 2)).report.objective, 4)
        -79.1038
        """
        gain = self.log_likelihood if math.isnan(self.squares) else -self.squares
        return gain - self.penalty - self.roughness

    @classmethod
    def combined(cls, reports: Sequence["Report"]) -> "Report":
        """One report for several programs: their total work and their worst errors.

        :meta private:
        """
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
