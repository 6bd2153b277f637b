"""The one form of convex program that every estimator uses and every solver takes."""

import operator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.algebra.sparse import read_only
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.programs.terms import Linear, LogTerms, Quadratic, Term


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """What a solver receives::

        maximise    linear @ x + weights @ log(1 - exp(differences @ x)) - x @ quadratic @ x / 2 + constant
        subject to  rows @ x <= limits

    The matrices are SciPy sparse arrays, and all arrays are read-only: copy one to change it. In a
    likelihood, x[i] is log S of group ``curve[i]`` at ``time[i]``, and ``quadratic`` is None; in least
    squares and linear programs ``weights`` is empty. ``start`` is a rough guess, not always feasible.
    ``cones`` is empty unless a custom constraint is non-linear; a solver that cannot take cones need
    not check, because the certificate does.

    A solver gets any other program only if its attribute ``takes_any_program`` is true: a likelihood
    with a quadratic penalty, or one whose ``coordinates`` are not "log S". The constraints are as
    above. For the objective, which is concave, use `objective`, `gradient` and `hessian`.

    >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
    >>> program.rows.shape
    (37, 38)
    >>> bool(program.objective(program.start) < -79.1)
    True
    """

    linear: Floats
    differences: Sparse
    weights: Floats
    rows: Sparse
    limits: Floats
    start: Floats
    # The size of the gradient to expect at each variable: in a likelihood, the number at risk.
    scale: Floats
    # The group whose curve each variable describes, or -1. They come in time order; on log F, in the reverse.
    curve: Integers
    time: Floats  # of each such variable; NaN for the others, but for running totals over time
    quadratic: Sparse | None = None
    constant: float = 0.0
    cones: tuple[Cones, ...] = field(default=())
    # Terms of the objective beyond those above. `start` must lie where they are finite.
    _further_terms: tuple[Term, ...] = ()
    _coordinates: Scale = Scale.LOG_SURVIVAL
    _offsets: Floats | None = None  # this and the next are as in LogTerms
    _is_plain: Flags | None = None
    # For spline coefficients: the rows that give the cumulative hazards of some subjects, by which
    # answers are compared.
    _cumulative_hazards: Sparse | None = None
    # NEWTON lets a row grow as stiff as its variables' sizes allow. Long chains of equations need a floor on those.
    _least_size: float = 0.0

    def __post_init__(self) -> None:
        """Read-only views, so that no solver can change the program that its answer is checked against."""
        arrays = ["linear", "differences", "weights", "rows", "limits", "start", "scale", "curve", "time"]
        for name in [*arrays, "quadratic", "_offsets", "_is_plain"]:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, read_only(getattr(self, name)))
        cones = (replace(each, matrix=read_only(each.matrix), offset=read_only(each.offset)) for each in self.cones)
        object.__setattr__(self, "cones", tuple(cones))

    @classmethod
    def without_likelihood(
        cls,
        linear: Floats,
        rows: Sparse,
        limits: Floats,
        squares: Floats | None = None,
        constant: float = 0.0,
    ) -> "Program":
        """A linear program, or with the diagonal `squares` a quadratic one."""
        size = len(linear)
        return cls(
            linear=linear,
            differences=sparse.csr_array((0, size)),
            weights=np.empty(0),
            rows=rows,
            limits=limits,
            start=np.zeros(size),
            scale=np.ones(size) if squares is None else np.where(squares > 0, squares, 1.0),
            curve=np.full(size, -1),
            time=np.full(size, np.nan),
            quadratic=None if squares is None else sparse.diags_array(squares, format="csr"),
            constant=constant,
        )

    def objective(self, x: Floats) -> float:
        """The objective at x; -inf where an event has no probability."""
        return sum(term.value(x) for term in self._terms)

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective at an x where it is finite."""
        return reduce(np.add, (term.gradient(x) for term in self._terms), np.zeros(len(x)))

    def hessian(self, x: Floats) -> Sparse:
        """The Hessian of the objective at an x where it is finite."""
        return sparse.csr_array(reduce(operator.add, (term.hessian(x) for term in self._terms)))

    @property
    def coordinates(self) -> str:
        """What x is in a likelihood: "log S", "S" (less 1), "log F", "log mass" or "spline coefficients"."""
        return self._coordinates.value

    def __repr__(self) -> str:
        cones = sum(block.count for block in self.cones)
        return (
            f"Program({len(self.linear)} variables, {len(self.weights)} log terms, "
            f"{len(self.limits)} linear inequalities{f', {cones} cones' if cones else ''})"
        )

    @property
    def _novelty(self) -> str | None:
        """What sets it apart from the programs that every solver can be expected to know."""
        if self._coordinates is not Scale.LOG_SURVIVAL:
            return f"is in {self.coordinates}, not in log S"
        is_penalised = self.quadratic is not None and (self.curve >= 0).any()
        return "is a likelihood with a quadratic penalty" if is_penalised else None

    @property
    def _shift_to_variable(self) -> Floats:
        return ((self.curve >= 0) & (self._coordinates is Scale.SURVIVAL)).astype(float)

    def _survival(self, x: Floats) -> Floats:
        """S at each variable that belongs to a curve."""
        if self._coordinates in CUMULATIVE:
            return self._coordinates.survival(np.minimum(x, 1))
        survival = np.empty(len(x))
        for group in np.unique(self.curve):
            survival[self.curve == group] = 1 - np.cumsum(np.exp(np.minimum(x[self.curve == group], 1)))
        return survival

    @property
    def _log_terms(self) -> LogTerms:
        offsets = 0.0 if self._offsets is None else self._offsets
        return LogTerms(self.differences, self.weights, offsets, self._is_plain)

    @property
    def _terms(self) -> list[Term]:
        terms: list[Term] = [Linear(self.linear, self.constant)]
        if len(self.weights):
            terms.append(self._log_terms)
        if self.quadratic is not None:
            terms.append(Quadratic(self.quadratic))
        return [*terms, *self._further_terms]

    @cached_property
    def _is_chained(self) -> Flags:
        """The variables that start from 0 and never increase, as log S does."""
        return (self.curve >= 0) & (self._coordinates in CUMULATIVE)

    @property
    def _is_running_total(self) -> Flags:
        """The auxiliary variables that have a time. Each sums values of the curves, and is bounded as they are."""
        return (self.curve < 0) & ~np.isnan(self.time)

    @cached_property
    def _chains(self) -> list[Integers]:
        """Those of each group."""
        groups = np.flatnonzero(np.bincount(self.curve[self._is_chained]))
        return [np.flatnonzero(self.curve == group) for group in groups]

    @cached_property
    def _has_thin_early_risk_sets(self) -> bool:
        """Whether some group's risk set later grows to over twice its size, as it can with late entry."""
        risk_sets = (self.scale[chain] for chain in self._chains)
        return any((at_risk > 2 * np.minimum.accumulate(at_risk)).any() for at_risk in risk_sets)

    @cached_property
    def _n_subjects(self) -> float:
        """The size against which errors in the objective are judged: about the number of subjects."""
        in_chains = sum(self.scale[chain].max() for chain in self._chains)
        return float(1 + in_chains + self.scale[~self._is_chained].sum())
