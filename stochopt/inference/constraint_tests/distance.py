"""Any other constraint: the distance from the estimated hazards to the nearest that obey it, in standard errors.

The curves are read at a few nodes. A true shape, order or bound holds there exactly, whatever the hazard does in
between, so ties and steps do no harm. See docs/methods.md, "All other constraints".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.cvxpy_call import solve_with_cvxpy
from stochopt.errors import ConstraintError, DataError, SolverError, silenced, warn
from stochopt.estimators.least_squares.estimator import LEAST_SQUARES
from stochopt.estimators.unconstrained import unconstrained_curves
from stochopt.inference.constraint_tests.evidence import Evidence, over_time
from stochopt.inference.constraint_tests.node_curves import LOG_OF_ZERO, NodeCurves, NodeIncidences
from stochopt.inference.constraint_tests.nodes import choose_nodes
from stochopt.inference.constraint_tests.null_law import AS_SLOW_AS, NullLaw
from stochopt.observations.base import Observations
from stochopt.observations.derivatives import inner_product
from stochopt.observations.precision import Increments
from stochopt.programs.constraint_system import ConstraintSystem
from stochopt.threads import one_thread

# In events. No increment is taken to be smaller, where its variance is needed or its logarithm.
_LEAST_EVENTS = 0.1
_LEAST_INCREMENT = 1e-6
# An increment past a group's follow-up costs this much to move by 1, which only keeps it from drifting.
_DRIFT = 1e-3
_OUT_OF_REACH = 1e7  # in standard errors
_MOST_STEPS = 40
_LAST_STEPS = 10
_REGAINED = 1.2  # the factor on the share of the way, after a step in the same direction as the last
_SETTLED = 1e-3  # the change in one step, as a share of the distance, or of 10 if that is more
_LEAST_DISTANCE = 1e-5  # a smaller one is within the solver's accuracy
_BREACH = 1e-5  # in S; well above what a certified fit is allowed


def distance_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    """The least squared distance from the increments' estimates to the constraints, with its null distribution."""
    if not observations.has_risk_sets and (
        observations.curve_keys.causes_compete or observations.rows.unit is not None
    ):
        what = "incidences" if observations.curve_keys.causes_compete else "these constraints with ids"
        raise DataError(f"A test of {what} needs exact or right-censored times, not {observations.name} data.")
    with one_thread():
        problem = _Problem(observations, clauses)
        try:
            nearest = problem.nearest(clauses)
        except SolverError:
            problem.projection  # noqa: B018  If the constraints contradict each other, this names them.
            raise
        alone = [nearest] if len(clauses) == 1 else [problem.nearest([clause]) for clause in clauses]
        untested = [clause.name for clause, own in zip(clauses, alone) if not problem.says_something(own)]
        if len(untested) == len(clauses) and not nearest.distance:
            hint = " If a curve dies out while few have entered, try a later start=." * observations.rows.has_late_entry
            raise DataError(f"The constraints apply only at times at which the data say nothing of their groups.{hint}")
        if untested and len(untested) < len(clauses):
            warn(f"Not tested, as the data say nothing of its groups where it applies: {'; '.join(untested)}.")
        local = [over_time(each.name, own.distance, problem.breaches(own)) for each, own in zip(clauses, alone)]
        return Evidence(
            statistic=nearest.distance,
            local=pd.concat(local, ignore_index=True),
            is_largest_local=False,
            draw=problem.null_law(nearest),
            width=AS_SLOW_AS,
            in_words="squared distance in standard errors",
        )


@dataclass(frozen=True, eq=False)
class _Nearest:
    """The nearest increments under some constraints, which are linearised there."""

    x: Floats  # the increments, group by group, and then the auxiliary variables
    system: ConstraintSystem
    multipliers: Floats  # of its rows
    distance: float


class _Problem:
    """The estimated increments of all the groups, to be projected onto the clauses or some of them."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        self._observations = observations
        self._clauses = clauses
        nodes = choose_nodes(observations, clauses)
        self._keep_their_times = [clause for clause in clauses if not self._holds_at(nodes, clause)]
        self._nodes = nodes = np.union1d(nodes, observations.times[-1:]) if self._keep_their_times else nodes
        keys = observations.curve_keys
        # Where causes compete, each S follows from the incidences and has no increments of its own.
        self._estimated = np.flatnonzero((keys.cause_of > 0) == keys.causes_compete).tolist()
        kind = NodeIncidences if keys.causes_compete else NodeCurves
        self._parts = [
            observations.precision(curve).increments(observations.origin, nodes) for curve in self._estimated
        ]
        self._is_known: Flags = np.concatenate([np.arange(len(nodes)) < len(part.estimate) for part in self._parts])
        self._estimate = np.concatenate([part.estimate for part in self._parts])
        self._floor = np.full(len(self._is_known), _LEAST_INCREMENT)
        self._floor[self._is_known] = _LEAST_EVENTS * np.concatenate([part.per_event for part in self._parts])

        shape = None
        self._start = np.full(len(self._is_known), 1 / len(nodes))
        self._start[self._is_known] = self._estimate
        if self._keep_their_times and (shape := self.projection) is not None:
            self._start = kind.increments_of(shape.values(nodes, extend=True)[self._estimated]).ravel()
        elif observations.rows.is_exact_or_censored:
            shape = unconstrained_curves(observations)
        self._curves = kind(observations, nodes, shape)

    @cached_property
    def projection(self) -> Curves | None:
        """The least-squares estimate, if there is one."""
        if LEAST_SQUARES.objection(self._observations, self._clauses):
            return None
        with silenced():
            return LEAST_SQUARES.estimator(self._observations, self._clauses).solve(FASTEST).curves

    def nearest(self, clauses: Sequence[Clause]) -> _Nearest:
        """The projection, with the variances and the tangents taken again at each answer until it stays.

        Where few data hold an increment it swings to and fro, so the share of the way halves at each turn. Far from the
        data it may never stay. The least distance of the last steps is then taken, for the larger p-value.
        """
        at = self._start
        share = 1.0
        last_step = np.zeros(len(at))
        answers: list[_Nearest] = []
        for _ in range(_MOST_STEPS):
            at = np.maximum(at, self._floor)
            system = self._system(clauses, at)
            try:
                nearest = self._project(system, at, least=0.0)
            except SolverError:  # a tangent from far away may ask for less than no hazard
                nearest = self._project(system, at, least=-np.inf)
            else:
                change = abs(nearest.distance - answers[-1].distance) if answers else np.inf
                if not nearest.distance or change < _SETTLED * share * max(nearest.distance, 10):
                    return nearest
                answers.append(nearest)
            step = np.maximum(nearest.x[: len(at)], self._floor) - at
            share = share / 2 if step @ (last_step / at) < 0 else min(_REGAINED * share, 1)
            at = at + share * step
            last_step = step
        if answers:
            return min(answers[-_LAST_STEPS:], key=lambda each: each.distance)
        raise SolverError(
            f"No curves under {'; '.join(clause.name for clause in clauses)} were found from which to measure the "
            "data's distance, as happens when they leave no room for any event. Compare the fits with and without them."
        )

    def says_something(self, nearest: _Nearest) -> bool:
        """Whether a statement is about the data alone, or the data contradict it."""
        matrix = nearest.system.matrix[:, : len(self._is_known)]
        on_data = (row_sizes(matrix[:, self._is_known]) > 0) & (row_sizes(matrix[:, ~self._is_known]) == 0)
        return bool(nearest.distance or on_data.any())

    def breaches(self, nearest: _Nearest) -> pd.Series:
        """By time, the squared standard errors by which the estimates break each row; or else the rows' multipliers."""
        system = nearest.system
        is_data = self._is_data(system)
        times = np.minimum(system.times, self._nodes[-1])  # a row about all that is left has an infinite one
        if len(is_data) > len(self._is_known) or system.cones:
            return pd.Series(nearest.multipliers * system.prices, index=times)
        own = np.isfinite(system.limits) & (row_sizes(system.matrix[:, ~is_data]) == 0)
        rows = system.matrix[own][:, is_data]
        excess = (rows @ self._estimate - system.limits[own]).clip(0)
        errors = np.linalg.norm(rows @ self._root(nearest.x), axis=1)
        return pd.Series(np.divide(excess, errors, out=np.zeros(len(errors)), where=errors > 0) ** 2, times[own])

    def null_law(self, nearest: _Nearest) -> NullLaw:
        """The law at the nearest point. A cone gives way to the directions in which it never ends, which are fewer."""
        system = nearest.system
        is_data = self._is_data(system)
        is_stand_in = np.zeros(len(system.limits), dtype=bool)
        for stacked in system.cones:
            is_stand_in[stacked.stand_ins] = True
        kept = is_stand_in | np.isfinite(system.limits)
        slack = np.where(is_stand_in, 0.0, system.limits - system.matrix @ nearest.x)[kept]
        # No data keep the increments past follow-up from being negative.
        unknown = np.flatnonzero(~self._is_known)
        rows = sparse.vstack(
            [system.matrix[kept], -sparse.eye_array(len(is_data), format="csr")[unknown]], format="csr"
        )
        data = self._observations.rows
        return NullLaw.where_binding(
            self._whitened_errors(),
            rows[:, is_data] @ self._root(nearest.x),
            rows[:, ~is_data],
            np.append(slack, nearest.x[unknown]),
            data.subjects[data.has_event].sum(),
        )

    def _whitened_errors(self) -> Floats:
        """The matrix that turns normal draws into the errors, in units in which the distance is the plain one.

        The distance takes the curves to be independent. Its law need not: causes and paired groups share subjects.
        """
        parts = self._parts
        groups = self._observations.curve_keys.group_of[self._estimated]
        blocks: list[list[Floats]] = [
            [np.zeros((len(one.estimate), len(other.estimate))) for other in parts] for one in parts
        ]
        for one, other in combinations(range(len(parts)), 2):
            first, second = parts[one].parts_of_units, parts[other].parts_of_units
            is_paired = self._observations.share_subjects([self._estimated[one], self._estimated[other]])
            if first is not None and second is not None and (groups[one] == groups[other] or is_paired):
                blocks[one][other] = inner_product(first, second)
                if groups[one] != groups[other]:  # few events cannot show that a subject's rows always agree
                    blocks[one][other] *= np.outer(_credence(parts[one]), _credence(parts[other]))
        between = np.block(blocks)
        if not between.any():
            return np.eye(len(between))
        own = linalg.block_diag(*(np.linalg.cholesky(part.correlation) for part in parts))
        whitened = np.linalg.solve(own, np.linalg.solve(own, between + between.T).T)
        variances, directions = np.linalg.eigh(np.eye(len(own)) + whitened)
        return np.asarray(directions * np.sqrt(variances.clip(0)))

    def _holds_at(self, nodes: Floats, clause: Clause) -> bool:
        """Whether curves that obey it at all the times obey it at the nodes too.

        A custom constraint may not, such as one on the drop from each of `m.times` to the next.
        """
        try:
            form = clause.form_on_readings(nodes)
        except ConstraintError:
            return False
        if form is None or clause.traits.is_time_by_time or form.is_asked.all() or self.projection is None:
            return True
        return bool(form.breaches(self.projection)[0].max(initial=0) <= _BREACH)

    def _system(self, clauses: Sequence[Clause], at: Floats) -> ConstraintSystem:
        increments = at.reshape(len(self._parts), -1)
        times = [self._observations.times if clause in self._keep_their_times else self._nodes for clause in clauses]
        blocks = [self._curves.block(clause, own, increments) for clause, own in zip(clauses, times)]
        system = ConstraintSystem.stack(len(at), list(enumerate(blocks)))
        system.matrix.eliminate_zeros()
        return replace(system, limits=np.where(system.limits == -np.inf, LOG_OF_ZERO, system.limits))

    def _project(self, system: ConstraintSystem, at: Floats, least: float) -> _Nearest:
        """One step: the projection with the variances `at` some increments, none of which may be below `least`."""
        import cvxpy as cp

        size = len(at)
        known = np.flatnonzero(self._is_known)
        # In standard errors, so that the solver's tolerances mean the same for any number of subjects.
        root = self._root(at)
        unit = np.ones(system.matrix.shape[1])
        unit[known] = np.linalg.norm(root, axis=1)
        centre = np.pad(at, (0, len(unit) - size))
        centre[known] = np.concatenate([np.empty(0), *(part.aim(own) for part, own in self._by_group(at))])
        move = cp.Variable(len(unit))
        x = centre + cp.multiply(unit, move)
        weights = linalg.block_diag(np.linalg.solve(root, np.diag(unit[known])), _DRIFT * np.eye(size - len(known)))
        cost = cp.sum_squares(weights @ move[np.append(known, np.flatnonzero(~self._is_known))])

        lengths = sparse.linalg.norm(system.matrix @ sparse.diags_array(unit), axis=1)
        # A row that no move could break would only spoil the solver's scaling.
        kept = np.flatnonzero(system.limits - system.matrix @ centre < _OUT_OF_REACH * lengths)
        lengths = np.where(lengths > 0, lengths, 1.0)[kept]
        rows = [cp.multiply(1 / lengths, system.matrix[kept] @ x - system.limits[kept]) <= 0] * bool(len(kept))
        others = [stacked.cones.to_cvxpy(x) for stacked in system.cones] + [x[:size] >= least] * (least > -np.inf)
        outcome = solve_with_cvxpy(cp.Problem(cp.Minimize(cost), rows + others), x, "CLARABEL", {})
        if (point := outcome.point) is None:
            raise SolverError(f"No curves at the test's {len(self._nodes)} nodes were found to obey the constraints.")
        multipliers = np.zeros(len(system.limits))
        if rows:
            multipliers[kept] = np.asarray(outcome.duals[0]) / lengths
        return _Nearest(point, system, multipliers, self._distance(point))

    def _distance(self, x: Floats) -> float:
        floors = self._by_group(self._floor)
        distance = sum(part.deviance(own, least) for (part, own), (_, least) in zip(self._by_group(x), floors))
        return distance if distance > _LEAST_DISTANCE else 0.0

    def _root(self, x: Floats) -> Floats:
        """A square root of the estimates' covariance, if the true increments are those in x."""
        true = np.maximum(x[: len(self._floor)], self._floor)
        roots = [np.linalg.cholesky(part.covariance(own)) for part, own in self._by_group(true)]
        return np.asarray(linalg.block_diag(np.empty((0, 0)), *roots))

    def _by_group(self, x: Floats) -> list[tuple[Increments, Floats]]:
        """Each group's estimates, if it has any, with the same increments in x."""
        increments = x[: len(self._is_known)].reshape(len(self._parts), -1)
        return [(part, own[: len(part.estimate)]) for part, own in zip(self._parts, increments) if len(part.estimate)]

    def _is_data(self, system: ConstraintSystem) -> Flags:
        """The columns that the data estimate."""
        return np.pad(self._is_known, (0, system.matrix.shape[1] - len(self._is_known)))


def _credence(part: Increments) -> Floats:
    """The factor on each increment's correlations, as if one more event had come in a subject of its own."""
    n_events = part.estimate / part.per_event
    return np.sqrt(n_events / (n_events + 1))
