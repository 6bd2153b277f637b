"""The one form of convex program that every estimator uses and every solver takes."""

import operator
from dataclasses import dataclass, replace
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
    """A convex program, as a `Solver` receives it and `Problem.programs` returns it::

        maximise    linear @ x + weights @ log(1 - exp(differences @ x)) - x @ quadratic @ x / 2 + constant
        subject to  rows @ x <= limits

    The matrices are SciPy sparse arrays, and all arrays are read-only: copy one to change it.

    A solver gets any other program only if its attribute ``takes_any_program`` is true: a likelihood
    with a quadratic penalty, or one whose ``coordinates`` are not "log S". The constraints are as
    above. For the objective, which is concave, use `objective`, `gradient` and `hessian`.

    Attributes
    ----------
    linear : numpy.ndarray
        The objective's linear coefficients, one for each variable.
    differences : scipy.sparse.csr_array
        Log terms by variables. In a likelihood each row gives log S(R) - log S(L) for an interval with events.
    weights : numpy.ndarray
        The number of events in each log term. It is empty in least squares and linear programs.
    rows : scipy.sparse.csr_array
        The linear inequalities, by variables.
    limits : numpy.ndarray
        Their right-hand sides.
    start : numpy.ndarray
        A rough guess at x, not always feasible.
    scale : numpy.ndarray
        The size of the gradient to expect at each variable: in a likelihood, the number at risk.
    curve, time : numpy.ndarray
        In a likelihood, x[i] is log S of the group at position ``curve[i]`` at ``time[i]``. An auxiliary variable
        has the curve -1.
    quadratic : scipy.sparse.csr_array or None
        A positive semidefinite matrix; None in a likelihood without a penalty.
    constant : float
        The objective's constant.
    cones : tuple
        Conic constraints, of which there are none unless a custom constraint is non-linear. A solver that cannot
        take cones need not check, because the certificate does.

    Examples
    --------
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
    scale: Floats
    curve: Integers  # a curve's variables come in time order; on log F, in the reverse
    time: Floats  # NaN for auxiliary variables, but for those that are running totals over time
    quadratic: Sparse | None = None
    constant: float = 0.0
    cones: tuple[Cones, ...] = ()
    # Terms of the objective beyond those above. `start` must lie where they are finite.
    _further_terms: tuple[Term, ...] = ()
    _coordinates: Scale = Scale.LOG_SURVIVAL
    _offsets: Floats | None = None  # `LogTerms.offsets`; None for zeros
    _is_plain: Flags | None = None  # `LogTerms.is_plain`
    # For spline coefficients: the rows that give the cumulative hazards of some subjects, by which
    # answers are compared.
    _cumulative_hazards: Sparse | None = None
    # NEWTON lets a row grow as stiff as its variables' sizes allow. Long chains of equations need a floor on those.
    _least_size: float = 0.0

    def __post_init__(self) -> None:
        """Make the arrays read-only, so that no solver can change the program that its answer is checked against."""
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
        """A program with no log terms: maximise ``linear @ x - squares @ x**2 / 2 + constant``.

        Parameters
        ----------
        linear : numpy.ndarray
            The objective's linear coefficients.
        rows : scipy.sparse.csr_array
            The matrix of the inequalities ``rows @ x <= limits``.
        limits : numpy.ndarray
            Their right-hand sides.
        squares : numpy.ndarray, optional
            The diagonal of ``quadratic``. By default the program is linear.
        constant : float, default 0.0
            The objective's constant.

        Returns
        -------
        Program
            A linear or quadratic program, whose variables belong to no curve.

        Examples
        --------
        >>> from scipy.sparse import csr_array
        >>> so.Program.without_likelihood(np.ones(2), csr_array(np.eye(2)), np.ones(2))
        Program(2 variables, 0 log terms, 2 linear inequalities)
        """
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
        """The value of the objective.

        Parameters
        ----------
        x : numpy.ndarray
            A value for each variable.

        Returns
        -------
        float
            The objective at x; -inf where an event has no probability.

        Examples
        --------
        >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
        >>> program.objective(np.zeros(38))
        -inf
        """
        return sum(term.value(x) for term in self._terms)

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective.

        Parameters
        ----------
        x : numpy.ndarray
            A value for each variable, at which the objective is finite.

        Returns
        -------
        numpy.ndarray
            The derivative in each variable.

        Examples
        --------
        >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
        >>> program.gradient(program.start).shape
        (38,)
        """
        return reduce(np.add, (term.gradient(x) for term in self._terms), np.zeros(len(x)))

    def hessian(self, x: Floats) -> Sparse:
        """The Hessian of the objective.

        Parameters
        ----------
        x : numpy.ndarray
            A value for each variable, at which the objective is finite.

        Returns
        -------
        scipy.sparse.csr_array
            The second derivatives, a negative semidefinite matrix.

        Examples
        --------
        >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
        >>> program.hessian(program.start).shape
        (38, 38)
        """
        return sparse.csr_array(reduce(operator.add, (term.hessian(x) for term in self._terms)))

    @property
    def coordinates(self) -> str:
        """What the variables of a likelihood stand for.

        Returns
        -------
        str
            "log S", "S" (less 1), "log F", "log mass", "cause-specific hazards", "spline coefficients" or "log
            hazard ratios" (each times a typical distance in its covariate). For competing risks "S" is each 1 - F.

        Examples
        --------
        >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
        >>> program.coordinates
        'log S'
        """
        return self._coordinates.value

    def __repr__(self) -> str:
        cones = sum(block.count for block in self.cones)
        return (
            f"Program({len(self.linear)} variables, {len(self.weights)} log terms, "
            f"{len(self.limits)} linear inequalities{f', {cones} cones' if cones else ''})"
        )

    @property
    def _novelty(self) -> str | None:
        """Words for what sets this program apart from those that every solver knows, or None if nothing does."""
        if self._coordinates is not Scale.LOG_SURVIVAL:
            return f"is in {self.coordinates}, not in log S"
        is_penalised = self.quadratic is not None and (self.curve >= 0).any()
        return "is a likelihood with a quadratic penalty" if is_penalised else None

    @property
    def _shift_to_variable(self) -> Floats:
        """What to add to x to get the variable that users see in cvxpy: 1 where x is S - 1, and otherwise 0."""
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
        """The summands of the objective."""
        terms: list[Term] = [Linear(self.linear, self.constant)]
        if len(self.weights):
            terms.append(self._log_terms)
        if self.quadratic is not None:
            terms.append(Quadratic(self.quadratic, is_stiff=self._coordinates is Scale.COEFFICIENTS))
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
        """The positions of each group's chained variables, in the order in which they fall."""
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
