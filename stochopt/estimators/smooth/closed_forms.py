"""The two limits of the smooth fit that have closed forms: constant, and piecewise-constant, hazards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import order_pairs
from stochopt.constraints.rules.monotone_hazard import MonotoneHazard
from stochopt.estimators.base import no_closed_form
from stochopt.observations.base import Observations

# After a group's last observation its exposure is 0. This share of the largest gives it a rate, and next to no weight.
_LEAST_EXPOSURE = 1e-14


@dataclass(frozen=True, eq=False)
class PiecewiseExponential:
    """Hazards that are constant between breaks. Called with times, it gives S, groups by times."""

    breaks: Floats
    rates: Floats  # groups by pieces

    def __call__(self, times: Floats) -> Floats:
        return np.exp(-self.rates @ _time_in_pieces(self.breaks, times).T)

    def log_likelihood(self, observations: Observations) -> float:
        events, exposures = _events_and_exposures(observations, self.breaks)
        return float(events[events > 0] @ np.log(self.rates[events > 0]) - (self.rates * exposures).sum())


def piecewise_exponential(
    observations: Observations, clauses: Sequence[Clause], breaks: Floats
) -> tuple[str, PiecewiseExponential]:
    """The algorithm's name and its curves: events over exposure, pooled by isotonic regression.

    See Barlow, Bartholomew, Bremner and Brunk (1972).
    """
    if not observations.is_right_censored or observations.sample.covariates:
        no_closed_form("a smooth fit with covariates, or of other than right-censored data")
    events, exposures = _events_and_exposures(observations, breaks)
    n_pieces = events.shape[1]
    between_groups = [each for each in clauses if each.is_hazard_order or (each.is_usual_order and n_pieces == 1)]
    shapes = [each for each in clauses if isinstance(each.rule, MonotoneHazard) and each.window.is_always]
    for clause in clauses:
        if clause not in between_groups + shapes:
            no_closed_form(f"a smooth fit under {clause.name}")
    if (exposures[breaks[:-1] < observations.last_times[:, None]] == 0).any():
        no_closed_form("a piece of time in which some group has nobody at risk yet")
    exposures = np.maximum(exposures, _LEAST_EXPOSURE * exposures.max())
    if n_pieces > 1 and ((between_groups and shapes) or len({each.groups for each in shapes}) < len(shapes)):
        no_closed_form("a hazard that is ordered over time and in some other way")
    rates: Floats = events / exposures
    if between_groups:
        pairs = [(shorter, longer) for longer, shorter in order_pairs(between_groups)]
        rates = np.array([closed_form.isotonic_regression(*piece, pairs) for piece in zip(rates.T, exposures.T)]).T
    for clause in shapes if n_pieces > 1 else ():
        assert isinstance(clause.rule, MonotoneHazard)
        group = clause.groups[0]
        falling = slice(None, None, -1 if clause.rule.increasing else 1)
        rates[group, falling] = closed_form.isotonic_regression(rates[group, falling], exposures[group, falling])
    name = "exponential MLE" if n_pieces == 1 else "piecewise-exponential MLE"
    return f"{name} with PAVA" if clauses else name, PiecewiseExponential(breaks, rates)


def _events_and_exposures(observations: Observations, breaks: Floats) -> tuple[Floats, Floats]:
    """The number of events and the total time at risk, each groups by pieces."""
    events = []
    exposures = []
    for rows in observations.by_group:
        piece = np.searchsorted(breaks[1:-1], rows.left)
        events.append(np.bincount(piece, rows.counts * rows.has_event, minlength=len(breaks) - 1))
        exposures.append(rows.counts @ (_time_in_pieces(breaks, rows.left) - _time_in_pieces(breaks, rows.entry)))
    return np.array(events), np.array(exposures)


def _time_in_pieces(breaks: Floats, times: Floats) -> Floats:
    """How much of each piece has passed by each time, times by pieces."""
    return np.clip(times[:, None], breaks[:-1], breaks[1:]) - breaks[:-1]
