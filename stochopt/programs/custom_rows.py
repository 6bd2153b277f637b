"""Custom constraints, reduced by cvxpy to linear rows and cones so that NumPy can check them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import indicator, row_sizes
from stochopt.arrays import Floats, Sparse
from stochopt.constraints.base import named_time
from stochopt.constraints.clauses import Clause
from stochopt.data.labels import find_group
from stochopt.data.times import snap
from stochopt.errors import ConstraintError, StochoptError
from stochopt.programs.constraint_rows import Block
from stochopt.programs.knots import Knots


class Model:
    """What a custom constraint sees: `times`, `groups`, `log_survival[group]` and `at(group, time)`."""

    def __init__(self, clause: Clause, knots: Knots, groups: tuple[Hashable, ...]) -> None:
        import cvxpy as cp

        self.groups = groups
        self.times = knots.times[clause.covers(knots.times) & ~knots.before]
        self.log_survival = _Curves(self)
        self._knots = knots
        self._variable = cp.Variable(max(knots.size, 1), name="log_survival")
        self._unplaced: list[float] = []

    def at(self, group: Hashable, time: Any) -> Any:
        """log S of a group at one time, or at each of several."""
        times = np.array([named_time(value) for value in np.atleast_1d(time)])
        times = snap(times, self._knots.times[1:])
        self._unplaced += np.setdiff1d(times, self._knots.times).tolist()
        values = self._values(group, times)
        return values if np.ndim(time) else values[0]

    def _values(self, group: Hashable, times: Floats) -> Any:
        variables = self._knots.variable[find_group(group, self.groups), self._knots.at(times)]
        return indicator(variables, self._variable.size) @ self._variable


class _Curves(Mapping[Hashable, Any]):
    def __init__(self, model: Model) -> None:
        self._model = model

    def __getitem__(self, group: Hashable) -> Any:
        return self._model._values(group, self._model.times)

    def __contains__(self, group: object) -> bool:
        return group in self._model.groups

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._model.groups)

    def __len__(self) -> int:
        return len(self._model.groups)


def times_asked(clause: Clause, knots: Knots, groups: tuple[Hashable, ...]) -> list[float]:
    """The times that a custom constraint passes to m.at, and that are not knots yet."""
    model = Model(clause, knots, groups)
    _declared(clause, model)
    return model._unplaced


def custom_block(clause: Clause, knots: Knots, groups: tuple[Hashable, ...], time_of_variable: Floats) -> Block:
    import cvxpy as cp

    model = Model(clause, knots, groups)
    declared = _declared(clause, model)
    if not declared:
        return Block(sparse.csr_array((0, knots.size)), np.empty(0), np.empty(0))
    problem = cp.Problem(cp.Minimize(cp.sum(model._variable)), declared)
    if problem.is_mixed_integer():
        raise ConstraintError(f"The custom constraint {clause.name!r} is not convex: it has integer variables.")
    try:
        form = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
    except (ValueError, cp.SolverError, cp.error.ParameterError) as error:
        raise ConstraintError(f"The custom constraint {clause.name!r} cannot be used: {error}") from error
    dims, offset = form["dims"], form["b"]
    if dims.psd or dims.p3d:
        raise ConstraintError(
            f"The custom constraint {clause.name!r} needs a semidefinite or power cone; the certificate "
            "covers linear, second-order and exponential cones."
        )
    # The objective marks our columns; the rest are cvxpy's auxiliary variables.
    ours = np.flatnonzero(form["c"])[: knots.size]
    matrix = sparse.csr_array(form["A"][:, np.append(ours, np.flatnonzero(form["c"] == 0))])
    matrix.eliminate_zeros()
    equal, linear = slice(dims.zero), slice(dims.zero + dims.nonneg)
    rows = sparse.vstack([-matrix[equal], matrix[linear]], format="csr")
    limits = np.append(-offset[equal], offset[linear])
    largest = np.where(row_sizes(rows) > 0, abs(rows).max(axis=1).toarray().ravel(), 1.0) if len(limits) else limits
    cones, first = [], linear.stop
    widths = np.array(dims.soc, dtype=int)
    for width in np.unique(widths):
        entries = first + np.flatnonzero(np.repeat(widths, widths) == width)
        cones.append(Cones(False, int(width), matrix[entries], offset[entries]))
    if dims.exp:
        cones.append(Cones(True, 3, matrix[first + widths.sum() :], offset[first + widths.sum() :]))
    rows = sparse.csr_array(sparse.diags_array(1 / largest) @ rows)
    # Only the user's own rows have a price to show, and an equality's two rows have one between them.
    parts, written = form["param_prob"].constraints, {constraint.id for constraint in declared}
    shown = np.repeat([float(part.id in written) for part in parts], [part.size for part in parts])
    price = np.append(-shown[equal], shown[linear]) / largest
    return Block(rows, limits / largest, _latest_time(rows, time_of_variable), tuple(cones), price)


def _declared(clause: Clause, model: Model) -> list[Any]:
    import cvxpy as cp

    try:
        returned = clause.rule.build(model)
    except StochoptError:
        raise
    except Exception as error:
        raise ConstraintError(
            f"The custom constraint {clause.name!r} raised {type(error).__name__}: {error}"
        ) from error
    constraints = list(returned) if isinstance(returned, Iterable) else [returned]
    for position, constraint in enumerate(constraints, start=1):
        if not isinstance(constraint, cp.constraints.constraint.Constraint):
            raise ConstraintError(
                f"The custom constraint {clause.name!r} must return cvxpy constraints; got {constraint!r}."
            )
        if not constraint.is_dcp():
            raise ConstraintError(
                f"The custom constraint {clause.name!r} is not convex in log S: item {position} of "
                f"{len(constraints)} breaks cvxpy's DCP rules, which allow convex <= concave and affine == affine."
            )
    return constraints


def _latest_time(rows: Sparse, time_of_variable: Floats) -> Floats:
    entries = rows.tocoo()
    ours = entries.col < len(time_of_variable)
    latest = np.full(rows.shape[0], np.nan)
    np.fmax.at(latest, entries.row[ours], time_of_variable[entries.col[ours]])
    return latest
