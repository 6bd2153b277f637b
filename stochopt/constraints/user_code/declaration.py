"""One call of a custom constraint: the model that it sees, and cvxpy's reduction of what it returns."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.arrays import Floats, Sparse
from stochopt.constraints.base import Constraint
from stochopt.constraints.linear_model import ByGroup
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.window import named_time
from stochopt.data.labels import find_group
from stochopt.errors import ConstraintError, StochoptError


class Model:
    """What a custom constraint sees: `times`, `groups`, `log_survival[group]` and `at(group, time)`."""

    def __init__(self, times: Floats, groups: tuple[Hashable, ...]) -> None:
        self.times, self.groups = times.copy(), groups
        self.log_survival = ByGroup(groups, self._curve)
        self._times = times
        self._curves: dict[int, Any] = {}
        self._handed_out: list[tuple[Any, int, Floats, bool]] = []  # a variable, its group and times, and if by `at`

    def at(self, group: Hashable, time: Any) -> Any:
        """log S of a group at one time, or at each of several."""
        times = np.array([named_time(value) for value in np.atleast_1d(time)])
        values = self._variable(find_group(group, self.groups), times, asked=True)
        return values if np.ndim(time) else values[0]

    def _curve(self, group: int) -> Any:
        if group not in self._curves:
            self._curves[group] = self._variable(group, self._times, asked=False)
        return self._curves[group]

    def _variable(self, group: int, times: Floats, *, asked: bool) -> Any:
        import cvxpy as cp

        if not len(times):
            return cp.Constant(np.empty(0))
        variable = cp.Variable(len(times), name=f"log_survival[{self.groups[group]}]")
        self._handed_out.append((variable, group, times, asked))
        return variable


class Declaration:
    def __init__(self, constraint: Constraint, name: str, times: Floats, groups: tuple[Hashable, ...]) -> None:
        import cvxpy as cp

        self._title, self._model = f"The custom constraint {name!r}", Model(times, groups)
        try:
            returned = constraint.build(self._model)
            self._constraints = list(returned) if isinstance(returned, Iterable) else [returned]
        except StochoptError:
            raise
        except Exception as error:
            raise ConstraintError(f"{self._title} raised {type(error).__name__}: {error}") from error
        for position, item in enumerate(self._constraints, start=1):
            if not isinstance(item, cp.constraints.constraint.Constraint):
                raise ConstraintError(f"{self._title} must return cvxpy constraints; got {item!r}.")
            if not item.is_dcp():
                raise ConstraintError(
                    f"{self._title} is not convex in log S: item {position} of {len(self._constraints)} breaks "
                    "cvxpy's DCP rules, which allow convex <= concave and affine == affine."
                )
        self.parameters = cp.Problem(cp.Minimize(0), self._constraints).parameters()
        self.variables = [variable for item in self._constraints for variable in item.variables()]

    def reduce(self) -> ConicForm:
        """Linear rows and cones, at the parameters' present values."""
        import cvxpy as cp

        constraints = self._constraints
        handed_out = self._model._handed_out
        # The objective numbers our columns from 2, to find them among cvxpy's. Column 1, which we drop, keeps the
        # problem from having no variable or no constraint.
        ours = cp.hstack([cp.Variable(1), *(variable for variable, *_ in handed_out)])
        problem = cp.Problem(cp.Minimize(np.arange(1, ours.size + 1) @ ours), constraints or [ours[0] >= 0])
        form = self._standard_form(problem)
        numbers, dims, offset = form["c"], form["dims"], form["b"]
        columns = np.append(np.argsort(numbers)[len(numbers) - ours.size + 1 :], np.flatnonzero(numbers == 0))
        matrix = sparse.csr_array(form["A"][:, columns])
        matrix.eliminate_zeros()

        equal, linear = slice(dims.zero), slice(dims.zero + dims.nonneg)
        parts, written = form["param_prob"].constraints, {item.id for item in constraints}
        is_written = np.repeat([part.id in written for part in parts], [part.size for part in parts]).astype(bool)
        lengths = [len(times) for _, _, times, _ in handed_out]
        return ConicForm(
            groups=np.repeat([group for _, group, _, _ in handed_out], lengths).astype(int),
            times=np.concatenate([np.empty(0), *(times for _, _, times, _ in handed_out)]),
            is_asked=np.repeat([asked for *_, asked in handed_out], lengths).astype(bool),
            rows=sparse.vstack([-matrix[equal], matrix[linear]], format="csr"),
            limits=np.append(-offset[equal], offset[linear]),
            is_written=np.append(is_written[equal], is_written[linear]),
            cones=_cones(matrix[linear.stop :], offset[linear.stop :], dims),
            has_own_variables=len(problem.variables()) > len(handed_out) + 1,
        )

    def _standard_form(self, problem: Any) -> Any:
        """SCS's form, A x + s = b with s in cones. It would lose in silence what is refused here."""
        import cvxpy as cp

        not_convex = f"{self._title} is not convex: it has integer variables or a finite set of values."
        if problem.is_mixed_integer():
            raise ConstraintError(not_convex)
        try:
            form = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
        except Exception as error:  # cvxpy raises many kinds
            raise ConstraintError(f"{self._title} cannot be used: {error}") from error
        if form["param_prob"].is_mixed_integer():
            raise ConstraintError(not_convex)
        dims, offset = form["dims"], form["b"]
        if len(offset) != dims.zero + dims.nonneg + sum(dims.soc) + 3 * dims.exp:
            raise ConstraintError(
                f"{self._title} needs a semidefinite or power cone; the certificate covers linear, second-order and "
                "exponential cones."
            )
        # An infinite limit on a linear row has a meaning: no limit, or S = 0.
        in_cones = offset[dims.zero + dims.nonneg :]
        if np.isnan(offset).any() or not (np.isfinite(form["A"].data).all() and np.isfinite(in_cones).all()):
            raise ConstraintError(f"{self._title} holds a NaN, or an infinite coefficient. Check the numbers in it.")
        return form


def _cones(matrix: Sparse, offset: Floats, dims: Any) -> tuple[Cones, ...]:
    """The second-order cones come first, and are gathered by width."""
    widths = np.array(dims.soc, dtype=int)
    cones = []
    for width in np.unique(widths):
        entries = np.flatnonzero(np.repeat(widths, widths) == width)
        cones.append(Cones(False, int(width), matrix[entries], offset[entries]))
    if dims.exp:
        cones.append(Cones(True, 3, matrix[widths.sum() :], offset[widths.sum() :]))
    return tuple(cones)
