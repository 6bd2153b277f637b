"""Coefficients that the data do not fix: those of terms that repeat others, and those that are infinite."""

import numpy as np
from scipy import linalg

from stochopt.algebra.cones import cone_curvatures
from stochopt.algebra.effects import Effect, Effects, Levels, Spline
from stochopt.arrays import Floats
from stochopt.backends.certificate import with_tangents
from stochopt.data.labels import listing
from stochopt.data.rows import Rows
from stochopt.errors import DataError
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.partial_likelihood import Evaluation
from stochopt.programs.program import Program

# A term repeats others if they leave it this share of its second moment: little more than the rounding of long sums.
_COLLINEAR = 1e-10
# Where a coefficient is infinite a solver stops once the likelihood is flat. That is taken to be so if the curvature
# is below this, which is a standard error of 30, and also below this share of the curvature at coefficients of 0.
_FLAT = 1e-3
# A coefficient takes part in a direction if its entry is this share of the largest.
_TAKES_PART = 0.05
# A hazard ratio of exp(300) between two subjects is where the shifting of linear predictors begins.
_WIDEST_LOG_RATIO = 300
_MOST_NAMED = 5
_WHAT_TO_DO = "bound its coefficient to plausible values with so.coefficient, or add a penalty="


def repetition(effects: Effects, at_zero: Evaluation) -> str | None:
    """The words for the first coefficient of which the data say nothing beyond the earlier ones, or None."""
    information = at_zero.information
    floors = _COLLINEAR * at_zero.second_moments.diagonal()
    factor, failed_at = linalg.lapack.dpotrf(information, lower=1) if effects.size else (information, 0)
    n_good = failed_at - 1 if failed_at else effects.size
    is_lost = np.append(factor.diagonal()[:n_good] ** 2 <= floors[:n_good], True)
    if (first := int(is_lost.argmax())) == effects.size:
        return None
    name = _capital(effects.in_words(first))
    if information[first, first] <= floors[first]:
        within = f"within the strata of {listing(effects.strata)}" if effects.strata else "in every risk set"
        return f"{name} is constant {within}, so the data say nothing of its effect"
    slopes = np.linalg.solve(information[:first, :first], information[:first, first])
    others = _named(effects, slopes * np.sqrt(information.diagonal()[:first]))
    if others == [effects.in_words(first)]:
        return f"{name} is a spline with more knots than its values can fix"
    return f"{name} is collinear with {' and '.join(others)}, so the data cannot tell their effects apart"


def require_finite(
    effects: Effects, rows: Rows, at_zero: Evaluation, program: Program, x: Floats, prices: Floats
) -> None:
    """Raise a DataError if the objective is flat at x in a direction that the constraints leave open."""
    for direction in _flat_directions(program, x, prices, effects.size).T:
        at_first = direction @ at_zero.information @ direction
        if at_first <= _COLLINEAR * (direction @ at_zero.second_moments @ direction):
            names = " and ".join(_named(effects, direction))
            raise DataError(f"Neither the data nor the penalty tell apart the effects of {names}. Leave one out.")
        if direction @ at_zero.likelihood.at(x).information @ direction < _FLAT * at_first:
            raise DataError(_why_infinite(effects, rows, direction))


def require_moderate(effects: Effects, at_zero: Evaluation, x: Floats) -> None:
    """Raise a DataError if a solver has failed at x with risks so far apart that floats could hardly hold them."""
    design = at_zero.likelihood.design
    spans = np.abs(x[: effects.size]) * np.ptp(design, axis=0)
    if spans.sum() > _WIDEST_LOG_RATIO:
        raise DataError(
            f"The coefficient of {' and '.join(_named(effects, spans))} is infinite, or too large to compute. Either "
            "those who fail always have the most extreme value in their risk set, or some value is far from all the "
            f"others. Mend it, leave the term out, {_WHAT_TO_DO}."
        )


def levels_without_events(term: Effect, rows: Rows) -> list[str]:
    """Each level of a factor at which nobody had the event, in words."""
    if not isinstance(term, Levels):
        return []
    codes = rows.group if term.column is None else rows.covariates[:, term.column].astype(int)
    n_events = np.bincount(codes[rows.has_event], minlength=len(term.labels))
    return [f"level {term.labels[code]!r} of {term.name!r}" for code in term.seen if not n_events[code]]


def _flat_directions(program: Program, x: Floats, prices: Floats, size: int) -> Floats:
    """Columns of length 1, in the coefficients, along which the objective has no curvature and no row binds."""
    linearised = with_tangents(program, x)
    binds = has_positive_multiplier(prices, linearised.limits - linearised.rows @ x)
    is_open = linalg.null_space(linearised.rows[binds].toarray()) if binds.any() else np.eye(len(x))
    curvature = -program.hessian(x).toarray()
    if program.cones:
        for of_cones in cone_curvatures(program.cones, x, prices[len(program.limits) :]):
            curvature += of_cones.toarray()
    if not np.isfinite(curvature).all():
        return np.empty((size, 0))
    sizes, directions = np.linalg.eigh(is_open.T @ curvature @ is_open)
    flat = (is_open @ directions[:, sizes < _FLAT])[:size]
    lengths = np.linalg.norm(flat, axis=0)  # about 0 where only an auxiliary variable moves
    return np.asarray(flat[:, lengths > _TAKES_PART] / lengths[lengths > _TAKES_PART])


def _why_infinite(effects: Effects, rows: Rows, direction: Floats) -> str:
    is_part = np.abs(direction) >= _TAKES_PART * np.abs(direction).max()
    terms = [term for term in effects if is_part[effects.place(term)].any()]
    if empty := [level for term in terms for level in levels_without_events(term, rows)]:
        return (
            f"Nobody at {' or '.join(shortened(empty))} had the event, so the log hazard ratio is infinite. "
            f"Merge it with another level, make the term a stratum with so.Cox(strata=), {_WHAT_TO_DO}."
        )
    fewer = "give its spline fewer knots, " if any(isinstance(term, Spline) for term in terms) else ""
    return (
        f"The coefficient of {' and '.join(_named(effects, direction))} is infinite: the partial likelihood rises "
        f"for ever, as it does if those who fail always have the most extreme value in their risk set. Leave the term "
        f"out, {fewer}{_WHAT_TO_DO}."
    )


def _named(effects: Effects, direction: Floats) -> list[str]:
    """The coefficients that take part in a direction, in words."""
    parts = np.flatnonzero(np.abs(direction) >= _TAKES_PART * np.abs(direction).max())
    return shortened(list(dict.fromkeys(effects.in_words(position) for position in parts.tolist())))


def shortened(names: list[str]) -> list[str]:
    return names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]


def _capital(name: str) -> str:
    return f"L{name[1:]}" if name.startswith("level") else f"The term {name}"
