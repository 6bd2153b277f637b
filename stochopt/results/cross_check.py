"""Comparing a fit with the closed form that applies."""

from dataclasses import dataclass

import numpy as np

from stochopt.curves import Curves


@dataclass(frozen=True)
class CrossCheck:
    """The algorithm, and its largest absolute differences from the fit."""

    algorithm: str
    survival_difference: float
    log_likelihood_difference: float


def largest_difference(one: Curves, other: Curves) -> float:
    """In S, at every knot of either and between them, within each group's own range."""
    knots = np.union1d(np.append(one.times[1:], 0), np.append(other.times[1:], one.last_times))
    times = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    difference = np.abs(one.values(times, extend=True) - other.values(times, extend=True))
    return float(difference[times <= one.last_times[:, None]].max())
