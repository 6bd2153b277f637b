"""One call of a user's constraint or penalty, and cvxpy's reduction of what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.cost import Cost
from stochopt.algebra.sparse import indicator
from stochopt.arrays import Floats, Integers, Sparse
from stochopt.constraints.base import Constraint, FunctionPenalty
from stochopt.constraints.custom_model import Model
from stochopt.constraints.parameters import Setting
from stochopt.constraints.readings import Quantity, Readings
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.user_code.convexity import convex_scales, is_convex_in_survival, linear_scales
from stochopt.constraints.user_code.expression_trees import claim_numbers, numbered_nodes, rewritten
from stochopt.deadline import seconds_left
from stochopt.errors import ConstraintError, StochoptError

if TYPE_CHECKING:
    import cvxpy as cp
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims
    from cvxpy.utilities.canonical import Canonical as Node


def title_of(constraint: Constraint, name: str) -> str:
    """The words with which a message about the constraint or penalty begins."""
    return f"The {name}" if isinstance(constraint, FunctionPenalty) else f"The custom constraint {name!r}"


class Declaration:
    """What a user's function returns for the model at some times, checked to be convex on at least one scale.

    `parameters` and `variables` are the cvxpy ones in it, and `reduce` turns it into plain numbers.
    """

    def __init__(self, constraint: Constraint, name: str, times: Floats, new_model: Callable[[Floats], Model]) -> None:
        import cvxpy as cp

        self._title = title_of(constraint, name)
        self._is_penalty = isinstance(constraint, FunctionPenalty)
        items, clashing = self._call(constraint, new_model(times))
        if clashing:  # those numbers are now taken, so the model's new variables get others
            items, clashing = self._call(constraint, new_model(times))
        if variables := [node for node in clashing if isinstance(node, cp.Variable)]:
            raise ConstraintError(
                f"{self._title} has two variables that cvxpy would take for one, as each has the id {variables[0].id}. "
                "One is a copy, or comes from another process. Make its variables inside the function."
            )
        self._problem = cp.Problem(items[0]) if self._is_penalty else cp.Problem(cp.Minimize(0), items)
        self.parameters = self._problem.parameters()
        self.variables = self._problem.variables()

        used = {variable.id for variable in self.variables}
        self._quantities = {
            each.variable.id: each.quantity for each in self._model._variables if each.variable.id in used
        }
        self._require_convex(items)
        self._scales = convex_scales(items, self._quantities)
        if not self._scales:
            raise ConstraintError(
                f"{self._title} is not convex in log S, in S or in log F, although it would be if m.log_survival, "
                "m.survival and m.log_cdf were unrelated. Write it with one of them; m.at is log S, and m.rmst goes "
                "with m.survival."
            )

    def _call(self, constraint: Constraint, model: Model) -> tuple[list[Node], list[Node]]:
        """The constraints, or the one objective, that the function gives on a new model; and nodes whose ids clash."""
        import cvxpy as cp

        seconds_left()  # a pointwise fit comes here once for each time
        self._model = model
        try:
            returned = constraint.build(self._model)
            items = list(returned) if isinstance(returned, Iterable) and not self._is_penalty else [returned]
        except StochoptError:
            raise
        except Exception as error:
            raise ConstraintError(f"{self._title} raised {type(error).__name__}: {error}") from error
        if self._is_penalty:
            items = [cp.Minimize(self._checked_penalty(returned))]
        else:
            items = [self._checked_constraint(item) for item in items]
        return items, claim_numbers(numbered_nodes([*items, *self._our_variables]))

    @property
    def _our_variables(self) -> list[cp.Variable]:
        """The model's variables: those of the curves, and then any coefficients."""
        coefficients = self._model._coefficients
        return [*(each.variable for each in self._model._variables), *([] if coefficients is None else [coefficients])]

    def _checked_constraint(self, item: cp.Constraint) -> cp.Constraint:
        import cvxpy as cp

        if not isinstance(item, cp.constraints.constraint.Constraint):
            raise ConstraintError(f"{self._title} must return cvxpy constraints; got {item!r}.")
        return item

    def _checked_penalty(self, returned: cp.Expression | float) -> cp.Expression:
        import cvxpy as cp

        if isinstance(returned, Real) and not isinstance(returned, bool):
            return cp.Constant(returned)
        if not isinstance(returned, cp.Expression) or returned.size != 1:
            shape = (
                f"an expression of shape {returned.shape}" if isinstance(returned, cp.Expression) else repr(returned)
            )
            raise ConstraintError(f"{self._title} must return one cvxpy number, such as a cp.sum; got {shape}.")
        return returned

    def _require_convex(self, items: list[Node]) -> None:
        """Raise a ConstraintError, with advice, unless every item follows cvxpy's DCP rules."""
        position = next((position for position, item in enumerate(items, start=1) if not item.is_dcp()), None)
        if position is None:
            return
        scale = " in log S" if set(self._quantities.values()) == {Quantity.LOG_SURVIVAL} else ""
        cause = (
            "by cvxpy's DCP rules it must be, as it is taken from the log-likelihood."
            if self._is_penalty
            else f"item {position} of {len(items)} breaks cvxpy's DCP rules, which allow convex <= concave and "
            "affine == affine."
        )
        if is_convex_in_survival(items, self._quantities):
            cause += (
                " It is convex in S: write m.survival[group] in place of cp.exp(m.log_survival[group]). For S at a "
                "time t, as from m.at, pass times=[t] and take m.survival[group][m.times == t]."
            )
        raise ConstraintError(f"{self._title} is not convex{scale}: {cause}")

    def reduce(self, values: Setting) -> ConicForm:
        """The declaration as linear rows and cones, and a penalty's cost.

        Parameters have their present values, but a cp.CallbackParam, which cannot be set, has that in `values`.
        """
        import cvxpy as cp

        def as_constant(node: Node) -> Node | None:
            return cp.Constant(values[node]) if isinstance(node, cp.CallbackParam) and node in values else None

        model_variables = self._model._variables
        objective = self._problem.objective.expr
        constraints = self._problem.constraints
        if any(isinstance(each, cp.CallbackParam) for each in self.parameters):
            objective = rewritten(objective, as_constant)
            constraints = [rewritten(each, as_constant) for each in constraints]
        # This variable, which we drop, keeps the problem from having no variable or no constraint.
        spare = cp.Variable(1)
        problem = cp.Problem(cp.Minimize(objective + spare[0]), constraints or [spare >= 0])
        form, constant = self._standard_form(problem)
        columns = _our_columns(form, self._our_variables, spare)
        n_columns = len(form["c"])
        selection = sparse.csr_array(indicator(columns, n_columns).T)
        matrix = sparse.csr_array(form["A"] @ selection)
        dims = form["dims"]
        offset = form["b"]
        matrix.eliminate_zeros()
        matrix.sort_indices()

        cost = None
        if self._is_penalty:
            quadratic = sparse.csr_array(form.get("P", (n_columns, n_columns)))
            cost = Cost(form["c"], quadratic, constant).substituted(selection, np.zeros(n_columns))
        # The equalities come first, and are among the linear rows. Each is kept as two inequalities.
        equal, linear = slice(dims.zero), slice(dims.zero + dims.nonneg)
        parts = form["parts"]
        written = {item.id for item in constraints}
        is_written = np.repeat([part.id in written for part in parts], [part.size for part in parts]).astype(bool)
        lengths = [len(each.times) for each in model_variables]
        readings = Readings(
            quantities=np.repeat([int(each.quantity) for each in model_variables], lengths).astype(int),
            groups=np.repeat([each.group for each in model_variables], lengths).astype(int),
            times=np.concatenate([np.empty(0), *(each.times for each in model_variables)]),
        )
        return ConicForm(
            readings=readings,
            is_asked=np.repeat([each.is_asked for each in model_variables], lengths).astype(bool),
            rows=sparse.vstack([-matrix[equal], matrix[linear]], format="csr"),
            limits=np.append(-offset[equal], offset[linear]),
            is_written=np.append(is_written[equal], is_written[linear]),
            cones=_cones(matrix[linear.stop :], offset[linear.stop :], dims),
            has_own_variables=len(self.variables) > len(self._quantities),
            scales=self._scales,
            linear_scales=linear_scales(self._quantities),
            cost=cost,
            n_coefficients=0 if self._model._coefficients is None else self._model._coefficients.size,
        )

    def _standard_form(self, problem: cp.Problem) -> tuple[dict[str, Any], float]:
        """The problem in SCS's form, min c x + x P x / 2 where b - A x is in cones, and the objective's constant.

        Integer variables, other cones and NaNs are refused, since later steps would lose them in silence.
        """
        import cvxpy as cp

        not_convex = f"{self._title} is not convex: it has integer variables or a finite set of values."
        if problem.is_mixed_integer():
            raise ConstraintError(not_convex)
        try:
            form, _, inverses = problem.get_problem_data(cp.SCS, ignore_dpp=True)
        except Exception as error:  # cvxpy raises many kinds
            raise ConstraintError(f"{self._title} cannot be used: {error}") from error
        try:
            reduced = form["param_prob"]
            is_integer = reduced.is_mixed_integer()
            constant = float(inverses[-1]["offset"])
            form["first_columns"] = reduced.var_id_to_col
            form["parts"] = reduced.constraints
        except (AttributeError, LookupError, TypeError) as error:  # cvxpy has no public way to any of these
            raise ConstraintError(
                f"{self._title} cannot be read with cvxpy {cp.__version__}, which lays out its reduced problems in a "
                f"way that this version of stochopt does not know ({error!r}). Upgrade stochopt, or install cvxpy 1.9."
            ) from error
        if is_integer:
            raise ConstraintError(not_convex)
        dims = form["dims"]
        offset = form["b"]
        if len(offset) != dims.zero + dims.nonneg + sum(dims.soc) + 3 * dims.exp:
            raise ConstraintError(
                f"{self._title} needs a semidefinite or power cone; the certificate covers linear, second-order and "
                "exponential cones."
            )
        # An infinite limit on a linear row has a meaning: no limit, or S = 0.
        finite = [form["A"].data, offset[dims.zero + dims.nonneg :], form["c"], constant]
        finite += [form["P"].data, offset] if "P" in form else []
        if np.isnan(offset).any() or not all(np.isfinite(each).all() for each in finite):
            raise ConstraintError(f"{self._title} holds a NaN, or an infinite coefficient. Check the numbers in it.")
        return form, constant


def _our_columns(form: dict[str, Any], variables: list[cp.Variable], spare: cp.Variable) -> Integers:
    """cvxpy's columns for `variables` (-1 for one that is not used), and then all its others but the spare."""
    first = form["first_columns"]
    ours = [first[each.id] + np.arange(each.size) if each.id in first else np.full(each.size, -1) for each in variables]
    columns = np.concatenate([np.empty(0, dtype=int), *ours])
    auxiliary = np.setdiff1d(np.arange(len(form["c"])), np.append(columns, first[spare.id]))
    return np.append(columns, auxiliary)


def _cones(matrix: Sparse, offset: Floats, dims: ConeDims) -> tuple[Cones, ...]:
    """The rows after the linear ones as cones: the second-order ones, gathered by width, and then the exponential."""
    widths = np.array(dims.soc, dtype=int)
    cones = []
    for width in np.unique(widths):
        entries = np.flatnonzero(np.repeat(widths, widths) == width)
        cones.append(Cones(False, int(width), matrix[entries], offset[entries]))
    if dims.exp:
        cones.append(Cones(True, 3, matrix[widths.sum() :], offset[widths.sum() :]))
    return tuple(cones)
