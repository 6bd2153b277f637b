"""The smooth fit, from its program to its curves."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stochopt.algebra.gram import Gram
from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.arrays import Floats, Sparse
from stochopt.backends.choice import FASTEST, SolverChoice
from stochopt.backends.newton.interior_point import interior_point
from stochopt.constraints.check import check_curves
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.data.times import snap
from stochopt.errors import ContradictionWarning, SolverError, warn
from stochopt.estimators.base import Estimate, Estimator, no_closed_form
from stochopt.estimators.between_knots import BetweenKnots
from stochopt.estimators.description import describe_rows
from stochopt.estimators.smooth.check import check_along_covariates, covariate_sample
from stochopt.estimators.smooth.closed_forms import PiecewiseExponential, piecewise_exponential
from stochopt.estimators.smooth.constraints import SplineConstraints
from stochopt.estimators.smooth.layout import default_knots, hazard_space
from stochopt.estimators.smooth.likelihood import SplineLikelihood
from stochopt.estimators.smooth.maximum import SplineMaximum, maximise_spline
from stochopt.estimators.smooth.misfit import contradiction, misfit_cautions
from stochopt.estimators.smooth.objections import tie_cautions
from stochopt.estimators.smooth.pilot import Pilot, Scales
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.estimators.smooth.roughness import ROUGH_TOLERANCE, Roughness, chosen_weights, starting_near
from stochopt.memory import require_memory
from stochopt.observations.base import Observations
from stochopt.programs.knots import choose_knots
from stochopt.programs.presolve.envelope import require_room_between_bounds
from stochopt.programs.program import Program
from stochopt.threads import one_thread

# A weight of 0 would leave free the coefficients that no data reach.
_LEAST_WEIGHT = 1e-9
# A weight above this, times the number of events, counts as inf: the hazard is then constant along its axis.
_AS_GOOD_AS_INFINITE = 1e5
# Half the resamples are smoothed less than the fit, so that their spread takes in its bias. The others are smoothed
# as it is, since with less smoothing an order pulls apart curves that are in truth equal. The share and its cap were
# set by simulation (docs/methods.md).
_SHARE_OF_WEIGHT = 0.1
_HEAVIEST = 0.3


class SmoothEstimator(Estimator):
    """The spline hazards that maximise the log-likelihood less the weighted roughness, under the constraints.

    `n_knots` and `weights` are by axis, the covariates and then time, with None where the data decide. The `weights`
    may begin with one more, for the groups. `degree` is that of the spline in time. Unless it `has_pilot`, smoothing
    draws the fit towards no effect of the covariates.
    """

    def __init__(
        self,
        observations: Observations,
        clauses: Sequence[Clause],
        n_knots: dict[Hashable, int | None],
        weights: dict[Hashable, float | None],
        degree: int,
        *,
        has_pilot: bool,
    ) -> None:
        super().__init__(observations, clauses)
        rows = observations.rows
        axes = tuple(n_knots)
        self._make_again = partial(
            SmoothEstimator, observations, self.clauses, n_knots, weights, degree, has_pilot=has_pilot
        )
        self._degree = degree
        defaults = zip(n_knots.items(), default_knots(observations))
        self._n_knots = {axis: usual if own is None else int(own) for (axis, own), usual in defaults}
        self._weighted_axes = tuple(weights)
        self._given_weights = np.array(list(weights.values()), dtype=float)  # NaN where the data decide
        self._as_good_as_infinite = _AS_GOOD_AS_INFINITE * rows.counts[rows.has_event].sum()
        is_flat = (self._given_weights >= self._as_good_as_infinite)[-len(axes) :].tolist()
        self._model_times, end = _times_and_end(observations, self.clauses)
        self.space = space = hazard_space(observations, list(self._n_knots.values()), degree, end, is_flat)
        # A few dense matrices of the coefficients; and for each row, the 4 cubic splines that are not 0 on each axis,
        # multiplied together, and its integrals in time.
        n_bytes = 40 * space.size**2 + len(rows.counts) * (60 * 4 ** len(axes) + 24 * space.time.size)
        require_memory(
            n_bytes,
            f"A smooth fit of {len(rows.counts):,} distinct rows with {space.size:,} coefficients",
            "Use fewer knots, covariates or groups, or round the data.",
        )
        self._likelihood = SplineLikelihood.of(space, rows)
        self._roughness = Roughness(space, len(weights) > len(axes))
        if bounds := [clause for clause in self.clauses if clause.is_bound]:  # a conflict that no curves could resolve
            require_room_between_bounds(self.clauses, observations, choose_knots(observations, bounds))
        self._constraints = SplineConstraints.of(space, observations, self.clauses, self._model_times)
        self._constraints.system  # noqa: B018  Now, so that a user's function is read when the problem is made.
        has_pilot = has_pilot and space.n_profiles > 1
        self._pilot = Pilot(self._likelihood, observations, self._constraints) if has_pilot else None

    @cached_property
    def weights(self) -> Floats:
        """The weight of each axis's roughness: as given, or else chosen from the data."""
        with one_thread():
            # Case weights make the data worth fewer subjects than they count.
            counts = self.observations.rows.counts
            effect = self.observations.design.effect
            scales = self._scales.free

            def deflated(weights: Floats) -> Program:
                return self._program(counts / effect, weights, scales)

            return effect * chosen_weights(self._roughness, scales, deflated, self.usable(self._given_weights) / effect)

    @cached_property
    def _scales(self) -> Scales:
        with one_thread():
            return self._pilot.scales() if self._pilot else Scales(self._likelihood.levels, self._likelihood.levels)

    def usable(self, weights: Floats) -> Floats:
        """The weights made positive and finite. An axis with one function has no roughness, and gets 1."""
        return np.where(self._roughness.has_any, np.clip(weights, _LEAST_WEIGHT, self._as_good_as_infinite), 1.0)

    def programs(self) -> list[Program]:
        return [self._constraints.applied_to(self._unconstrained(self.weights))]

    def solve(self, solver: SolverChoice) -> Estimate:
        with one_thread():
            return self._solve(solver)

    def _solve(self, solver: SolverChoice) -> Estimate:
        likelihood = self._unconstrained(self.weights)
        maximum = maximise_spline(likelihood, self._constraints, solver)
        coefficients = maximum.coefficients
        cost = maximum.constraints.system.cost
        roughness = float(coefficients @ (self._penalty @ coefficients)) / 2
        report = replace(maximum.report, roughness=roughness, penalty=cost.value(maximum.answer.x) if cost else 0.0)
        smooth = self._predictor(coefficients, likelihood)
        log_likelihood = replace(likelihood, quadratic=None).objective(coefficients)
        self._warn_if_misleading(smooth, log_likelihood, maximum)
        return Estimate(
            self._curves(smooth),
            log_likelihood,
            report,
            maximum.prices(),
            predictor=smooth,
            has_group_curves=not self.space.covariates,
        )

    def _warn_if_misleading(self, smooth: SplinePredictor, log_likelihood: float, maximum: SplineMaximum) -> None:
        """Warn of ties, of smoothing that does not follow the data, and of constraints that the data contradict.

        A user who set the smoothing may want a poor fit, such as the exponential. Without covariates, the curves are
        held against the data as those of every other method are.
        """
        observations = self.observations
        has_covariates = bool(self.space.covariates)
        if self.clauses and (smooth.is_chosen or has_covariates):
            likelihood = self._program(observations.rows.counts, self.weights, self._scales.free)
            with np.errstate(all="ignore"):
                free = interior_point(starting_near(likelihood, smooth.coefficients), tolerance=ROUGH_TOLERANCE).x
            smooth = replace(smooth, coefficients=free)
            if has_covariates:
                smooth = replace(
                    smooth, degrees_of_freedom=self._degrees_of_freedom(free, likelihood, self._scales.free)
                )
                lost = replace(likelihood, quadratic=None).objective(free) - log_likelihood
                binding = np.unique(maximum.prices().owners)
                names = [self.clauses[owner].name for owner in binding[binding >= 0]] or ["the constraints"]
                if finding := contradiction(lost, smooth, observations, names):
                    warn(finding, ContradictionWarning)
        for caution in tie_cautions(observations) or (
            misfit_cautions(smooth, observations) if smooth.is_chosen else []
        ):
            warn(caution)

    def _degrees_of_freedom(self, coefficients: Floats, likelihood: Program, scales: Floats) -> float:
        information = self._roughness.information(likelihood, coefficients, Gram(likelihood.differences), scales)
        return self._roughness.degrees_of_freedom(information, self.weights)

    def refit(self, counts: Floats, weights: Floats, *, is_lighter: bool) -> Floats:
        """The coefficients for other counts of the same rows, to which the pilot is fitted afresh.

        A lighter refit has less weight on the roughness, and its pilot chooses its own variances.
        """
        if is_lighter:
            weights = np.minimum(_SHARE_OF_WEIGHT * weights, _HEAVIEST)
        with one_thread():
            scales = self._pilot.resampled(counts, chooses_variances=is_lighter) if self._pilot else self._scales
            likelihood = self._program(counts, weights, scales.constrained)
            return maximise_spline(likelihood, self._constraints, FASTEST).coefficients

    def maximum_under(self, clauses: Sequence[Clause], solver: SolverChoice) -> SplineMaximum:
        """The maximum with the same splines and smoothing, under other constraints that name no further times."""
        constraints = SplineConstraints.of(self.space, self.observations, clauses, self._model_times)
        return maximise_spline(self._unconstrained(self.weights), constraints, solver)

    def curvature_and_score_variance(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Minus the Hessian of the penalised likelihood, and the covariance of its gradient."""
        likelihood = self._unconstrained(self.weights)
        _, curvatures = likelihood._log_terms.slopes_and_curvatures(coefficients)
        information = Gram(likelihood.differences)(curvatures)
        curvature = information + self._penalty.toarray()
        scores = partial(self._likelihood.scores, coefficients)
        return curvature, self.observations.design.score_covariance(information, scores)

    def checked(self, estimate: Estimate) -> Estimate:
        smooth = estimate.predictor
        if estimate.has_group_curves or not isinstance(smooth, SplinePredictor):
            return super().checked(estimate)
        breaches = [estimate.report.violation, check_along_covariates(smooth, self.clauses)]
        if between_groups := [clause for clause in self.clauses if not clause.implies.along]:
            for point in covariate_sample(smooth):
                breaches.append(check_curves(self._curves(smooth, point), between_groups, self.observations))
        return replace(estimate, report=replace(estimate.report, violation=max(breaches)))

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        if self.space.covariates:
            raise SolverError("With covariates there is a curve for each subject, which problem.curves cannot show.")
        return self._curves(self._predictor(x[: self.space.size].clip(0), None))

    def closed_form(self) -> tuple[str, Curves]:
        time = self.space.time
        if time.degree or not (time.size == 1 or not self._given_weights.any()):
            no_closed_form("a smooth fit, but for so.Smooth(smoothing=np.inf) and so.Smooth(smoothing=0, degree=0)")
        name, survival = piecewise_exponential(self.observations, self.clauses, time.breaks)
        return name, self.observations.curves(self._model_times, survival(self._model_times), between=survival)

    def log_likelihood(self, curves: Curves) -> float:
        """The log-likelihood without the roughness. An exact time has a density here, and no mass."""
        if isinstance(curves.between, PiecewiseExponential):
            return curves.between.log_likelihood(self.observations)
        assert isinstance(curves.between, _Continued)
        likelihood = replace(self._unconstrained(np.zeros(len(self._given_weights))), quadratic=None)
        return likelihood.objective(curves.between.curves.coefficients.ravel())

    def describe(self) -> list[str]:
        owners = self._constraints.system.owners[self._constraints.system.for_solvers]
        sizes = " by ".join(f"{n} in {axis}" for axis, n in zip(self._n_knots, self.space.shape))
        penalty = "".join(f" and the {clause.name}" for clause in self.clauses if clause.traits.is_penalty)
        return [
            f"variables   c[g] = the hazard's spline coefficients, {sizes}",
            f"maximise    sum over subjects of  log(hazard(x) S(x)), or log(S(L) - S(R)),  less the roughness{penalty}",
            *describe_rows("c is not negative", self.clauses, owners),
        ]

    def _unconstrained(self, weights: Floats) -> Program:
        """The program of the penalised likelihood, without the user's constraints."""
        return self._program(self.observations.rows.counts, weights, self._scales.constrained)

    def _program(self, counts: Floats, weights: Floats, scales: Floats) -> Program:
        return self._likelihood.program(counts, self._roughness.matrix(weights, scales), scales)

    @property
    def _penalty(self) -> Sparse:
        return self._roughness.matrix(self.weights, self._scales.constrained)

    def _predictor(self, coefficients: Floats, likelihood: Program | None) -> SplinePredictor:
        """The predictor with these coefficients. Without the `likelihood` its degrees of freedom are NaN."""
        df = (
            np.nan
            if likelihood is None
            else self._degrees_of_freedom(coefficients, likelihood, self._scales.constrained)
        )
        is_free = np.isnan(self._given_weights)
        shown = dict(zip(self._weighted_axes, np.where(is_free, self.weights, self._given_weights).tolist()))
        ranges = [
            f"{covariate.name} from {covariate.shown(values.min())} to {covariate.shown(values.max())}"
            for covariate, values in zip(self.observations.sample.covariates, self.observations.rows.covariates.T)
        ]
        make_refit = partial(_Refit, self._make_again)
        return SplinePredictor(
            self.space, coefficients, self._n_knots, shown, self._degree, bool(is_free.any()), df, ranges, make_refit
        )

    def _curves(self, smooth: SplinePredictor, covariates: Floats | None = None) -> Curves:
        """The groups' curves. With covariates they are those at one value of each, and serve only to be checked."""
        space = self.space
        times = self._model_times
        if space.covariates:
            times = np.union1d(times, space.end)
        if covariates is None:
            covariates = np.array([basis.centres[0] for basis in space.covariates])
        by_group = smooth.by_group(covariates)
        at_end = np.column_stack([np.ones(space.n_groups), by_group.survival(np.array([space.end]))])
        after = BetweenKnots(
            self.clauses, np.array([-np.inf, space.end]), at_end, 0 * at_end, self.observations.start, len(at_end)
        )
        survival = _Continued(by_group, after)
        return self.observations.curves(times, survival(times), between=survival)


@dataclass(frozen=True, eq=False)
class _Refit:
    """The fit of a resample with the same splines. Each worker builds the estimator for itself."""

    make_estimator: Callable[[], SmoothEstimator]
    fitted: SplinePredictor

    def __call__(self, counts: Floats, rng: np.random.Generator) -> SplinePredictor:
        weights = self._estimator.usable(np.array(list(self.fitted.weights.values())))
        coefficients = self._estimator.refit(counts, weights, is_lighter=bool(rng.integers(2)))
        return replace(self.fitted, coefficients=coefficients)

    @cached_property
    def _estimator(self) -> SmoothEstimator:
        return self.make_estimator()


@dataclass(frozen=True, eq=False)
class _Continued:
    """S at any time. After the splines' end it stays as high as the constraints allow."""

    curves: SmoothCurves
    after: BetweenKnots

    def __call__(self, times: Floats) -> Floats:
        survival = self.curves.survival(times)
        is_later = times > self.curves.space.end
        if is_later.any():
            survival[:, is_later] = self.after(times[is_later])
        return survival


def _times_and_end(observations: Observations, clauses: Sequence[Clause]) -> tuple[Floats, float]:
    """The times that a custom constraint sees as `m.times`, and the last time that the splines must reach.

    That is after the last observation if a constraint begins, or reads a value, later.
    """
    start = observations.start
    observed = observations.times
    ends = [end for clause in clauses for end in clause.window.ends]
    custom = [
        time for clause in clauses if not clause.groups for time in clause.knot_needs(start).times if time not in ends
    ]
    times = np.union1d(observed, snap(np.array([*ends, *custom]), observed))
    asked = snap(np.concatenate([np.empty(0), *(c.times_asked(times[times > start]) for c in clauses)]), times)
    times = np.union1d(times, asked)
    last = max([observed[-1], *custom, *asked, *(clause.window.low for clause in clauses)])
    return times[times > start], float(last)
