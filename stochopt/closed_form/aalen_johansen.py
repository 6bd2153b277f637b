"""Aalen and Johansen's estimate of cumulative incidences, as a product of transition matrices."""

import numpy as np

from stochopt.arrays import Floats, Integers


def state_probabilities(
    entry: Floats, exit_time: Floats, cause: Integers, weights: Floats, n_causes: int, times: Floats
) -> Floats:
    """The chance of each state at each of the increasing `times`; states by times.

    State 0 is to have had no event, and state k to have had one of cause k. A censored subject has the cause 0, and
    a subject is at risk after their entry, up to and including their exit.
    """
    now = np.eye(n_causes + 1)[0]
    history = [now]
    event_times = np.unique(exit_time[cause > 0])
    by_entry, by_exit = np.argsort(entry), np.argsort(exit_time)
    entered = np.append(0, np.cumsum(weights[by_entry]))[np.searchsorted(entry[by_entry], event_times)]
    firsts, stops = (np.searchsorted(exit_time[by_exit], event_times, side) for side in ("left", "right"))
    gone = np.append(0, np.cumsum(weights[by_exit]))[firsts]
    for at_risk, first, stop in zip(entered - gone, firsts, stops):
        leaving = by_exit[first:stop]
        moves = np.bincount(cause[leaving], weights[leaving], n_causes + 1)
        moves[0] = at_risk - moves[1:].sum()
        transitions = np.eye(n_causes + 1)
        transitions[0] = moves / at_risk
        now = now @ transitions
        history.append(now)
    return np.transpose(history)[:, np.searchsorted(event_times, times, side="right")]
